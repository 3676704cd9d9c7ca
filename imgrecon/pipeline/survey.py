"""One pass over an image, in blocks of any order, for its scale and for sample crops."""

import math
from collections import defaultdict
from collections.abc import Iterable
from functools import reduce
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from imgrecon.model.varying import VaryingBlur
from imgrecon.pipeline.defects import Defects, Fill
from imgrecon.pipeline.statistics import Moments
from imgrecon.pipeline.tiles import Span, Tile, all_tiles, extent
from imgrecon.transforms import Shape
from imgrecon.tuning.white import Top

Frame = tuple[int, ...]

_CELLS_IN_BLOCK = (1, 6, 6)
_RANDOM_CROPS = 12
_SEARCHED_WHOLE = 320**2
_SIDES_UNDER_VARYING_BLUR = 64, 256
# (quantile of texture, share of the image)
_STRATA = ((0.2, 0.4), (0.5, 0.3), (0.75, 0.2), (1.0, 0.1))
_STRATA_OF_LARGE_CROPS = ((0.4, 0.8), (1.0, 0.2))


class Crop(NamedTuple):
    frame: Frame
    lot: float
    """A pseudo-random number from the crop's place: the lowest lots are a fair sample."""
    textures: NDArray
    """Of each channel."""
    peak: float
    values: NDArray
    corner: Shape
    """Where it begins in its frame."""
    unscreened: NDArray | None = None
    """The values as they were given, if pixels of the crop were left out for specks."""

    def texture(self, channels: slice = slice(None)) -> float:
        return float(self.textures[channels].sum())


class Survey(NamedTuple):
    moments: dict[Frame, tuple[Moments, ...]]
    """Of each channel."""
    crops: list[Crop]
    """A fair sample, the brightest crop and each channel's richest, by rising texture."""
    top: Top
    defects: Defects
    fills: frozenset[tuple[Frame, Fill]] = frozenset()
    """The margins that any block has found."""

    @classmethod
    def of(
        cls, block: Tile, values: NDArray, given: NDArray, cell: Shape | None, defects: Defects
    ) -> "Survey":
        """`given` is `values` with the defects. Without a `cell`, only what the units need."""
        if cell is None:
            return cls({block.frame: tuple(map(Moments.of, values))}, [], Top(), defects)
        moments = tuple(map(Moments.with_noise, values))
        crops = _crops(block, values, given if defects.specks else None, cell)
        crops = [_detached(crop) for crop in _thinned(crops)]
        top = Top.of(values, max(each.most for each in moments))
        return cls({block.frame: moments}, crops, top, defects)

    @classmethod
    def merge(cls, surveys: Iterable["Survey"]) -> "Survey":
        moments: dict[Frame, tuple[Moments, ...]] = {}
        crops: list[Crop] = []
        top, defects = Top(), Defects()
        fills: set[tuple[Frame, Fill]] = set()
        for survey in surveys:
            for frame, part in survey.moments.items():
                known = moments.get(frame)
                moments[frame] = tuple(map(Moments.merged, known, part)) if known else part
            crops = _thinned(crops + survey.crops)
            top, defects = top.merged(survey.top), defects.merged(survey.defects)
            fills |= survey.fills
        return cls(moments, crops, top, defects, frozenset(fills))

    def fills_by_frame(self) -> dict[Frame, list[Fill]]:
        frames: dict[Frame, list[Fill]] = {}
        for frame, fill in sorted(self.fills):
            frames.setdefault(frame, []).append(fill)
        return frames

    @property
    def least(self) -> float:
        return min(each.least for frame in self.moments.values() for each in frame)

    def by_channel(self) -> list[Moments]:
        """Over all frames."""
        return [reduce(Moments.merged, frames) for frames in self._frames_of_each_channel()]

    def skies(self) -> list[bool]:
        """For each channel, whether most of its frames show spots on a sky."""
        return [
            2 * sum(moments.on_sky for moments in frames) > len(frames)
            for frames in self._frames_of_each_channel()
        ]

    def _frames_of_each_channel(self) -> Iterable[tuple[Moments, ...]]:
        return zip(*self.moments.values(), strict=True)


def cell_shape(space: Shape, psf: NDArray) -> Shape:
    """The size of a sample crop: several blurs wide, or the whole of a small frame."""
    pixels = math.prod(space)
    if pixels <= _SEARCHED_WHOLE:
        return space
    side = 32 if space[0] > 1 else min(max(round(math.sqrt(pixels) / 8), 128), 256)
    wanted = [min(n, max(side, 4 * extent(psf, axis))) for axis, n in enumerate(space)]
    return space if pixels <= 5 * math.prod(wanted) else tuple(wanted)


def cell_shape_under(blur: VaryingBlur) -> Shape:
    """A crop is solved with one kernel, so it should not reach much past the next one."""
    least, most = _SIDES_UNDER_VARYING_BLUR
    sizes = (shares.shape for shares in (blur.down, blur.across))
    return (1, *(min(length, most, max(length // count, least)) for count, length in sizes))


def blocks(frames: Shape, space: Shape, cell: Shape) -> list[Tile]:
    """The survey's own partition, so that scale and weight do not depend on the tiles."""
    spans = []
    for length, side, cells in zip(space, cell, _CELLS_IN_BLOCK, strict=True):
        starts = list(range(0, length - side + 1, side * cells))
        spans.append([Span(a, b, a, b) for a, b in zip(starts, [*starts[1:], length], strict=True)])
    return all_tiles(frames, spans)


def representatives(crops: list[Crop], channels: slice) -> list[tuple[Crop, float]]:
    """A few crops that stand for these channels of the image, each with its share of it.

    The richest is always among them, and last, so that a small object in a blank is not missed.
    """
    crops = sorted(crops, key=lambda crop: crop.texture(channels))
    textured = [crop for crop in crops if crop.texture(channels) > 0] or crops
    strata = _STRATA if crops[0].values[0].size <= 256**2 else _STRATA_OF_LARGE_CROPS
    shares: dict[int, float] = defaultdict(float)
    for quantile, share in strata:
        shares[round(quantile * (len(textured) - 1))] += share
    return [(textured[rank], share) for rank, share in shares.items()]


def _crops(block: Tile, values: NDArray, given: NDArray | None, cell: Shape) -> list[Crop]:
    crops = []
    starts = (range(0, n - side + 1, side) for n, side in zip(values.shape[1:], cell, strict=True))
    for corner in product(*starts):
        window = (slice(None), *(slice(a, a + n) for a, n in zip(corner, cell, strict=True)))
        part, unscreened = values[window], None if given is None else given[window]
        peak = float(np.fmax.reduce(part, axis=None))
        if math.isnan(peak):
            continue
        coarse = part[..., ::3, ::3].astype(float)
        changes = (np.abs(np.diff(coarse, axis=axis)) for axis in (2, 3))
        textures = np.add(*(np.nansum(change, axis=(1, 2, 3)) for change in changes))
        place = (
            *block.frame,
            *(span.start + a for span, a in zip(block.spans, corner, strict=True)),
        )
        lot = hash(place) % 2**32 / 2**32  # tuples of ints hash alike in every process
        crops.append(Crop(block.frame, lot, textures, peak, part, place[-3:], unscreened))
    return crops


def _detached(crop: Crop) -> Crop:
    """With copies, so that its block can be freed."""
    values, given = crop.values.copy(), crop.unscreened
    if given is None or np.array_equal(given, values, equal_nan=True):
        return crop._replace(values=values, unscreened=None)
    return crop._replace(values=values, unscreened=given.copy())


def _thinned(crops: list[Crop]) -> list[Crop]:
    if len(crops) < 2:
        return crops
    by_lot = sorted(crops, key=lambda crop: crop.lot)
    textures = np.array([crop.textures for crop in by_lot])
    brightest = max(range(len(by_lot)), key=lambda rank: (by_lot[rank].peak, textures[rank].sum()))
    wanted = {*range(_RANDOM_CROPS), brightest, textures.sum(1).argmax(), *textures.argmax(0)}
    return sorted((crop for rank, crop in enumerate(by_lot) if rank in wanted), key=Crop.texture)
