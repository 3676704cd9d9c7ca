"""The pixels of a window that no blurred scene explains, which are left out of the fit."""

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from imgrecon.tuning.margins import fill_level, filled_margin
from imgrecon.tuning.outliers import SpeckFinder


class Defects(NamedTuple):
    """Counts of pixels."""

    not_finite: int = 0
    specks: int = 0
    margin: int = 0

    def merged(self, other: "Defects") -> "Defects":
        return Defects(*(own + others for own, others in zip(self, other, strict=True)))


class Fill(NamedTuple):
    """What a channel's margin was filled with."""

    channel: int
    level: float


class Screened(NamedTuple):
    values: NDArray
    """NaN at the defects."""
    defects: Defects
    fill: NDArray | None
    """The values of a filled margin, which the result gets back, and NaN elsewhere."""


class Screen:
    """Finds specks in each window alone. Few windows show enough of a margin to judge it."""

    def __init__(self, psf: NDArray) -> None:
        self._psf, self._finders = psf, [SpeckFinder.for_psf(kernel) for kernel in psf]

    def fills(self, block: NDArray) -> frozenset[Fill]:
        """The verdict on a block of the survey, with all its channels."""
        levels = (fill_level(own, self._psf[n % len(self._psf)]) for n, own in enumerate(block))
        return frozenset(Fill(n, level) for n, level in enumerate(levels) if level is not None)

    def __call__(
        self, given: NDArray, fills: Collection[Fill], channels: slice = slice(None)
    ) -> Screened:
        """`given` holds these `channels` of the image."""
        values, fill, specks = given, None, []
        for index, channel in enumerate(np.arange(len(given)) + (channels.start or 0)):
            for level in sorted(each.level for each in fills if each.channel == channel):
                if (margin := filled_margin(given[index], level)).any():
                    values = values.copy() if values is given else values
                    fill = np.full_like(values, math.nan) if fill is None else fill
                    fill[index][margin & (given[index] == level)] = level
                    values[index][margin] = math.nan
            if (places := self._finders[channel % len(self._psf)].find(values[index])) is not None:
                values = values.copy() if values is given else values
                values[index][places] = math.nan
                specks.extend(np.ravel_multi_index(places, given.shape[1:]).tolist())
        filled = 0 if fill is None else int(np.count_nonzero(~np.isnan(fill).all(axis=0)))
        return Screened(values, Defects(specks=len(set(specks)), margin=filled), fill)
