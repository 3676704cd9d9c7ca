"""A varying blur, as overlapping local problems with one PSF each, whose solutions are blended."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from imgrecon.common.threads import SERIAL, ThreadPool
from imgrecon.model.problem import Problem
from imgrecon.model.varying import around_frame
from imgrecon.solvers.base import Settings, Solver

_LEAST_HALO = 6


class _Window(NamedTuple):
    """Along one axis, the local problem sees first:last of the frame, which may wrap."""

    first: int
    last: int
    gaps: tuple[int, int]
    """Unobserved pixels before and after it, which keep a cut from being mirrored."""


class _Local(NamedTuple):
    solver: Solver
    sources: tuple[NDArray, ...]
    """Rows and columns of its own grid."""
    targets: tuple[NDArray, ...]
    """The same in the whole grid."""
    shares: tuple[NDArray, ...]


class BlendedSolver(Solver):
    """Blends the local solutions with the kernels' interpolation weights, so there is no seam.

    The errors of two neighbours, whose kernels are off in opposite ways, largely cancel.
    """

    default_tol = math.nan  # each local solver stops by itself

    def __init__(
        self, problem: Problem, settings: Settings, pool: ThreadPool, method: type[Solver]
    ) -> None:
        super().__init__(problem, settings, pool)
        assert problem.varying is not None
        self._pool, self._method, self._blur = pool, method, problem.varying
        self._locals = list(pool.map(self._local, self._blur.supports()))
        self._solvers = [local.solver for local in self._locals]

    def default_point(self, k: int) -> tuple[float, float]:
        return self._solvers[0].default_point(k)

    def step(self, alpha: float, epsilon: float) -> float:
        running = [solver for solver in self._solvers if solver.status is None]
        list(self._pool.map(self._method.advance, running))
        return max(solver.residual for solver in self._solvers)

    def advance(self) -> None:
        super().advance()
        statuses = {solver.status for solver in self._solvers}
        if None not in statuses:
            self.status = "max_iter" if "max_iter" in statuses else "converged"

    def wrap_up(self) -> None:
        for solver in self._solvers:
            solver.wrap_up()

    @property
    def progress(self) -> float:
        return sum(solver.progress for solver in self._solvers) / len(self._solvers)

    def solution(self) -> NDArray:
        x = np.zeros((len(self.problem.data), *self.problem.grid), self.problem.data.dtype)
        for solver, (rows, columns), targets, shares in self._locals:
            part = solver.solution().take(rows, 2).take(columns, 3)
            part *= np.outer(*shares)
            x[:, :, targets[0][:, None], targets[1]] += part
        return x

    def _local(self, support: tuple[int, int, slice, slice]) -> _Local:
        problem, (i, j, rows, columns) = self.problem, support
        psf = _trimmed(self._blur.kernels[i, j])
        windows = [self._window(part, axis, psf) for axis, part in ((1, rows), (2, columns))]
        mirrored = problem.boundary == "reflect" and self._on_frame(windows)
        if not mirrored:
            windows = [window._replace(gaps=(0, 0)) for window in windows]
        data = _cut(problem.data, windows, math.nan)
        weights = None if problem.weights is None else _cut(problem.weights, windows, 1.0)
        local = replace(
            problem,
            data=data,
            weights=weights,
            psf=psf[None, None],
            boundary="reflect" if mirrored else "unknown",
            complete=weights is None and bool(data.max() < problem.clipped),
            varying=None,
        )
        starts = [window.first - window.gaps[0] for window in windows]
        core = [
            slice(p.start - a, p.stop - a) for p, a in zip((rows, columns), starts, strict=True)
        ]
        settings = self.settings._replace(core=(slice(None), slice(None), *core))
        solver = self._method(local, settings, SERIAL)

        placements = (
            self._placement(local, axis, start, shares)
            for axis, start, shares in zip(
                (1, 2), starts, (self._blur.down[i], self._blur.across[j]), strict=True
            )
        )
        return _Local(solver, *zip(*placements, strict=True))

    def _window(self, support: slice, axis: int, psf: NDArray) -> _Window:
        length, reach = self.problem.frame[axis], psf.shape[axis - 1] // 2
        first, last = support.start - reach - _LEAST_HALO, support.stop + reach + _LEAST_HALO
        if self.problem.boundary != "periodic":
            first, last = max(first, 0), min(last, length)
        return _Window(first, last, (reach * (first > 0), reach * (last < length)))

    def _on_frame(self, windows: list[_Window]) -> bool:
        sizes = zip(windows, self.problem.frame[1:], strict=True)
        return any(window.first == 0 or window.last == length for window, length in sizes)

    def _placement(
        self, local: Problem, axis: int, start: int, shares: NDArray
    ) -> tuple[NDArray, NDArray, NDArray]:
        """Along one axis: from where, to where, and with which share a local solution goes."""
        places = around_frame(self.problem.frame[axis], self.problem.grid[axis])
        shares = shares[places.clip(0, len(shares) - 1)]
        targets = np.flatnonzero(shares)
        own = around_frame(local.frame[axis], local.grid[axis])
        sources = (places[targets] - start).clip(own.min(), own.max()) % len(own)
        return sources, targets, shares[targets].astype(local.data.dtype)


def _cut(values: NDArray, windows: list[_Window], fill: float) -> NDArray:
    """The windows' rows and columns of an array on the frame, with `fill` in their gaps."""
    for axis, window in enumerate(windows, 2):
        values = values.take(np.arange(window.first, window.last), axis, mode="wrap")
    gaps = [window.gaps for window in windows]
    return np.pad(values, [(0, 0), (0, 0), *gaps], constant_values=fill) if np.any(gaps) else values


def _trimmed(kernel: NDArray) -> NDArray:
    """Without the zeros that pad it to the size of the others; the centre stays."""
    centre = np.array(kernel.shape) // 2
    reaches = np.abs(np.argwhere(kernel) - centre).max(axis=0)
    return kernel[tuple(slice(c - r, c + r + 1) for c, r in zip(centre, reaches, strict=True))]
