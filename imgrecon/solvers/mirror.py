"""A mirrored scene under an asymmetric PSF, whose blur no fast transform diagonalises.

It is solved as an unknown scene whose margin is constrained to mirror the frame.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from imgrecon.common.threads import SERIAL, ThreadPool
from imgrecon.model.box import Box
from imgrecon.model.convolution import folded
from imgrecon.model.problem import Problem
from imgrecon.model.varying import around_frame
from imgrecon.solvers.history import Region
from imgrecon.solvers.prior_duals import PriorDuals
from imgrecon.solvers.spectral import SpectralFBF
from imgrecon.solvers.step_sizes import Steps
from imgrecon.transforms import Transform

MIRROR_STEP = 2.5
"""The step of the constraint's dual over TV's."""


class MirroredDuals(PriorDuals):
    """The prior holds only in the frame, and the box's block also holds the mirror's constraint."""

    def __init__(self, problem: Problem, transform: Transform) -> None:
        super().__init__(replace(problem, box=Box()), transform, problem.frame)
        self._grid, self._frame, self._low = problem.grid, problem.frame, problem.box.low
        ceilings = problem.ceilings()
        self._top = problem.box.high if ceilings is None else problem.framed(ceilings)
        sizes = zip(problem.frame, problem.grid, strict=True)
        self._sources = [folded(around_frame(n, side), n, "reflect") for n, side in sizes]
        self._dual = np.zeros((len(problem.data), *problem.grid), problem.data.dtype)
        self._shares = 1 / self._summed(np.ones_like(self._dual[:1]))

    def step(self, x: NDArray, radius: float, box_step: float, rho: float) -> None:
        inside = x[..., : self._grid[2]]
        self._dual += inside
        nearest = self.clipped(self._summed(self._dual.copy()) * self._shares)
        nearest *= rho
        for axis, sources in enumerate(self._sources, 1):
            nearest = nearest.take(sources, axis) if len(sources) > 1 else nearest
        self._dual -= nearest
        super().step(x, radius, box_step, rho)
        inside += np.multiply(self._dual, box_step, out=nearest)

    def clipped(self, x: NDArray) -> NDArray:
        """The frame's part of x, brought into the box in place."""
        depth, height, width = self._frame
        x = x[:, :depth, :height, :width]
        return np.clip(x, self._low, self._top, out=x)

    def _summed(self, values: NDArray) -> NDArray:
        """Sum each pixel of the frame with all its mirror images. Overwrites `values`."""
        for axis, (sources, length) in enumerate(zip(self._sources, self._frame, strict=True), 1):
            lines = values.swapaxes(0, axis)
            for place in range(length, len(sources)):
                lines[sources[place]] += lines[place]
            values = lines[:length].swapaxes(0, axis)
        return values


class MirroredFBF(SpectralFBF):
    duals_type = MirroredDuals

    def __init__(
        self,
        problem: Problem,
        alpha: float,
        pool: ThreadPool = SERIAL,
        exact: bool = False,
        core: Region = (slice(None),) * 4,
        thorough: bool = False,
    ) -> None:
        # The prior looks one pixel past the frame, also along an axis that is not blurred.
        sizes = zip(problem.frame, problem.psf.shape[1:], strict=True)
        psf = np.pad(problem.psf, [(0, 0), *((int(n > 1 and k < 3),) * 2 for n, k in sizes)])
        unfolded = replace(problem, psf=psf, boundary="unknown")
        super().__init__(unfolded, alpha, pool, exact, core, thorough)

    def _steps_for(self, alpha: float) -> Steps:
        steps = super()._steps_for(alpha)
        return steps._replace(box=max(steps.box, MIRROR_STEP * steps.prior))
