"""Recognise JPEG compression from the pixels alone, and measure how coarse it was."""

from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from imgrecon.tuning.sample import Sample

_BLOCK = 8
_LUMA = np.array([0.299, 0.587, 0.114])
_STEPS = np.arange(2, 65)
_BINS_PER_LEVEL, _LEVELS = 4, 256
_LARGEST_SIDE = 256
# At high quality the first wave's step is 1, which the pixels' own rounding hides. The fourth has
# about twice its step in the standard table. (order, the first's step over its own)
_WAVES = ((1, 1.0), (4, 0.55))
_FLOOR = 0.3  # of the step, without any blur


def jpeg_floor(step: float, sample: Sample) -> float:
    """The least sensible weight for a JPEG with this quantisation step, in the problem's units.

    Its error follows the picture, so under a mild blur cross-validation takes it for detail.
    """
    problem = sample.problem
    sharpness = problem.mean_power**0.75
    return _FLOOR * problem.prior.weight_for_same_smoothing * sharpness * step / sample.per_weight


def quantisation_step(planes: NDArray) -> float:
    """The step to which the blocks' two lowest waves were rounded, in the units of `planes`.

    0 where there is no such rounding. `planes` is (channel, height, width), and may have been
    scaled, cropped or turned since it was decoded.
    """
    top, left = (max(0, n - _LARGEST_SIDE) // 2 for n in planes.shape[1:])
    planes = planes[:, top : top + _LARGEST_SIDE, left : left + _LARGEST_SIDE]
    if len(np.unique(planes[0, :2])) > _LEVELS:
        return 0.0
    levels = np.unique(planes[0])
    gaps = np.diff(levels[~np.isnan(levels)])
    if min(planes.shape[1:]) < 4 * _BLOCK or not 2 <= len(gaps) < _LEVELS:
        return 0.0
    level = float(np.median(gaps[gaps < 1.5 * gaps.min()]))
    if len(gaps) * level < 0.5 * gaps.sum():
        return 0.0  # a decoder's output uses nearly every level in its range
    planes = planes - levels[0]
    luma = np.einsum("c,cyx->yx", _LUMA, planes) if len(planes) == 3 else planes[0]
    luma = (luma / level).astype(np.float32)
    for order, share in _WAVES:
        across = _step_down_columns(luma.T, order)
        down = _step_down_columns(luma, order) if across else 0
        # Quantisation tables treat both directions nearly alike; a chance match does not.
        if 0 < down <= 2 * across <= 4 * down:
            return share * level * (across + down) / 2
    return 0.0


@cache
def _lattices() -> tuple[NDArray, NDArray]:
    """Each bin as a multiple of each step; and whether it votes on that step, and how."""
    multiples = np.arange(_LEVELS * _BINS_PER_LEVEL - 1)[:, None] / (_BINS_PER_LEVEL * _STEPS)
    not_zero = multiples > 0.5  # zero lies on every lattice
    return multiples, np.array([not_zero, not_zero * np.cos(2 * np.pi * multiples)], np.float32)


def _step_down_columns(luma: NDArray, order: int) -> int:
    """The coarsest lattice on which this vertical wave lies, at any offset of the blocks."""
    phases = (np.arange(_BLOCK) + 0.5) * order * np.pi / _BLOCK
    wave = (np.cos(phases) / (4 * 2**0.5)).astype(luma.dtype)
    windows = sliding_window_view(np.ascontiguousarray(luma), _BLOCK, axis=0)
    rows = sum(weight * windows[..., index] for index, weight in enumerate(wave))
    windows = sliding_window_view(rows, _BLOCK, axis=1)
    waves = sum(windows[..., index] for index in range(_BLOCK))

    bins = _LEVELS * _BINS_PER_LEVEL
    places = np.fmin(np.rint(np.abs(waves) * _BINS_PER_LEVEL), bins - 1).astype(np.intp)
    y, x = np.ogrid[: places.shape[0], : places.shape[1]]
    places += bins * (y % _BLOCK * _BLOCK + x % _BLOCK)
    counts = np.bincount(places.ravel(), minlength=bins * _BLOCK**2).reshape(-1, bins)[:, :-1]

    multiples, scores = _lattices()
    # Not BLAS, whose threads would go on spinning beside ours.
    used = counts.any(axis=0)
    votes, agreement = np.einsum("ob,kbs->kos", counts[:, used].astype(np.float32), scores[:, used])
    offsets, steps = np.nonzero(agreement > np.maximum(0.5 * votes, 4 * np.sqrt(votes)))
    for step, offset in sorted(zip(steps, offsets, strict=True), reverse=True):
        # A drawing repeats a few values exactly. A photo fills the lattice from its first points
        # on, and the rounding of its pixels scatters each.
        nearest = np.rint(multiples[counts[offset] > 0, step])
        if np.sum(nearest == 1) >= 3 and np.sum(nearest == 2) >= 2:
            return int(_STEPS[step])
    return 0
