"""The risk estimate at each point of the central path, for one sample of an image."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from imgrecon.restoration.fbf import SpectralFBF
from imgrecon.restoration.fill import without_holes
from imgrecon.restoration.problem import Problem
from imgrecon.restoration.team import Team
from imgrecon_kernels.lanes import LANES


class Sample(NamedTuple):
    """A crop as a problem, with α = weight·`per_weight`, that stands for a `share` of the image."""

    problem: Problem
    per_weight: float
    share: float
    scale: float
    """What the problem's 1 is worth, in a unit common to all samples."""


class Probed:
    """Solves a sample twice, once with a faint ±1 pattern added, to see how much is fitted."""

    def __init__(self, sample: Sample) -> None:
        self._sample, problem = sample, sample.problem
        self._deviation = _photon_deviation(problem) if problem.poisson else 1.0
        self.noise = _rough_noise(problem.data)
        self._usable = (problem.data < problem.clipped) & (self._deviation > 0)
        signs = np.random.default_rng(0).integers(0, 2, problem.data.shape, np.int8) * 2 - 1
        self._signs = signs * self._usable
        self._size = max(0.05 * self.noise, 3e-5 * problem.contrast)
        nudge = np.asarray(self._size * self._deviation, problem.data.dtype)
        # Counts must not go negative.
        base = problem.data + nudge if problem.poisson else problem.data
        self._problems = [
            replace(problem, data=data) for data in (base, base + nudge * self._signs)
        ]
        self._solves: list[SpectralFBF] = []

    def at(self, weight: float, steps: int, team: Team) -> NDArray:
        """Walk on to `weight`. Returns three rows: the residual's energy, the probe's energy that
        stays in the residual, and the probe's own; each over all frequencies and over the low ones.
        """
        alpha = weight * self._sample.per_weight
        if not self._solves:
            self._begin(alpha, team)
        residuals = []
        for solve in self._solves:
            solve.retune(alpha)
            for _ in range(steps):
                solve.step(alpha)
            residuals.append(self._spectrum(solve.residual() * self._deviation))
        plain, probed = residuals
        # A standardised count scales as the root of the scale.
        unit = self._sample.scale ** (1 if self._sample.problem.poisson else 2)
        left = self._products(plain - probed, self._probe) / self._size
        sums = [unit * self._products(plain, plain), left, self._probe_energy]
        return self._sample.share * np.array(sums)

    def _begin(self, alpha: float, team: Team) -> None:
        self._solves = [SpectralFBF(problem, alpha, team) for problem in self._problems]
        self._transform = transform = self._solves[0].transform
        low_pass = np.exp(-transform.laplacian(self._sample.problem.scales)).reshape(-1, LANES)
        self._low_pass = low_pass.repeat(2, axis=0).ravel()
        self._probe = self._spectrum(self._signs)
        self._probe_energy = self._products(self._probe, self._probe)

    def _spectrum(self, values: NDArray) -> NDArray:
        field = self._transform.field(len(values))
        np.multiply(values, self._usable, out=self._sample.problem.framed(field.pixels))
        self._transform.forward(field)
        return field.spectrum.reshape(len(values), -1)

    def _products(self, first: NDArray, second: NDArray) -> NDArray:
        products = first * second
        everywhere = float(products.sum())
        products *= self._low_pass
        return np.array([everywhere, float(products.sum())]) / self._transform.energy


def _rough_noise(data: NDArray) -> float:
    """The noise's deviation from second differences; detail only makes it larger."""
    rough, gain = without_holes(data), math.sqrt(2 / math.pi)
    for axis in (2, 3):
        if rough.shape[axis] > 2:
            rough, gain = np.diff(rough, 2, axis), gain * math.sqrt(6)
    return float(np.abs(rough).mean()) / gain


def _photon_deviation(problem: Problem) -> NDArray:
    """The root of the local mean count, up to a factor."""
    mean = without_holes(problem.data)
    for axis in (1, 2, 3):
        for stride in (1, 2):
            places = np.arange(mean.shape[axis])
            before, after = (mean.take(places + by, axis, mode="clip") for by in (-stride, stride))
            mean = (before + mean + after) / 3
    return np.sqrt(mean)
