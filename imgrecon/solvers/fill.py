"""A first guess for the pixels that nobody observed. The better it is, the fewer steps follow."""

import numpy as np
from numpy.typing import NDArray

from imgrecon.model.problem import Problem


def fill_grid(problem: Problem, out: NDArray) -> None:
    """Write the data onto the grid: holes filled, and a ramp between opposite edges."""
    problem.framed(out)[...] = problem.data if problem.complete else without_holes(problem.data)
    known = [slice(None), *(slice(n) for n in problem.frame)]
    for axis, length in enumerate(problem.frame, 1):
        known[axis] = slice(None)
        lines = out[tuple(known)].swapaxes(axis, -1)
        gap = lines.shape[-1] - length
        if gap:
            ramp = np.arange(1, gap + 1, dtype=out.dtype) / (gap + 1)
            last, first = lines[..., length - 1 : length], lines[..., :1]
            lines[..., length:] = last + ramp * (first - last)


def without_holes(data: NDArray) -> NDArray:
    """Bridge empty rows, columns and planes by ramps, and fill the other holes by block means."""
    holes = np.isnan(data)
    if not holes.any():
        return data
    data = data.copy()
    for axis in (1, 2, 3):
        empty = holes.all(tuple(other for other in range(4) if other != axis))
        if empty.any() and not empty.all():
            _bridge(data.swapaxes(0, axis), np.flatnonzero(empty), np.flatnonzero(~empty))
    return _by_block_means(data)


def _bridge(lines: NDArray, empty: NDArray, seen: NDArray) -> None:
    place = np.interp(empty, seen, np.arange(len(seen)))
    before, after = (
        lines[seen[np.floor(place).astype(int)]],
        lines[seen[np.ceil(place).astype(int)]],
    )
    lines[empty] = before + (place % 1).astype(lines.dtype)[:, None, None, None] * (after - before)


def _by_block_means(data: NDArray) -> NDArray:
    """Replace each NaN by the mean of the smallest block around it that holds something."""
    holes = np.isnan(data)
    if not holes.any():
        return data
    if max(data.shape[1:]) == 1:
        return np.where(holes, 0, data)
    sums, counts = np.where(holes, 0, data), (~holes).astype(data.dtype)
    for axis in (1, 2, 3):
        starts = np.arange(0, data.shape[axis], 2)
        sums, counts = (np.add.reduceat(values, starts, axis) for values in (sums, counts))
    with np.errstate(invalid="ignore"):
        coarse = _by_block_means(sums / counts)
    channel, *place = np.nonzero(holes)
    filled = data.copy()
    filled[holes] = coarse[(channel, *(index // 2 for index in place))]
    return filled
