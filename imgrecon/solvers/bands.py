"""The bands of a grid in which nothing was observed, and the direct solve for them."""

from functools import lru_cache
from itertools import groupby
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from imgrecon.model.problem import Problem
from imgrecon.transforms import Shape, Transform, aligned_zeros, round_up
from imgrecon_kernels import bands, fft, toeplitz
from imgrecon_kernels.lanes import LANES

# Along one axis: the margin, and the gap in a tile that spans the frame's edge. The kernel couples
# no more than these two.
_MOST_BANDS = 2
# Added to each system's diagonal, in units of its rounding error. It damps the solve a little, and
# does not move the fixed point.
_RIDGE = 32
_MOST_REFINEMENTS, _OVER_RELAXATION = 5, 1.7

Factors = dict[int, tuple[NDArray, NDArray]]
"""For each axis, the `factors` and `couplings` of `imgrecon_kernels.bands.solve`."""


class Band(NamedTuple):
    """Whole planes, rows or columns, by the `axis` 0, 1 or 2 of the grid. It may wrap around."""

    axis: int
    first: int
    width: int


def unseen_bands(problem: Problem) -> list[Band]:
    """The margin around the frame, and the widest gaps that cross it."""
    if problem.boundary != "unknown":
        return []
    holes, found = problem.holes, []
    for axis in (2, 1, 0):
        seen, length = problem.frame[axis], problem.grid[axis]
        runs = [Band(axis, seen, length - seen)] if length > seen else []
        if holes is not None:
            used = np.flatnonzero(~holes.all(tuple(a for a in range(4) if a != axis + 1)))
            widths = np.diff(used, append=used[:1] + length) - 1
            widest = np.argsort(-widths, kind="stable")[:_MOST_BANDS]
            runs = [Band(axis, int(used[i] + 1) % length, int(widths[i])) for i in widest]
        found += [band for band in runs if band.width]
    return found


def inside_bands(grid: Shape, unseen: list[Band]) -> NDArray:
    inside = np.zeros(grid, bool)
    for axis, first, width in unseen:
        inside.swapaxes(0, axis)[np.arange(first, first + width) % grid[axis]] = True
    return inside


class BandSolver:
    """Makes Kx − B vanish on each band in turn, by changing B there."""

    def __init__(self, unseen: list[Band], transform: Transform, gain: NDArray) -> None:
        self._pool, self._gain, dtype = transform.pool, gain, transform.dtype
        self._energy = transform.energy
        self._ridge = _RIDGE * float(np.finfo(dtype).eps)
        self._lines = {
            axis: _lines(tuple(own), transform) for axis, own in groupby(unseen, attrgetter("axis"))
        }
        self._plans = {axis: fft.plan(transform.grid[axis], dtype) for axis in self._lines}
        self.axes = list(self._lines)
        """Those across which `sweep` solves."""
        longest = max((band.width for band in unseen), default=0) * fft.ENTRY
        self._rooms = [
            bands.Room(
                aligned_zeros((max(transform.grid) * fft.ENTRY,), dtype),
                aligned_zeros((bands.TILES,), dtype),
                aligned_zeros((4, longest), dtype),
                aligned_zeros((2, longest), np.dtype(np.float64)),
            )
            for _ in range(self._pool.size if unseen else 0)
        ]

    def factorised(self, gain_spectrum: NDArray) -> Factors:
        """The bands' systems for this G, which may exceed the true one."""
        factors = {}
        for axis, lines in self._lines.items():
            widths, shape = lines.bands[:, 1], (len(self._gain), len(lines.starts))
            distances = widths.sum() - 1 if len(widths) > 1 else 0
            factors[axis] = (
                aligned_zeros((*shape, widths.max() * toeplitz.ORDER), self._gain.dtype),
                aligned_zeros((*shape, distances * fft.ENTRY), self._gain.dtype),
            )
            self._run(gain_spectrum, gain_spectrum, factors, axis, ridge=self._ridge)
        return factors

    def sweep(
        self, target: NDArray, residual: NDArray, factors: Factors, relaxation: float = 1.0
    ) -> None:
        for axis in self.axes:
            self._run(target, residual, factors, axis, relaxation)

    def refine(
        self, target: NDArray, residual: NDArray, factors: Factors, allowed: float, eager: bool
    ) -> None:
        """Sweep on until one sweep lowers the misfit by less than `allowed`.

        Where two bands meet, a slanted blur couples them, and each sweep gains little. An
        `eager` call over-relaxes. That suits only the start: within the iteration it can diverge.
        """
        for attempt in range(_MOST_REFINEMENTS):
            for _ in range(2 if eager and attempt else 0):
                self.sweep(target, residual, factors, _OVER_RELAXATION)
            self.sweep(target, residual, factors)
            gained = sum(float(self._lines[axis].energies.sum()) for axis in self.axes)
            if gained <= allowed * self._energy:
                return

    def _run(
        self,
        target: NDArray,
        residual: NDArray,
        factors: Factors,
        axis: int,
        relaxation: float = 1.0,
        ridge: float = 0.0,
    ) -> None:
        """Solve for the bands across one axis; with a `ridge`, make their factors instead."""
        lines, plan = self._lines[axis], self._plans[axis]
        arguments = (target, residual, self._gain, lines, *factors[axis], plan, relaxation, ridge)
        self._pool.run(bands.solve, len(lines.starts), *arguments, scratch=self._rooms)


def _lines(unseen: tuple[Band, ...], transform: Transform) -> bands.Lines:
    """For the bands across one axis."""
    axis = unseen[0].axis
    starts, stride = _line_starts(transform.grid, axis)
    length = transform.grid[axis]
    windows = [
        (one.first, (other.first - one.first) % length + other.width)
        for one, other in zip(unseen, unseen[::-1], strict=True)
    ]
    return bands.Lines(
        np.array([band[1:] for band in unseen], np.intp),
        min(windows, key=lambda window: window[1]),
        starts,
        stride,
        np.empty((len(starts), LANES), transform.dtype),
    )


@lru_cache(maxsize=32)
def _line_starts(grid: Shape, axis: int) -> tuple[NDArray, int]:
    """What `bands.Lines` needs to find the lines across an axis of a `LaneFourier` spectrum."""
    depth, height, width = grid
    block = round_up(width, fft.ENTRY) * fft.ENTRY
    blocks = height // 2 // LANES + 1
    plane, columns = blocks * block, np.arange(width) * fft.ENTRY
    # Along the width, a line is one block. Along the depth, it is one entry of every plane.
    if axis == 2:
        return np.arange(depth * blocks)[:, None] * block, fft.ENTRY
    if axis == 0:
        return (np.arange(blocks)[:, None] * block + columns).reshape(-1, 1), plane

    # Only half of the frequencies along the height are stored. The others are the conjugates of
    # the entries at (−z, −x), so a line takes each entry once, together with that mirror image.
    z, x = (fft.places(length) for length in (depth, width))
    own = (z[:, None] * plane + columns[x]).ravel()
    mirror = (z[-np.arange(depth), None] * plane + columns[x[-np.arange(width)]]).ravel()
    chosen = np.flatnonzero(own <= mirror)
    chosen = chosen[np.argsort(own[chosen])]
    pairs = np.full((2, round_up(len(chosen), LANES)), -1, np.intp)
    pairs[:, : len(chosen)] = own[chosen], np.where(own == mirror, -1, mirror)[chosen]
    return np.hstack([half.reshape(-1, LANES) for half in pairs]), block
