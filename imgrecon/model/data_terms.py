"""The data terms: what it costs when the blurred scene Kx differs from the data b."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from imgrecon.model.box import Box
from imgrecon_kernels import data_term


class StepFactors(NamedTuple):
    """Factors on the dual step sizes."""

    prior: float
    data: float
    box: float
    """The box's step over TV's."""


class ActiveSet(NamedTuple):
    """An estimate, from the data, of how many inequality constraints are active at the solution."""

    at_bounds: float = 0.0
    """The fraction of the data that lie at or beyond a bound."""
    clipped: float = 0.0
    """The fraction of the data that are clipped."""
    sparse_volume: bool = False
    """Whether the data are a volume of counts, most of which lie just above the lower bound."""


@dataclass(frozen=True)
class DataTerm(ABC):
    """A sum over pixels of a convex loss f(Kx + background, b), and what solvers ask of it."""

    background: float = 0.0
    """A constant that is added to Kx."""

    kernel_kind: ClassVar[int]
    """Picks the resolvent in `imgrecon_kernels.data_term`."""
    degree: ClassVar[int]
    """Scaling Kx and b by c scales the term by c to this power."""
    shift_invariant: ClassVar[bool]
    """Whether it depends only on Kx − b, so that a background can be taken off the data."""
    least: ClassVar[float]
    """Neither the data nor the scene can go below this."""
    has_linear_resolvent: ClassVar[bool]
    """Whether its resolvent in x is a linear solve, so that it can join the primal's resolvent."""
    has_lipschitz_gradient: ClassVar[bool]
    """Whether an explicit gradient step on it is possible."""
    dual_is_misfit: ClassVar[bool]
    """Whether its dual variable converges to the weighted misfit w·(Kx − b)."""

    @staticmethod
    @abstractmethod
    def offset_and_scale(mean: float, spread: float) -> tuple[float, float]:
        """Data of this mean and range are solved as (b − offset)/scale."""

    @abstractmethod
    def value(self, misfit: NDArray, data: NDArray, weights: NDArray | None = None) -> float:
        """Σ wᵢ·fᵢ, given the misfit Kx + background − b. Without `weights`, each wᵢ is 1."""

    @abstractmethod
    def curvature(self, blurred: NDArray) -> NDArray | float:
        """The loss's expected second derivative at each pixel of Kx, over a typical pixel's.

        This is the inverse variance that a weighted least-squares fit gives the pixel.
        """

    @abstractmethod
    def step_factors(self, data: NDArray) -> StepFactors:
        """How to scale the dual step sizes for these data."""

    @abstractmethod
    def active_set(self, data: NDArray, box: Box, clipped: float, contrast: float) -> ActiveSet:
        """Estimate the active set from a sample of the data, which clip at the level `clipped`."""


class LeastSquares(DataTerm):
    """½‖Kx − b‖², for Gaussian noise."""

    kernel_kind, degree, shift_invariant, least = data_term.GAUSSIAN, 2, True, -math.inf
    has_linear_resolvent = has_lipschitz_gradient = dual_is_misfit = True

    _NEAR_BOUND = 0.01  # of the contrast: data this close to a bound count as active

    @staticmethod
    def offset_and_scale(mean: float, spread: float) -> tuple[float, float]:
        return mean, spread

    def value(self, misfit: NDArray, data: NDArray, weights: NDArray | None = None) -> float:
        squares = np.square(misfit)
        return float((squares if weights is None else weights * squares).sum()) / 2

    def curvature(self, blurred: NDArray) -> float:
        return 1.0

    def step_factors(self, data: NDArray) -> StepFactors:
        return StepFactors(prior=1.0, data=1.2, box=0.3)

    def active_set(self, data: NDArray, box: Box, clipped: float, contrast: float) -> ActiveSet:
        low, near = box.low + self.background, self._NEAR_BOUND * contrast
        saturated = data >= clipped
        at_bounds = (data < low + near) | ((data > box.high - near) & ~saturated)
        return ActiveSet(float(at_bounds.mean()), float(saturated.mean()))


class PhotonCounts(DataTerm):
    """Σ λ − b + b·log(b/λ) with λ = Kx + background, for Poisson noise."""

    kernel_kind, degree, shift_invariant, least = data_term.POISSON, 1, False, 0.0
    has_linear_resolvent = has_lipschitz_gradient = dual_is_misfit = False

    _BOX_STEP_WHEN_ALL_BLACK = 50
    _DARKEST = 0.1  # of the mean count: the curvature is capped at its value for this count
    # A volume is sparse if over this fraction of its voxels lie in this lowest part of its range.
    _DARK_FRACTION, _DARK_RANGE = 0.5, 0.1

    @staticmethod
    def offset_and_scale(mean: float, spread: float) -> tuple[float, float]:
        return 0.0, mean if mean > 0 else spread or 1.0

    def value(self, misfit: NDArray, data: NDArray, weights: NDArray | None = None) -> float:
        counted = data > 0
        ratio = np.maximum(misfit[counted] / data[counted], -1 + 1e-12)
        if weights is not None:
            misfit, data = weights * misfit, weights * data
        return float(misfit.sum() - (data[counted] * np.log1p(ratio)).sum())

    def curvature(self, blurred: NDArray) -> NDArray:
        counts = blurred + self.background
        typical = max(float(counts.mean()), 0.0) or 1.0
        return typical / np.maximum(counts, self._DARKEST * typical)

    def step_factors(self, data: NDArray) -> StepFactors:
        # The curvature is high at low counts, and at zero counts the lower bound is often active.
        black = float(np.mean(data == 0))
        return StepFactors(prior=0.6, data=4.0, box=0.5 + self._BOX_STEP_WHEN_ALL_BLACK * black**2)

    def active_set(self, data: NDArray, box: Box, clipped: float, contrast: float) -> ActiveSet:
        # `step_factors` already lengthens the box's step for zero counts, so `at_bounds` stays 0.
        low, top = box.low + self.background, np.fmax.reduce(data, None)
        dark = np.mean(data < low + self._DARK_RANGE * (top - low)) > self._DARK_FRACTION
        return ActiveSet(0.0, float((data >= clipped).mean()), bool(dark) and data.shape[1] > 1)


DATA_TERMS: dict[str, type[DataTerm]] = {"gaussian": LeastSquares, "poisson": PhotonCounts}
