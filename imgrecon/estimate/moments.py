"""What the survey keeps of each channel of each frame. The parts of an image merge."""

import math
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from imgrecon.estimate.background import Ground
from imgrecon.estimate.noise import noise_level

_DEVIATIONS_IN_RANGE = 4
_LEAST_OF_OFFSETS = 1e-3  # with less contrast between offsets, single precision would never settle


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
        least, most = float(values.min()), float(values.max())
        if math.isnan(least):
            finite = values[~np.isnan(values)]
            return cls.of(finite) if finite.size else cls()
        if least == most:
            return cls(values.size, least, 0.0, least, most)
        # Brought to [0, 1] first, so that squares neither overflow nor vanish.
        spread = most - least
        unit = np.subtract(values, least, order="C")
        unit /= spread
        # einsum is several times faster than sum, and exact enough along one row.
        mean = float(np.einsum("...i->...", unit).sum()) / unit.size
        unit -= mean
        deviation = math.sqrt(float(np.einsum("...i,...i->...", unit, unit).sum()) / unit.size)
        return cls(values.size, least + spread * mean, spread * deviation, least, most)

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
