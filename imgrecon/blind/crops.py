"""Read grey crops, and choose the few on which a picture's spectrum is measured."""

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
# If more than this share is clipped, it is white paper or sky, whose edges are needed.
_MOST_HIGHLIGHTS = 0.2
_NEARLY_WHITE = 0.98  # JPEG leaves ripples on a clipped plateau
_MOST_SAMPLES = 2**20
_MEDIAN_OF_NORMAL = 0.6745
# Differences of block means must exceed the noise's this many times, in the weakest direction.
_BLOCK, _LEAST_STRUCTURE = 4, 1.5

Place = tuple[int | slice, ...]


class Crops(NamedTuple):
    """Arrays (crop, height, width), scaled to a standard deviation of ¼."""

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
        scores = _edge_scores(*grey_of(planes, observed, thinned, linear))
        places = [places[i] for i in np.argsort(-scores, kind="stable")[:_CROPS]]

    grey, clipped = grey_of(planes, observed, places, linear)
    missing = np.isnan(grey)
    values = standardised(grey)
    noise = noise_of(np.where(missing | clipped, math.nan, values))
    if not _has_structure(values, missing, noise):
        raise ValueError(
            "the image has too little structure to estimate a blur from; it needs edges in "
            "several directions that stand out from the noise, or else a known PSF"
        )
    return Crops(values, ~(missing | highlights(clipped)), noise)


def standardised(grey: NDArray) -> NDArray:
    """In float32, of mean 0 and standard deviation ¼, with holes filled. Overwrites `grey`."""
    known = grey[np.isfinite(grey)]
    if not known.size:
        raise ValueError("the image has no finite, observed pixel, so there is no blur to estimate")
    sample = known[:: known.size // _MOST_SAMPLES + 1].astype(float)
    peak = np.abs(sample).max() or 1  # squares of extreme units would overflow
    grey -= sample.mean()
    grey /= _DEVIATIONS_IN_RANGE * peak * (sample / peak).std() or 1
    return without_holes(grey.astype(np.float32, copy=False)[:, None])[:, 0]


def highlights(clipped: NDArray) -> NDArray:
    """The clipped pixels, which break the linear model; but none if they are the background."""
    return clipped if clipped.mean() < _MOST_HIGHLIGHTS else np.zeros_like(clipped)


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


def grey_of(
    planes: NDArray, observed: NDArray | None, places: list[Place], linear: bool
) -> tuple[NDArray, NDArray]:
    """The channels' mean, NaN where unobserved; and where one of them is clipped."""
    values = np.array([planes[place] for place in places])
    white = full_scale(planes.dtype)
    at_top = (values >= _NEARLY_WHITE * white) & (values <= white)
    # A last channel that is white all over is opacity, not a highlight.
    opacity = values.shape[1] in (2, 4) and at_top[:, -1].all()
    clipped = at_top[:, : -1 if opacity else None].any(axis=1)
    usable = np.isfinite(values)
    if observed is not None:
        usable &= np.array([observed[place] for place in places])
    values = values.astype(np.result_type(values, np.float32), copy=False)
    values[~usable] = math.nan
    if linear:
        values = to_linear(values / white)
    return (values / values.shape[1]).sum(axis=1), clipped & usable.all(axis=1)


def _edge_scores(grey: NDArray, clipped: NDArray) -> NDArray:
    """Edge strength in the weakest direction. Clipped highlights mislead, so they lower it."""
    grey = grey / (np.abs(grey).max(where=~np.isnan(grey), initial=0) or 1)
    return _weakest_direction(np.where(clipped, math.nan, grey)) * (1 - clipped.mean((1, 2))) ** 4


def _weakest_direction(grey: NDArray) -> NDArray:
    """The smaller eigenvalue of each crop's structure tensor. NaN adds nothing."""
    down, across = np.diff(grey, axis=1), np.diff(grey, axis=2)
    down, across = (down[..., 1:] + down[..., :-1]) / 2, (across[:, 1:] + across[:, :-1]) / 2
    down, across = np.nan_to_num(down), np.nan_to_num(across)
    yy, xx, xy = (np.mean(a, axis=(1, 2)) for a in (down**2, across**2, down * across))
    return (yy + xx) / 2 - np.hypot((yy - xx) / 2, xy)


def noise_of(grey: NDArray) -> float:
    """The standard deviation of white noise, from the median of a high-pass filter's output.

    The filter is a second difference along both axes, which removes most of a blurred scene.
    """
    residual = np.abs(np.diff(np.diff(grey, 2, axis=1)[:, ::2], 2, axis=2)[..., ::2])
    residual = residual[~np.isnan(residual)]
    return float(np.median(residual)) / (6 * _MEDIAN_OF_NORMAL) if residual.size else 0.0


def _has_structure(values: NDArray, missing: NDArray, noise: float) -> bool:
    count, height, width = values.shape
    rows, columns = height // _BLOCK, width // _BLOCK

    def block_means(array: NDArray) -> NDArray:
        cut = array[:, : rows * _BLOCK, : columns * _BLOCK]
        return cut.reshape(count, rows, _BLOCK, columns, _BLOCK).mean(axis=(2, 4))

    means = np.where(block_means(missing) < 1, block_means(values), math.nan)
    # Smooth shading has gradients too, so second differences must also exceed the noise.
    changes = means[:, 1:, 1:] + means[:, :-1, :-1] - means[:, 1:, :-1] - means[:, :-1, 1:]
    curvature = np.nan_to_num(changes).var(axis=(1, 2)) / 4
    floor = _LEAST_STRUCTURE * (noise / _BLOCK) ** 2 + 1e-7
    return bool((np.minimum(_weakest_direction(means), 2 * curvature) > floor).any())
