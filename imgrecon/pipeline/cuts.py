"""What a tile's problem assumes beyond its cuts."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from imgrecon.model.problem import padded_length
from imgrecon.pipeline.plan import Plan
from imgrecon.pipeline.tiles import Tile

_SPARE_MARGIN = 8  # a wider margin between opposite edges changes little, and settles slowly


class Scene(NamedTuple):
    values: NDArray
    boundary: str
    core: tuple[slice, ...]
    inner: tuple[slice, ...]
    """The core with as much of its halo as lies within the image."""
    places: list[NDArray]
    """Along each axis, the image's pixel that each of `values` stands at or nearest to."""
    cut_axes: tuple[int, ...]
    """As `Problem` has them."""


def tile_scene(plan: Plan, tile: Tile, values: NDArray) -> Scene:
    """A tile's data and boundary, and where its core lies. The scene goes on past every cut."""
    boundary, core, inner, places = plan.boundary, [slice(None)], [slice(None)], []
    axes = zip(tile.spans, plan.layout.space, plan.psf.shape[1:], strict=True)
    for axis, (span, n, k) in enumerate(axes, 1):
        # Where runs of unobserved pixels go, counted in the image, and how long they are.
        gaps, length = [], 0
        if boundary == "reflect":
            gaps, length = [end for end in (span.first, span.last) if 0 < end < n], k // 2
        elif boundary == "unknown":
            gaps = [end for end in range(span.first + 1, span.last) if end % n == 0]
            length = min(padded_length(n, k) - n, k + _SPARE_MARGIN)
        seen = np.arange(span.first, span.last) % n
        if gaps and length:
            before = [gap - span.first for gap in gaps]
            values = _with_gaps(values, before, length, axis)
            at = np.repeat(before, length)
            second_half = np.tile(2 * np.arange(length) >= length, len(gaps))
            seen = np.insert(seen, at, seen.take(at - 1 + second_half, mode="clip"))
        places.append(seen)
        shift = length * sum(gap <= span.start for gap in gaps) - span.first
        core.append(slice(span.start + shift, span.stop + shift))
        inner.append(slice(max(span.first, 0) + shift, min(span.last, n) + shift))
    boundary = "unknown" if plan.tiled and boundary == "periodic" else boundary
    lengths = zip(tile.spans, plan.layout.space, strict=True)
    inside = [
        plan.boundary == "periodic" or (0 < s.start < s.stop < n and s.first != 0 and s.last != n)
        for s, n in lengths
    ]
    cut = (axis for axis, span in enumerate(tile.spans) if inside[axis] and span.first < span.start)
    return Scene(values, boundary, tuple(core), tuple(inner), places, tuple(cut))


def _with_gaps(values: NDArray, places: list[int], length: int, axis: int) -> NDArray:
    first, *others = np.split(values, places, axis)
    gap = np.full((*values.shape[:axis], length, *values.shape[axis + 1 :]), math.nan, values.dtype)
    return np.concatenate([first, *(part for piece in others for part in (gap, piece))], axis)
