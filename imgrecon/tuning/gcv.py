"""The risk estimate at each point of the central path, for one sample of an image."""

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from imgrecon.model.problem import Problem
from imgrecon.solvers.fbf import Iteration, begin
from imgrecon.solvers.fill import without_holes
from imgrecon.solvers.margin import MarginFBF
from imgrecon.transforms import for_both_parts

# Steps at the first weight, and at each later one. A data term that is a dual settles more slowly.
_DIRECT_STEPS, _OTHER_STEPS = (3, 2), (7, 4)
_DARK = 0.04  # of the brightness at which the typical photon arrives
_MOST_NEGATIVE = 0.3  # of the peak


class Sample(NamedTuple):
    """A crop as a problem, with α = weight·`per_weight`, that stands for a `share` of the image."""

    problem: Problem
    per_weight: float
    share: float
    scale: float
    """What the problem's 1 is worth, in a unit common to all samples."""
    zero: float
    """Where the image's 0 lies in the problem's units."""


class PathSolve:
    """One solve on its way along the path. It shares nothing, so each can have a thread."""

    def __init__(self, problem: Problem, per_weight: float, factors: NDArray) -> None:
        self._problem, self._per_weight, self._factors = problem, per_weight, factors
        self._solve: Iteration | None = None

    def walk_to(self, weight: float) -> None:
        """Leaves the spectrum of the residual, times `factors`, in `residual`."""
        alpha = weight * self._per_weight
        first = self._solve is None
        if self._solve is None:
            self._solve = begin(self._problem, alpha)
            self.transform = self._solve.transform
        else:
            self._solve.retune(alpha)
        direct = isinstance(self._solve, MarginFBF) and self._solve.direct
        at_first, later = _DIRECT_STEPS if direct else _OTHER_STEPS
        for _ in range(at_first if first else later):
            self._solve.step(alpha)
        if isinstance(self._solve, MarginFBF) and direct:
            self.residual = self._solve.residual_spectrum.reshape(len(self._problem.data), -1)
        else:
            self.residual = self.spectrum(np.nan_to_num(self._solve.residual(), copy=False))

    def value_range(self) -> tuple[float, float]:
        assert self._solve is not None
        x = self._problem.framed(self._solve.solution())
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
    rough, gain = without_holes(data), math.sqrt(2 / math.pi)
    for axis in (2, 3):
        if rough.shape[axis] > 2:
            rough, gain = np.diff(rough, 2, axis), gain * math.sqrt(6)
    return float(np.abs(rough).mean()) / gain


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
