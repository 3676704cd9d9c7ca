"""One pass over an image, in blocks of any order, for its moments, defects and sample crops."""

import math
from collections import Counter
from collections.abc import Iterable
from functools import reduce
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from imgrecon.estimate.mask import Defects, Fill, Screen, is_mosaic
from imgrecon.estimate.model import Frame
from imgrecon.estimate.moments import Moments, extremes
from imgrecon.transforms import Shape

_RANDOM_CROPS = 12
_LEAST_PILE, _PILE_OVER_NEXT = 5, 2  # without clipping, a histogram thins out towards its top


class Crop(NamedTuple):
    frame: Frame
    corner: Shape
    values: NDArray
    textures: NDArray
    """Of each channel."""
    peak: float

    def texture(self, channels: slice = slice(None)) -> float:
        return float(self.textures[channels].sum())


class Survey(NamedTuple):
    parts: dict[tuple[Frame, int, float | None], Moments]
    """By frame and channel. Blank blocks stay apart, by their level, which may prove a fill."""
    crops: list[Crop]
    """A fair sample, the brightest crop and each channel's richest, by rising texture."""
    top: dict[float, int]
    """The two highest values, and their counts."""
    defects: Defects
    fills: frozenset[tuple[Frame, Fill]]

    @classmethod
    def of(
        cls, values: NDArray, frame: Frame, corner: Shape, cell: Shape | None, screen: Screen | None
    ) -> "Survey":
        """Of one block. Without the size of a crop, `cell`, only what the units need."""
        given, fills, defects = values, frozenset[Fill](), Defects()
        if screen is not None:
            fills = screen.fills(values)
            values, defects, _ = screen(values, fills)
        moments = list(map(Moments.with_noise if cell else Moments.of, values))
        if defects.specks:
            lost = np.nonzero(np.isnan(values) & ~np.isnan(given))
            heights = given[lost] - np.array([each.mean for each in moments])[lost[0]]
            defects = defects._replace(speck_norm=float(np.hypot.reduce(heights)))
        return cls(
            {(frame, n, m.least if m.least == m.most else None): m for n, m in enumerate(moments)},
            _thinned(_crops(values, frame, corner, cell), detach=True) if cell else [],
            _top(values, max(each.most for each in moments)) if cell else {},
            defects._replace(mosaic=is_mosaic(given)),
            frozenset((frame, fill) for fill in fills),
        )

    @classmethod
    def merge(cls, surveys: Iterable["Survey"]) -> "Survey":
        whole = cls({}, [], {}, Defects(), frozenset())
        for part in surveys:
            for key, moments in part.parts.items():
                whole.parts[key] = whole.parts.get(key, Moments()).merged(moments)
            whole = cls(
                whole.parts,
                _thinned(whole.crops + part.crops),
                dict(sorted((Counter(whole.top) + Counter(part.top)).items())[-2:]),
                whole.defects.merged(part.defects),
                whole.fills | part.fills,
            )
        return whole

    def moments(self) -> dict[Frame, list[Moments]]:
        """Of each channel in each frame."""
        frames: dict[Frame, dict[int, Moments]] = {}
        for (frame, channel, level), part in self.parts.items():
            if level is not None and (frame, Fill(channel, level, False)) in self.fills:
                part = Moments()
            own = frames.setdefault(frame, {})
            own[channel] = own.get(channel, Moments()).merged(part)
        return {frame: list(own.values()) for frame, own in frames.items()}

    def pile(self) -> float | None:
        """The value at which the light was clipped, if values pile up at their maximum."""
        if len(self.top) < 2:
            return None
        (second, beside), (most, pile) = sorted(self.top.items())
        least = reduce(Moments.merged, self.parts.values()).least
        # Clipping cuts a slope off. A drawing in two tones has none.
        approached = second - least > (most - least) / 2
        return most if approached and pile >= _LEAST_PILE + _PILE_OVER_NEXT * beside else None


def _top(values: NDArray, most: float) -> dict[float, int]:
    if (count := int(np.count_nonzero(values == most))) < 2:  # no pile, and not worth another pass
        return {most: count}
    second = extremes(values, under=most)[1]
    return {second: int(np.count_nonzero(values == second)), most: count}


def _crops(values: NDArray, frame: Frame, origin: Shape, cell: Shape) -> list[Crop]:
    crops = []
    starts = (range(0, n - side + 1, side) for n, side in zip(values.shape[1:], cell, strict=True))
    for corner in product(*starts):
        part = values[:, *(slice(a, a + n) for a, n in zip(corner, cell, strict=True))]
        if not math.isnan(peak := float(np.fmax.reduce(part, axis=None))):
            coarse = part[..., ::3, ::3].astype(float)
            changes = (np.abs(np.diff(coarse, axis=axis)) for axis in (2, 3))
            textures = np.add(*(np.nansum(change, axis=(1, 2, 3)) for change in changes))
            crops.append(Crop(frame, tuple(np.add(origin, corner).tolist()), part, textures, peak))
    return crops


def _thinned(crops: list[Crop], detach: bool = False) -> list[Crop]:
    """To `detach` them copies their values, so that the block can be freed."""
    if len(crops) < 2:
        return crops
    # Tuples of ints hash alike in every process.
    by_lot = sorted(crops, key=lambda crop: hash((*crop.frame, *crop.corner)) % 2**32)
    textures = np.array([crop.textures for crop in by_lot])
    brightest = max(range(len(by_lot)), key=lambda rank: (by_lot[rank].peak, textures[rank].sum()))
    wanted = {*range(_RANDOM_CROPS), brightest, textures.sum(1).argmax(), *textures.argmax(0)}
    kept = sorted((crop for rank, crop in enumerate(by_lot) if rank in wanted), key=Crop.texture)
    return [crop._replace(values=crop.values.copy()) for crop in kept] if detach else kept
