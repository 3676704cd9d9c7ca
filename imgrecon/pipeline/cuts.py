"""What a tile's problem assumes beyond its cuts."""

import math

import numpy as np
from numpy.typing import NDArray

from imgrecon.model.problem import padded_length
from imgrecon.pipeline.plan import Plan
from imgrecon.pipeline.tiles import Tile

_SPARE_MARGIN = 8  # a wider margin between opposite edges changes little, and settles slowly


def tile_scene(plan: Plan, tile: Tile, values: NDArray) -> tuple[NDArray, str, tuple[slice, ...]]:
    """A tile's data and boundary, and where its core lies. The scene goes on past every cut."""
    boundary, core = plan.options.boundary, [slice(None)]
    axes = zip(tile.spans, plan.layout.space, plan.psf.shape[1:], strict=True)
    for axis, (span, n, k) in enumerate(axes, 1):
        # Where runs of unobserved pixels go, counted in the image, and how long they are.
        places, length = [], 0
        if boundary == "reflect":
            places, length = [end for end in (span.first, span.last) if 0 < end < n], k // 2
        elif boundary == "unknown":
            places = [end for end in range(span.first + 1, span.last) if end % n == 0]
            length = min(padded_length(n, k) - n, k + _SPARE_MARGIN)
        if places and length:
            values = _with_gaps(values, [place - span.first for place in places], length, axis)
        shift = length * sum(place <= span.start for place in places) - span.first
        core.append(slice(span.start + shift, span.stop + shift))
    return values, "unknown" if plan.tiled and boundary == "periodic" else boundary, tuple(core)


def _with_gaps(values: NDArray, places: list[int], length: int, axis: int) -> NDArray:
    first, *others = np.split(values, places, axis)
    gap = np.full((*values.shape[:axis], length, *values.shape[axis + 1 :]), math.nan, values.dtype)
    return np.concatenate([first, *(part for piece in others for part in (gap, piece))], axis)
