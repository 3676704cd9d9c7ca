"""What the survey keeps of each channel of each frame. The parts of an image merge."""

import math
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from imgrecon.estimate.background import Ground
from imgrecon.estimate.noise import noise_level
from imgrecon_kernels import measures

_DEVIATIONS_IN_RANGE = 4
_LEAST_OF_OFFSETS = 1e-3  # with less contrast between offsets, single precision would never settle


def extremes(values: NDArray, under: float = math.inf) -> tuple[float, float]:
    """The least observed value and the greatest `under` a limit; ∞ and −∞ if there is none."""
    flat = np.require(values, requirements=["C", "W"]).ravel()
    return measures.extremes(flat, under, np.empty(measures.LANES, flat.dtype))


class Moments(NamedTuple):
    """Of the observed values."""

    observed: int = 0
    mean: float = 0.0
    deviation: float = 0.0
    least: float = math.inf
    most: float = -math.inf
    noise: float = 0.0
    ground: Ground | None = None
    """This and `noise` are measured only where something is to be chosen from them."""

    @classmethod
    def of(cls, values: NDArray) -> "Moments":
        flat = np.require(values, requirements=["C", "W"]).ravel()
        least, most = extremes(flat)
        if least > most:
            return cls()
        # In units of the spread, so that squares neither overflow nor vanish.
        spread = most - least or 1.0
        count, total, _ = measures.moments(flat, least, spread)
        mean = least + spread * total / count
        _, total, squares = measures.moments(flat, mean, spread)
        variance = max(squares / count - (total / count) ** 2, 0)
        return cls(round(count), mean, spread * math.sqrt(variance), least, most)

    @classmethod
    def with_noise(cls, planes: NDArray) -> "Moments":
        return cls.of(planes)._replace(noise=noise_level(planes), ground=Ground.of(planes))

    @property
    def spread(self) -> float:
        """The typical range of the values; never 0."""
        return _DEVIATIONS_IN_RANGE * self.deviation or abs(self.mean) or 1.0

    @classmethod
    def of_channels(cls, channels: Sequence["Moments"]) -> "Moments":
        """The deviation is that within the channels, since an offset between them is no detail."""
        whole = reduce(cls.merged, channels)
        within = reduce(cls.merged, (each._replace(mean=0.0) for each in channels)).deviation
        return whole._replace(deviation=max(within, _LEAST_OF_OFFSETS * whole.deviation))

    def merged(self, other: "Moments") -> "Moments":
        if not (self.observed and other.observed):
            return self if self.observed else other
        total, gap = self.observed + other.observed, other.mean - self.mean
        own, rest = math.sqrt(self.observed / total), math.sqrt(other.observed / total)
        return Moments(
            total,
            self.mean + gap * rest**2,
            math.hypot(own * self.deviation, rest * other.deviation, own * rest * gap),
            min(self.least, other.least),
            max(self.most, other.most),
            math.hypot(own * self.noise, rest * other.noise),
            min(filter(None, (self.ground, other.ground)), default=None),
        )
