"""The data terms: what it costs when the blurred scene Kx differs from the data b."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from imgrecon_kernels import data_term


class StepFactors(NamedTuple):
    """How a data term wants the dual steps: the first two over those of least squares."""

    prior: float
    data: float
    box: float
    """The box's step over TV's."""


@dataclass(frozen=True)
class DataTerm(ABC):
    background: float = 0.0
    """A constant that is added to Kx."""

    kernel_kind: ClassVar[int]
    """Picks the resolvent in `imgrecon_kernels.data_term`."""
    degree: ClassVar[int]
    """Scaling Kx and b by c scales the term by c to this power."""
    quadratic: ClassVar[bool]
    """Whether the term is ½‖Kx − b‖², whose resolvent is a linear solve."""
    least: ClassVar[float]
    """Neither the data nor the scene can go below this."""

    @staticmethod
    @abstractmethod
    def offset_and_scale(mean: float, spread: float) -> tuple[float, float]:
        """Data of this mean and range are solved as (b − offset)/scale."""

    @abstractmethod
    def value(self, misfit: NDArray, data: NDArray) -> float:
        """The term, given Kx + background − b."""

    @abstractmethod
    def step_factors(self, data: NDArray) -> StepFactors: ...


class LeastSquares(DataTerm):
    """½‖Kx − b‖², for Gaussian noise."""

    kernel_kind, degree, quadratic, least = data_term.GAUSSIAN, 2, True, -math.inf

    @staticmethod
    def offset_and_scale(mean: float, spread: float) -> tuple[float, float]:
        return mean, spread

    def value(self, misfit: NDArray, data: NDArray) -> float:
        return float(np.square(misfit).sum()) / 2

    def step_factors(self, data: NDArray) -> StepFactors:
        return StepFactors(prior=1.0, data=1.0, box=0.3)


class PhotonCounts(DataTerm):
    """Σ λ − b + b·log(b/λ) with λ = Kx + background, for Poisson noise."""

    kernel_kind, degree, quadratic, least = data_term.POISSON, 1, False, 0.0

    _BOX_STEP_WHEN_ALL_BLACK = 50

    @staticmethod
    def offset_and_scale(mean: float, spread: float) -> tuple[float, float]:
        return 0.0, mean or 1.0

    def value(self, misfit: NDArray, data: NDArray) -> float:
        counted = data > 0
        ratio = np.maximum(misfit[counted] / data[counted], -1 + 1e-12)
        return float(misfit.sum() - (data[counted] * np.log1p(ratio)).sum())

    def step_factors(self, data: NDArray) -> StepFactors:
        # The likelihood bends sharply in the dark, and where it is black the bound does the work.
        black = float(np.mean(data == 0))
        return StepFactors(prior=0.6, data=10.0, box=0.5 + self._BOX_STEP_WHEN_ALL_BLACK * black**2)


DATA_TERMS: dict[str, type[DataTerm]] = {"gaussian": LeastSquares, "poisson": PhotonCounts}
