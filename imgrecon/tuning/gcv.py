"""The risk estimate at each point of the central path, for one sample of an image."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from imgrecon.model.problem import Problem
from imgrecon.solvers.fill import without_holes
from imgrecon.solvers.margin import MarginFBF
from imgrecon.transforms import for_both_parts
from imgrecon.tuning.sample import Sample, Walk

_STEPS = 3, 2  # at the first weight, and at each later one
_DARK = 0.04  # of the brightness at which the typical photon arrives
_MOST_NEGATIVE = 0.3  # of the peak


class PathSolve:
    """A walk that keeps the spectrum of its residual, times `factors`, in `residual`."""

    def __init__(self, problem: Problem, per_weight: float, factors: NDArray) -> None:
        self._problem, self._factors = problem, factors
        self._walk = Walk(problem, per_weight, *_STEPS)

    def walk_to(self, weight: float) -> None:
        self._iteration = iteration = self._walk.to(weight)
        self.transform = iteration.transform
        if isinstance(iteration, MarginFBF) and iteration.direct:
            self.residual = iteration.residual_spectrum.reshape(len(self._problem.data), -1)
        else:
            self.residual = self.spectrum(np.nan_to_num(iteration.residual(), copy=False))

    def value_range(self) -> tuple[float, float]:
        x = self._problem.framed(self._iteration.solution())
        return float(x.min()), float(x.max())

    def spectrum(self, values: NDArray) -> NDArray:
        field = self.transform.field(len(values))
        np.multiply(values, self._factors, out=self._problem.framed(field.pixels))
        self.transform.forward(field)
        return field.spectrum.reshape(len(values), -1)


class GcvEstimate:
    """Solves a sample twice, once with a faint ±1 pattern added, to see how much is fitted."""

    def __init__(self, sample: Sample) -> None:
        self._sample, problem = sample, sample.problem
        self.noise = _rough_noise(problem.data)
        self._size = max(0.05 * self.noise, 3e-5 * problem.contrast)
        self._factors = (problem.data < problem.clipped).astype(problem.data.dtype)
        signs = np.random.default_rng(0).integers(0, 2, problem.data.shape, np.int8) * 2 - 1
        self._pattern, base = signs * self._factors, problem.data
        if not problem.data_term.quadratic:
            variance = _local_mean(problem.data)
            self._pattern *= np.sqrt(variance)
            self._factors *= _photon_factors(variance)
            base = base + self._size * np.sqrt(variance)  # counts must not go negative
        self.solves = [
            PathSolve(replace(problem, data=data), sample.per_weight, self._factors)
            for data in (base, base + self._size * self._pattern)
        ]

    @property
    def invents_negative_light(self) -> bool:
        """Whether data that are nowhere negative got a solution that is, by much of its peak.

        That is no noise, which the risk would see, but the error of a PSF that does not quite fit.
        """
        zero, problem = self._sample.zero, self._sample.problem
        if problem.box.low > -math.inf or np.fmin.reduce(problem.data, axis=None) <= zero:
            return False
        least, most = self.solves[0].value_range()
        return zero - least > _MOST_NEGATIVE * (most - zero)

    def sums(self) -> NDArray:
        """Where the solves stand, three rows: the residual's energy, the probe's energy that stays
        in the residual, and the probe's own; each over all frequencies and over the low ones.
        """
        plain, probed = (solve.residual for solve in self.solves)
        # A standardised count scales as the root of the scale.
        unit = self._sample.scale**self._sample.problem.data_term.degree
        probe, probe_energy = self._probe
        left = self._products(plain - probed, probe) / self._size
        return self._sample.share * np.array(
            [unit * self._products(plain, plain), left, probe_energy]
        )

    @cached_property
    def _probe(self) -> tuple[NDArray, NDArray]:
        solve = self.solves[0]
        spectrum = solve.spectrum(self._pattern)
        return spectrum, self._products(spectrum, spectrum)

    @cached_property
    def _low_pass(self) -> NDArray:
        laplacian = self.solves[0].transform.laplacian(self._sample.problem.scales)
        return for_both_parts(np.exp(-laplacian)).ravel()

    def _products(self, first: NDArray, second: NDArray) -> NDArray:
        products = first * second
        everywhere = float(products.sum())
        products *= self._low_pass
        return np.array([everywhere, float(products.sum())]) / self.solves[0].transform.energy


def _rough_noise(data: NDArray) -> float:
    """The noise's deviation from second differences; detail only makes it larger."""
    rough, gain = data, math.sqrt(2 / math.pi)
    for axis in (2, 3):
        if rough.shape[axis] > 2:
            rough, gain = np.diff(rough, 2, axis), gain * math.sqrt(6)
    seen = np.abs(rough[~np.isnan(rough)])
    if not seen.size:  # the mask leaves no whole patch
        return _rough_noise(without_holes(data))
    return float(seen.mean()) / gain


def _photon_factors(variance: NDArray) -> NDArray:
    """Roughly one over the deviation, but without letting a few photons in the dark decide."""
    typical = float(np.square(variance).sum()) / (float(variance.sum()) or 1.0)
    return 1 / np.sqrt(variance + (_DARK * typical or 1.0))


def _local_mean(data: NDArray) -> NDArray:
    mean = without_holes(data)
    for axis in (1, 2, 3):
        for stride in (1, 2):
            places = np.arange(mean.shape[axis])
            before, after = (mean.take(places + by, axis, mode="clip") for by in (-stride, stride))
            mean = (before + mean + after) / 3
    return mean
