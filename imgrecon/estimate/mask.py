"""The pixels that no blurred scene explains, which are left out of the fit."""

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from imgrecon.estimate.margins import fill_level, filled_margin
from imgrecon.estimate.moments import extremes
from imgrecon.estimate.noise import sparse_sample
from imgrecon.estimate.specks import SpeckFinder

# A blur leaves no such gap, in ranges of all other values, before a repeated or a single value.
_GAP_BEFORE_MANY, _GAP_BEFORE_ONE = 20, 1e4
_MOSAIC_SIDE, _MOSAIC_RATIO = 48, 1.3  # for white noise the ratio is 1 ± 0.03


class Defects(NamedTuple):
    """Counts of pixels."""

    not_finite: int = 0
    specks: int = 0
    margin: int = 0
    speck_norm: float = 0.0
    """Of the specks' heights over the mean."""
    mosaic: bool = False
    """Whether the pixels seem to lie behind a colour filter array."""

    def merged(self, other: "Defects") -> "Defects":
        not_finite, specks, margin = map(sum, zip(self[:3], other[:3], strict=True))
        norm = math.hypot(self.speck_norm, other.speck_norm)
        return Defects(not_finite, specks, margin, norm, self.mosaic or other.mosaic)


def is_mosaic(values: NDArray) -> bool:
    """Whether one channel's pixels are more like their second neighbours than their first.

    That holds along both axes behind a Bayer filter, and for no blurred scene or common noise.
    """
    channels, _, height, width = values.shape
    if channels > 1 or min(height, width) < _MOSAIC_SIDE // 2:
        return False
    top, left = (max(side - _MOSAIC_SIDE, 0) // 2 for side in (height, width))
    patch = values[0, 0, top : top + _MOSAIC_SIDE, left : left + _MOSAIC_SIDE]
    return all(
        np.nansum(np.abs(p[2:] - p[1:-1])) > _MOSAIC_RATIO * np.nansum(np.abs(p[2:] - p[:-2]))
        for p in (patch, patch.T)
    )


class Fill(NamedTuple):
    """A value that stands for no data in a channel: along the frame only, or anywhere."""

    channel: int
    level: float
    is_margin: bool


class Screened(NamedTuple):
    values: NDArray
    """NaN at the defects."""
    defects: Defects
    fill: NDArray | None
    """The values of a filled margin, which the result gets back, and NaN elsewhere."""


class Screen:
    """Finds specks in each window alone. Few windows show enough of a fill to judge it."""

    def __init__(self, psf: NDArray) -> None:
        self._psf, self._finders = psf, [SpeckFinder.for_psf(kernel) for kernel in psf]

    def fills(self, block: NDArray) -> frozenset[Fill]:
        """Those of a block of the survey, with all its channels."""
        found = set()
        for channel, planes in enumerate(block):
            while levels := _beyond_a_gap(planes):
                found |= {Fill(channel, level, False) for level in levels}
                planes = np.where(np.isin(planes, levels), math.nan, planes)
            if (level := fill_level(planes, self._psf[channel % len(self._psf)])) is not None:
                found.add(Fill(channel, level, True))
        return frozenset(found)

    def __call__(
        self, given: NDArray, fills: Collection[Fill], channels: slice = slice(None)
    ) -> Screened:
        """`given` holds these `channels` of the image."""
        values, fill, specks = given, None, np.zeros(given.shape[1:], bool)
        for index, channel in enumerate(np.arange(len(given)) + (channels.start or 0)):
            for _, level, is_margin in sorted(each for each in fills if each.channel == channel):
                values = values.copy() if values is given else values
                filled = given[index] == level
                lost = filled_margin(given[index], level) if is_margin else filled
                values[index][lost] = math.nan
                if is_margin:
                    fill = np.full_like(values, math.nan) if fill is None else fill
                    fill[index][lost & filled] = level
                else:
                    specks |= lost
            if (places := self._finders[channel % len(self._psf)].find(values[index])) is not None:
                values = values.copy() if values is given else values
                values[index][places], specks[places] = math.nan, True
        margin = 0 if fill is None else int(np.count_nonzero(~np.isnan(fill).all(axis=0)))
        return Screened(values, Defects(0, int(np.count_nonzero(specks)), margin), fill)


def _beyond_a_gap(planes: NDArray) -> list[float]:
    """The least and the greatest value, as far as they lie far from all others."""
    ends = extremes(planes)

    def far_from(values: NDArray) -> list[tuple[float, float]]:
        inner = values[(values > ends[0]) & (values < ends[1])]
        low, high = (float(inner.min()), float(inner.max())) if inner.size else (0.0, 0.0)
        gaps = zip(ends, (low - ends[0], ends[1] - high), strict=True)
        return [
            (end, gap / (high - low))
            for end, gap in gaps
            if gap > _GAP_BEFORE_MANY * (high - low) > 0
        ]

    if not far_from(sparse_sample(planes)):  # which spares most pictures the full pass
        return []
    return [
        end
        for end, gap in far_from(planes)
        if gap > _GAP_BEFORE_ONE or np.count_nonzero(planes == end) > 1
    ]
