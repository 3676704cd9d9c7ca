"""The dual blocks of the prior and the box, which a step moves in pixels."""

import math

import numpy as np
from numpy.typing import NDArray

from imgrecon.model.problem import Problem
from imgrecon.transforms import Shape, Transform
from imgrecon_kernels import duals


class PriorDuals:
    """Each dual is stored divided by its step, so it stays valid when the weight changes."""

    def __init__(
        self, problem: Problem, transform: Transform, support: Shape | None = None
    ) -> None:
        self._problem, self._pool = problem, transform.pool
        channels, axes = len(problem.data), len(problem.active_scales)
        depth, height, width = support or problem.grid
        self._stencil = duals.Stencil(
            problem.grid[2], problem.wraps, *problem.scales, (depth, height, width)
        )
        self._gradient = transform.pixels(axes, channels)
        self._further = transform.pixels(problem.prior.further_fields(axes), channels)
        self._box = transform.pixels(channels * problem.box.binds)
        self._high = problem.ceilings()
        self._ceilings = transform.pixels(0 if self._high is None else channels)
        if self._high is not None:
            transform.inside(self._ceilings)[...] = self._high

    @staticmethod
    def images(problem: Problem) -> int:
        """How many images of one channel the duals take."""
        axes = len(problem.active_scales)
        return len(problem.data) * (axes + problem.prior.further_fields(axes) + problem.box.binds)

    def step(self, x: NDArray, radius: float, box_step: float, rho: float) -> None:
        """Add Lx to the duals, project and relax them, and replace x by Lᵀ of them.

        `box_step` and the result are in units of TV's step.
        """
        problem, pool, stencil = self._problem, self._pool, self._stencil
        problem.prior.step_dual(x, self._further, stencil, radius, rho, pool)

        rows, limits = math.prod(problem.grid[:2]), duals.Limits(*problem.box, box_step)
        fields = (self._gradient, self._box, self._ceilings)
        if problem.grid[0] > 1:
            pool.run(duals.gradient_step, rows, x, self._gradient, stencil, radius, rho)
            pool.run(duals.gather, rows, x, *fields, stencil, limits, rho)
        else:
            pool.run(duals.step_and_gather, rows, x, fields, stencil, radius, limits, rho)
            for first in pool.starts(rows):
                duals.gather(first, first + 1, x, *fields, stencil, limits, rho)
        problem.prior.add_adjoint(x, self._further, stencil, pool)

    def clipped(self, x: NDArray) -> NDArray:
        """x on the grid, brought into the box in place."""
        low, high = self._problem.box
        if self._problem.box.binds:
            np.clip(x, low, high if self._high is None else self._high, out=x)
        return x
