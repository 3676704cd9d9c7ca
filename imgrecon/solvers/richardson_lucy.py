"""Richardson-Lucy with momentum. It has no prior: the number of steps is what holds the noise back.

With M the observed pixels, x⁺ = y·KᵀM(b/(Ky + background))/KᵀM1, where y is x carried on by
Nesterov's momentum. The division by KᵀM1 is the boundary of Bertero and Boccacci, "A simple method
for the reduction of boundary effects in the Richardson-Lucy approach to image deconvolution".
A lower bound on the scene joins the background, and is added again at the end.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from imgrecon.common.threads import SERIAL, ThreadPool
from imgrecon.model.problem import Problem
from imgrecon.solvers.base import Settings, Solver
from imgrecon.solvers.fill import without_holes
from imgrecon.transforms import Shape, fast_length, fourier
from imgrecon_kernels import richardson_lucy
from imgrecon_kernels.lanes import LANES

_LEAST_SEEN = 0.01  # share of a voxel's light that must reach the data, or it is taken to be dark
_LEAST_KEPT = 0.1  # share of x that the momentum leaves
_DARKEST, _NEGLIGIBLE = 1e-5, 1e-12  # of the mean: the transforms' rounding, and the least x
_LEAST_START = 0.01  # of the contrast
_THREADS_PAY_FROM = 2**18  # values on the grid


class RichardsonLucySolver(Solver):
    default_tol = 0.0
    has_own_schedule = True

    def __init__(self, problem: Problem, settings: Settings, pool: ThreadPool) -> None:
        super().__init__(problem, settings, pool)
        psf = problem.psf.clip(0)
        psf /= psf.sum(axis=(1, 2, 3), keepdims=True)
        self._margins, grid = _margins_and_grid(problem, psf)
        channels = len(problem.data)
        self._pool = pool if channels * math.prod(grid) >= _THREADS_PAY_FROM else SERIAL
        self._transform = transform = fourier(grid, problem.data.dtype, self._pool)
        self._field, self._response = transform.field(channels), transform.shared_response(psf)
        self._data, self._scaling, self._x, self._y = transform.pixels(4, channels)
        work, frame = self._field.pixels, problem.framed

        frame(work)[...] = 1 if problem.holes is None else ~problem.holes
        self._blur(adjoint=True)
        seen = transform.inside(work)
        lit = seen >= _LEAST_SEEN * seen.max(axis=(1, 2, 3), keepdims=True)
        lit &= seen > _DARKEST
        for axis, (n, (before, after)) in enumerate(zip(problem.frame, self._margins, strict=True)):
            lit.swapaxes(0, axis + 1)[n + after : grid[axis] - before] = False
        np.divide(1, seen, out=transform.inside(self._scaling), where=lit)

        counts = np.fmax(problem.data, 0, out=frame(self._data))
        self._background = problem.data_term.background + problem.box.low
        # The whole frame's mean is 1, so that all its tiles start alike.
        start = max(1 - self._background, _LEAST_START * problem.contrast)
        if problem.clipped < math.inf:
            np.negative(counts, out=counts, where=problem.data >= problem.clipped)
        np.multiply(lit, start, out=transform.inside(self._x))
        self._y[...] = work[...] = self._x
        self._moves = np.zeros((work.size // work.shape[-1], 2))

    def default_point(self, k: int) -> tuple[float, float]:
        return 0.0, 0.0

    def step(self, alpha: float, epsilon: float) -> float:
        work, run, n = self._field.pixels, self._pool.run, self.iterations
        self._blur(adjoint=False)
        background = self._background
        run(richardson_lucy.ratio, work.size // LANES, work, self._data, background, _DARKEST)
        self._blur(adjoint=True)
        points, limits = (self._x, self._y), (_LEAST_KEPT, _NEGLIGIBLE)
        arguments = work, self._scaling, points, (n - 1) / (n + 2), limits, self._moves
        run(richardson_lucy.update, len(self._moves), *arguments)
        moved, light = self._moves.sum(axis=0).tolist()
        return moved / (light or 1.0)

    def is_close_enough(self) -> bool:
        return self.iterations == self.settings.steps

    @property
    def progress(self) -> float:
        return max(super().progress, self.iterations / (self.settings.steps or math.inf))

    def solution(self) -> NDArray:
        problem = self.problem
        x = np.zeros((len(problem.data), *problem.grid), self._x.dtype)
        sides = list(zip(problem.frame, self._margins, strict=True))
        for corner in np.ndindex(2, 2, 2):
            part: Any = [
                slice(-before, None if before else 0) if back else slice(n + after)
                for back, (n, (before, after)) in zip(corner, sides, strict=True)
            ]
            x[:, *part] = self._transform.inside(self._x)[:, *part]
        if problem.holes is not None:
            # Deep in a hole the data say nothing, and black would look like a finding.
            unseen, scene = problem.framed(self._scaling) == 0, problem.framed(x)
            scene[...] = without_holes(np.where(unseen, math.nan, scene))
        x += problem.box.low
        return x

    def _blur(self, adjoint: bool) -> None:
        transform, field = self._transform, self._field
        transform.forward(field)
        transform.multiply(field.spectrum, field.spectrum, self._response, adjoint)
        transform.inverse(field)


def _margins_and_grid(problem: Problem, psf: NDArray) -> tuple[list[tuple[int, int]], Shape]:
    """How far before and after the frame the scene can be seen, and a grid with room for that.

    The faint rim of a wide PSF thus costs half as much as it does TV.
    """
    if problem.boundary == "periodic":
        return [(0, 0)] * 3, problem.frame
    margins, grid = [], []
    for axis, (n, k) in enumerate(zip(problem.frame, psf.shape[1:], strict=True), 1):
        profile = psf.sum(axis=tuple({1, 2, 3} - {axis})).max(axis=0)
        # A voxel sends the frame at most one tail of the profile, and the best one n entries.
        least = _LEAST_SEEN * np.convolve(profile, np.ones(min(n, k))).max()
        before = int(np.sum(profile[: k // 2 : -1].cumsum() >= least))
        after = int(np.sum(profile[: k // 2].cumsum() >= least))
        margins.append((before, after))
        grid.append(fast_length(n + max(before + k // 2, after + (k - 1) // 2)))
    return margins, tuple(grid)
