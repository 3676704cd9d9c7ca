"""One pass over an image, in blocks of any order, for its scale and for sample crops."""

import math
from collections import defaultdict
from collections.abc import Iterable
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from imgrecon.pipeline.tiles import Span, Tile, all_tiles, extent
from imgrecon.transforms import Shape

_CELLS_IN_BLOCK = (1, 6, 6)
_RANDOM_CROPS = 12
_SEARCHED_WHOLE = 320**2
# (quantile of texture, share of the image)
_STRATA = ((0.2, 0.4), (0.5, 0.3), (0.75, 0.2), (1.0, 0.1))
_STRATA_OF_LARGE_CROPS = ((0.4, 0.8), (1.0, 0.2))


class Moments(NamedTuple):
    """Of the observed values of one frame."""

    observed: int
    mean: float
    deviation: float
    least: float

    @classmethod
    def of(cls, values: NDArray) -> "Moments":
        least, most = float(values.min()), float(values.max())
        if math.isnan(least):
            finite = values[~np.isnan(values)]
            return cls.of(finite) if finite.size else cls(0, 0.0, 0.0, math.inf)
        if least == most:
            return cls(values.size, least, 0.0, least)
        # Brought to [0, 1] first, so that squares neither overflow nor vanish.
        spread = most - least
        unit = np.subtract(values, least, order="C")
        unit /= spread
        # einsum is several times faster than sum, and exact enough along one row.
        mean = float(np.einsum("...i->...", unit).sum()) / unit.size
        unit -= mean
        deviation = math.sqrt(float(np.einsum("...i,...i->...", unit, unit).sum()) / unit.size)
        return cls(values.size, least + spread * mean, spread * deviation, least)

    def merged(self, other: "Moments") -> "Moments":
        if not (self.observed and other.observed):
            return self if self.observed else other
        total, gap = self.observed + other.observed, other.mean - self.mean
        own, rest = math.sqrt(self.observed / total), math.sqrt(other.observed / total)
        deviation = math.hypot(own * self.deviation, rest * other.deviation, own * rest * gap)
        return Moments(total, self.mean + gap * rest**2, deviation, min(self.least, other.least))


class Crop(NamedTuple):
    frame: tuple[int, ...]
    lot: float
    """A pseudo-random number from the crop's place: the lowest lots are a fair sample."""
    texture: float
    values: NDArray


class Survey(NamedTuple):
    moments: dict[tuple[int, ...], Moments]
    crops: list[Crop]
    """A fair sample, and the most textured crop, by rising texture."""
    not_finite: int

    @classmethod
    def of(cls, block: Tile, values: NDArray, cell: Shape | None, not_finite: int) -> "Survey":
        crops = [] if cell is None else _thinned(_crops(block, values, cell))
        crops = [crop._replace(values=crop.values.copy()) for crop in crops]
        return cls({block.frame: Moments.of(values)}, crops, not_finite)

    @classmethod
    def merge(cls, surveys: Iterable["Survey"]) -> "Survey":
        moments: dict[tuple[int, ...], Moments] = {}
        crops: list[Crop] = []
        not_finite = 0
        for survey in surveys:
            for frame, part in survey.moments.items():
                moments[frame] = moments[frame].merged(part) if frame in moments else part
            crops = _thinned(crops + survey.crops)
            not_finite += survey.not_finite
        return cls(moments, crops, not_finite)


def cell_shape(space: Shape, psf: NDArray) -> Shape:
    """The size of a sample crop: several blurs wide, or the whole of a small frame."""
    pixels = math.prod(space)
    if pixels <= _SEARCHED_WHOLE:
        return space
    side = 32 if space[0] > 1 else min(max(round(math.sqrt(pixels) / 8), 128), 256)
    wanted = [min(n, max(side, 4 * extent(psf, axis))) for axis, n in enumerate(space)]
    return space if pixels <= 5 * math.prod(wanted) else tuple(wanted)


def blocks(frames: Shape, space: Shape, cell: Shape) -> list[Tile]:
    """The survey's own partition, so that scale and weight do not depend on the tiles."""
    spans = []
    for length, side, cells in zip(space, cell, _CELLS_IN_BLOCK, strict=True):
        starts = list(range(0, length - side + 1, side * cells))
        spans.append([Span(a, b, a, b) for a, b in zip(starts, [*starts[1:], length], strict=True)])
    return all_tiles(frames, spans)


def representatives(crops: list[Crop]) -> list[tuple[Crop, float]]:
    """Of crops by rising texture, a few that stand for the image, each with its share of it.

    The richest is always among them, and last, so that a small object in a blank is not missed.
    """
    textured = [crop for crop in crops if crop.texture > 0] or crops
    strata = _STRATA if crops[0].values[0].size <= 256**2 else _STRATA_OF_LARGE_CROPS
    shares: dict[int, float] = defaultdict(float)
    for quantile, share in strata:
        shares[round(quantile * (len(textured) - 1))] += share
    return [(textured[rank], share) for rank, share in shares.items()]


def _crops(block: Tile, values: NDArray, cell: Shape) -> list[Crop]:
    crops = []
    starts = (range(0, n - side + 1, side) for n, side in zip(values.shape[1:], cell, strict=True))
    for corner in product(*starts):
        part = values[(slice(None), *(slice(a, a + n) for a, n in zip(corner, cell, strict=True)))]
        coarse = part[..., ::3, ::3].astype(float)
        changes = np.concatenate([np.diff(coarse, axis=axis).ravel() for axis in (2, 3)])
        changes = np.abs(changes[~np.isnan(changes)])
        if np.isnan(part).all():
            continue
        place = (
            *block.frame,
            *(span.start + a for span, a in zip(block.spans, corner, strict=True)),
        )
        lot = hash(place) % 2**32 / 2**32  # tuples of ints hash alike in every process
        crops.append(Crop(block.frame, lot, float(changes.sum()), part))
    return crops


def _thinned(crops: list[Crop]) -> list[Crop]:
    by_lot = sorted(crops, key=lambda crop: crop.lot)
    richest = max(by_lot, key=lambda crop: crop.texture, default=None)
    kept = [crop for rank, crop in enumerate(by_lot) if rank < _RANDOM_CROPS or crop is richest]
    return sorted(kept, key=lambda crop: crop.texture)
