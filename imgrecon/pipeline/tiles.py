"""The one tiling plan, which threads and Dask both follow."""

import math
from collections.abc import Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from imgrecon.transforms import Shape, fast_length

# The most values that are solved in one piece. A tile always has the unknown boundary, so under
# the other two, which take half the transforms, tiles only serve to bound the memory.
_LARGEST_WHOLE = {"unknown": 2**21, "periodic": 2**25, "reflect": 2**25}
# A tile's arrays should stay in the cache, but its core spans several halos. Volumes go by sides.
_VALUES_IN_TILE, _SIDE_IN_A_VOLUME, _HALOS_IN_CORE = 2**19, 128, 8
# Under a wide blur, memory limits a tile to so many values, but its core is two halos.
_MOST_IN_TILE, _MOST_IN_A_VOLUME = 3 * 1400**2, 2**26
_LEAST_HALO = 12
_CELLS_IN_BLOCK = (1, 6, 6)


class Span(NamedTuple):
    """Along one axis: the tile answers for start:stop, and sees first:last, which may wrap."""

    start: int
    stop: int
    first: int
    last: int


class Tile(NamedTuple):
    frame: tuple[int, ...]
    spans: tuple[Span, ...]

    @property
    def core(self) -> tuple[Any, ...]:
        """The index of the tile's part of the arranged image."""
        return (*self.frame, slice(None), *(slice(span.start, span.stop) for span in self.spans))

    def window(self, image: Any) -> Any:
        """The core with its halo, as (channel, depth, height, width), from NumPy or Dask."""
        lengths = image.shape[-3:]
        pieces = [_runs(span, n) for span, n in zip(self.spans, lengths, strict=True)]
        if all(len(runs) == 1 for runs in pieces):
            return image[(*self.frame, slice(None), *(runs[0] for runs in pieces))]
        at = (*self.frame, slice(None))
        zs, ys, xs = pieces
        return np.block([[[image[(*at, z, y, x)] for x in xs] for y in ys] for z in zs])


def plan(
    space: Shape, channels: int, psf: NDArray, boundary: str, size: Sequence[int] | None
) -> list[list[Span]]:
    """The spans along each axis; all but the last are equally long. `size` is a tile's core."""
    whole = [[Span(0, n, 0, n)] for n in space]
    if size is None and channels * math.prod(space) <= _LARGEST_WHOLE[boundary]:
        return whole
    halos = [_halo(psf, axis) if n > 1 else 0 for axis, n in enumerate(space)]
    size = _automatic_size(space, channels, halos, psf) if size is None else size
    if all(side >= n for side, n in zip(size, space, strict=True)):
        return whole
    spans = []
    for axis, (length, side, halo) in enumerate(zip(space, size, halos, strict=True)):
        beyond = halo if boundary == "periodic" else 0
        if boundary == "unknown" and side < length:
            # Opposite edges meet here too, but only through TV, across the whole's margin.
            beyond = extent(psf, axis) + _LEAST_HALO
        spans.append(_spans(length, side, halo, beyond, slice(0, length)))
    return spans


def within(
    box: Sequence[slice], spans: list[list[Span]], space: Shape, psf: NDArray, boundary: str
) -> list[list[Span]]:
    """Spans that answer only for the box. No core is much longer than those of `spans`."""
    cut = []
    for axis, (part, whole, length) in enumerate(zip(box, spans, space, strict=True)):
        halo, wanted = _halo(psf, axis) if length > 1 else 0, part.stop - part.start
        side = math.ceil(wanted / max(round(wanted / (whole[0].stop - whole[0].start)), 1))
        beyond = halo if boundary == "periodic" else 0
        cut.append(_spans(length, side, halo, beyond, part))
    return cut


def all_tiles(frames: Shape, spans: list[list[Span]]) -> list[Tile]:
    return [Tile(frame, place) for frame in np.ndindex(frames) for place in product(*spans)]


def blocks(frames: Shape, space: Shape, cell: Shape) -> list[Tile]:
    """The survey's own partition into whole cells, so that no choice depends on the tiles."""
    spans = []
    for length, side, cells in zip(space, cell, _CELLS_IN_BLOCK, strict=True):
        starts = list(range(0, length - side + 1, side * cells))
        spans.append([Span(a, b, a, b) for a, b in zip(starts, [*starts[1:], length], strict=True)])
    return all_tiles(frames, spans)


def extent(psf: NDArray, axis: int) -> int:
    """The width along a spatial axis that holds nearly all of the PSF, about its centre."""
    weights, distances = _profile(psf, axis)
    within = np.cumsum(np.bincount(np.abs(distances), weights))
    return 2 * int(np.searchsorted(within, 0.99 * within[-1])) + 1


def _profile(psf: NDArray, axis: int) -> tuple[NDArray, NDArray]:
    weights = np.abs(psf).sum(tuple(other for other in range(4) if other != axis + 1))
    return weights / weights.sum(), np.arange(len(weights)) - len(weights) // 2


def _halo(psf: NDArray, axis: int) -> int:
    """Waves that the blur wipes out are settled by the prior alone, over several blurs' widths."""
    weights, distances = _profile(psf, axis)
    wrapped = np.zeros(4 * len(weights))
    wrapped[distances] = weights
    has_zeros = np.fft.rfft(wrapped).real.min() < -0.02
    width = extent(psf, axis)
    return math.ceil(min(3.5 * width, 1.5 * width + 64) if has_zeros else width) + _LEAST_HALO


def _automatic_size(space: Shape, channels: int, halos: list[int], psf: NDArray) -> Shape:
    """Near the wanted side, the one that leaves least padding before the FFT's next length."""
    wanted = _SIDE_IN_A_VOLUME if space[0] > 1 else math.sqrt(_VALUES_IN_TILE / channels)
    depth = min(space[0], max(wanted, _HALOS_IN_CORE * halos[0]) + 2 * halos[0])

    def side(length: int, halo: int, psf_side: int) -> int:
        count = max(1, round(length / max(wanted, _HALOS_IN_CORE * halo)))
        values = _MOST_IN_TILE if space[0] == 1 else _MOST_IN_A_VOLUME / (depth + psf.shape[1])
        most = max(math.sqrt(values / channels) - 2 * halo - psf_side, 2 * halo, wanted)
        if length > 0.8 * count * most and _HALOS_IN_CORE * halo > wanted:
            return math.ceil(length / math.ceil(length / most))
        sides = {n: math.ceil(length / n) for n in (count, max(round(0.8 * count), 1))}
        return sides[min(sides, key=lambda n: n * fast_length(sides[n] + 2 * halo + psf_side - 1))]

    return tuple(map(side, space, halos, psf.shape[1:]))


def _spans(length: int, side: int, halo: int, beyond: int, part: slice) -> list[Span]:
    low, high = -beyond, length + beyond
    ends = [(start, min(start + side, part.stop)) for start in range(part.start, part.stop, side)]
    return [Span(a, b, max(a - halo, low), min(b + halo, high)) for a, b in ends]


def _runs(span: Span, length: int) -> list[slice]:
    """The slices that, joined, give first:last of an axis that wraps around."""
    turns = range(span.first // length * length, span.last, length)
    return [slice(max(span.first - turn, 0), min(span.last - turn, length)) for turn in turns]
