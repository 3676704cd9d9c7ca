"""The few grey crops from which a blur is estimated, whatever the size of the picture."""

import math
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from imgrecon.common.units import full_scale, to_linear
from imgrecon.pipeline.axes import Layout
from imgrecon.pipeline.masks import observed_in
from imgrecon.solvers.fill import without_holes

_SIDE, _BLURS_IN_SIDE, _CROPS = 256, 5, 4
_MOST_CANDIDATES, _SAMPLES_IN_SIDE = 96, 48
_DEVIATIONS_IN_RANGE = 4
# More than this share at the maximum is white paper or sky, whose edges are needed.
_MOST_HIGHLIGHTS = 0.05
_MEDIAN_OF_NORMAL = 0.6745
# Differences of block means must exceed the noise's this many times, in the weakest direction.
_BLOCK, _LEAST_STRUCTURE = 4, 1.5

Place = tuple[int | slice, ...]


class Crops(NamedTuple):
    """Arrays (crop, height, width), scaled to a deviation of ¼."""

    values: NDArray
    """Float32, with the holes filled."""
    trusted: NDArray
    """False where a pixel was unobserved or clipped."""
    noise: float


def choose_crops(
    pixels: NDArray, mask: NDArray | None, layout: Layout, size: int, linear: bool
) -> Crops:
    """The crops with the strongest edges in all directions, for blurs up to `size`."""
    planes = layout.arrange(pixels)
    observed = None if mask is None else layout.arrange_mask(observed_in(mask))
    places = _candidates(layout, max(_SIDE, _BLURS_IN_SIDE * size))
    if len(places) > _CROPS:
        step = max(min(planes[places[0]].shape[1:]) // _SAMPLES_IN_SIDE, 1)
        thinned = [(*place[:-2], *(_every(step, part) for part in place[-2:])) for place in places]
        merits = _merits(*_grey(planes, observed, thinned, linear))
        places = [places[i] for i in np.argsort(-merits, kind="stable")[:_CROPS]]

    grey, clipped = _grey(planes, observed, places, linear)
    missing = np.isnan(grey)
    if missing.all():
        raise ValueError("the image has no finite, observed pixel, so there is no blur to estimate")
    known = grey[~missing]
    grey = (grey - known.mean()) / (_DEVIATIONS_IN_RANGE * known.std() or 1)
    values = without_holes(grey.astype(np.float32)[:, None])[:, 0]
    noise = _noise(np.where(clipped, math.nan, grey))
    if not _has_structure(values, missing, noise):
        raise ValueError(
            "the image has too little structure to estimate a blur from; it needs edges in "
            "several directions that stand out from the noise, or else a known PSF"
        )
    if 0 < clipped.mean() < _MOST_HIGHLIGHTS:
        missing |= clipped
    return Crops(values, ~missing, noise)


def _candidates(layout: Layout, side: int) -> list[Place]:
    """Indices into the arranged image: all of a small one, else cells spread evenly over it."""
    height, width = layout.space[1:]
    frames = math.prod(layout.frames)
    whole = frames * height * width <= _CROPS * side**2
    spans = []
    for length in (height, width):
        own = length if whole else min(side, length)
        starts = np.linspace(0, length - own, round(length / own + 0.25)).astype(int)
        spans.append([slice(start, start + own) for start in starts])
    cells = list(product(*spans))
    total = frames * len(cells)
    picked = np.sort(np.random.default_rng(0).permutation(total)[:_MOST_CANDIDATES])
    return [
        (*map(int, np.unravel_index(frame, layout.frames or (1,))[: len(layout.frames)]),
         slice(None), 0, *cells[cell])
        for frame, cell in zip(*np.divmod(picked, len(cells)), strict=True)
    ]  # fmt: skip


def _every(step: int, part: int | slice) -> int | slice:
    return slice(part.start, part.stop, step) if isinstance(part, slice) else part


def _grey(
    planes: NDArray, observed: NDArray | None, places: list[Place], linear: bool
) -> tuple[NDArray, NDArray]:
    """The channels' mean, at most 1 in size and NaN where unobserved; and where one is clipped."""
    values = np.array([planes[place] for place in places], float)
    usable = np.isfinite(values)
    if observed is not None:
        usable &= np.array([observed[place] for place in places])
    values[~usable] = math.nan
    white = full_scale(planes.dtype)
    # A channel that is white all over is opacity, not a highlight.
    at_top = values == white
    clipped = (at_top & ~at_top.all(axis=(2, 3), keepdims=True)).any(axis=1)
    if linear:
        values = to_linear(values / white)
    values /= np.abs(values).max(where=usable, initial=0) or 1
    return values.mean(axis=1), clipped


def _merits(grey: NDArray, clipped: NDArray) -> NDArray:
    """Edges count by their weakest direction; those of clipped highlights mislead."""
    return _weakest_direction(np.where(clipped, math.nan, grey)) * (1 - clipped.mean((1, 2))) ** 4


def _weakest_direction(grey: NDArray) -> NDArray:
    """For each crop, the least mean square of the slope along any direction. NaN adds nothing."""
    down, across = np.diff(grey, axis=1), np.diff(grey, axis=2)
    down, across = (down[..., 1:] + down[..., :-1]) / 2, (across[:, 1:] + across[:, :-1]) / 2
    down, across = np.nan_to_num(down), np.nan_to_num(across)
    yy, xx, xy = (np.mean(a, axis=(1, 2)) for a in (down**2, across**2, down * across))
    return (yy + xx) / 2 - np.hypot((yy - xx) / 2, xy)


def _noise(grey: NDArray) -> float:
    """The deviation of white noise, by the median of a filter that a blurred scene barely moves."""
    rough = np.abs(np.diff(np.diff(grey, 2, axis=1)[:, ::2], 2, axis=2)[..., ::2])
    rough = rough[~np.isnan(rough)]
    return float(np.median(rough)) / (6 * _MEDIAN_OF_NORMAL) if rough.size else 0.0


def _has_structure(values: NDArray, missing: NDArray, noise: float) -> bool:
    count, height, width = values.shape
    rows, columns = height // _BLOCK, width // _BLOCK

    def block_means(array: NDArray) -> NDArray:
        cut = array[:, : rows * _BLOCK, : columns * _BLOCK]
        return cut.reshape(count, rows, _BLOCK, columns, _BLOCK).mean(axis=(2, 4))

    means = np.where(block_means(missing) < 1, block_means(values), math.nan)
    # Smooth shading has slopes too, but they hardly change from one block to the next.
    changes = means[:, 1:, 1:] + means[:, :-1, :-1] - means[:, 1:, :-1] - means[:, :-1, 1:]
    bends = np.nan_to_num(changes).var(axis=(1, 2)) / 4
    floor = _LEAST_STRUCTURE * (noise / _BLOCK) ** 2 + 1e-7
    return bool((np.minimum(_weakest_direction(means), 2 * bends) > floor).any())
