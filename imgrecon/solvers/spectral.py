"""The penalty-Tikhonov FBF iteration in a spectral metric. docs/method.md derives it."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from imgrecon.common.threads import SERIAL, ThreadPool
from imgrecon.model.problem import Problem
from imgrecon.solvers.data_blocks import data_block_for
from imgrecon.solvers.step_sizes import choose_steps
from imgrecon.transforms import Field, cosine, fourier
from imgrecon_kernels import duals, primal
from imgrecon_kernels.lanes import LANES

THETA = 3.0
"""The Lipschitz constant of the forward operator in the metric."""
RHO = 1.85
"""The relaxation. Any value below 2 converges, whatever THETA is."""
CALM_RHO, CALM_STEPS = 1.6, 4
"""At first the full relaxation overshoots."""
FIRST_DUAL = 0.5
"""The TV dual starts at this share of the one that belongs to the Tikhonov solution."""
_IMAGES_BESIDE_DUALS = 7


class SpectralFBF:
    """The state of one solve. A step costs two transforms, or four with the data as a dual.

    With `exact`, Kx = b is a constraint, and `alpha` only sets the size of the duals.
    """

    def __init__(
        self, problem: Problem, alpha: float, pool: ThreadPool = SERIAL, exact: bool = False
    ) -> None:
        self.problem, self._pool, self._exact = problem, pool, exact
        dtype, channels = problem.data.dtype, len(problem.data)
        self.transform = transform = (fourier if problem.wraps else cosine)(
            problem.grid, dtype, pool
        )
        axes = 3 if problem.grid[0] > 1 else 2
        further = problem.prior.further_fields(axes)
        transform.reserve(channels * (_IMAGES_BESIDE_DUALS + axes + further + problem.box.binds))
        self._work = transform.field(channels)
        self._gradient_dual = transform.pixels(axes, channels)
        self._further_dual = transform.pixels(further, channels)
        self._box_dual = transform.pixels(channels * problem.box.binds)
        self._stencil = duals.Stencil(problem.grid[2], problem.wraps, *problem.scales)

        self.retune(alpha)
        s, self._mu, self._taken = self.steps.prior, self.steps.data, 0
        self._block = block = data_block_for(problem, exact)(
            problem, transform, self._work.pixels, s, exact
        )
        self.noise_gain = block.start.gain
        self._spectra = primal.Spectra(
            block.x, transform.spectrum(channels), self._work.spectrum, block.other
        )
        self._laplacian = transform.laplacian(problem.scales)
        self._prior_spectrum = problem.prior.spectrum(self._laplacian)
        self._moves = np.empty((len(self._laplacian), LANES), dtype)
        pool.run(primal.begin, len(self._moves), self._spectra, self._laplacian, FIRST_DUAL * s)
        transform.last_axis(self._work.spectrum, True)

        self._high = problem.ceilings()
        self._ceilings = transform.pixels(0 if self._high is None else channels)
        if self._high is not None:
            transform.inside(self._ceilings)[...] = self._high

    def retune(self, alpha: float) -> None:
        """Fit the steps to another weight. The duals, stored over their steps, scale along."""
        self.steps = choose_steps(self.problem, alpha, self._exact)
        self._age = 0

    def step(
        self, alpha: float, epsilon: float = 0.0, look: Callable[[NDArray], None] | None = None
    ) -> float:
        """One step towards the central path's point (ε, β = 1/α); returns the RMS move.

        `look` is shown the extrapolation of x that the duals see.
        """
        transform, work, block = self.transform, self._work, self._block
        rho = CALM_RHO if self._taken < CALM_STEPS else RHO
        s, box = self.steps.prior, self.steps.box
        mu = self._mu
        if block.mode == primal.DUAL:
            self._age += 1
            self._mu = self.steps.data_after(self._age)
            # It may borrow the pixels, so it goes before they are filled.
            block.step(work.pixels, mu, rho)

        transform.inverse_partly(work)
        if look is not None:
            look(work.pixels)
        if block.mode == primal.BOUNDED:
            block.step(work.pixels, mu, rho)
        self._prior_and_box(alpha, rho)
        block.add_adjoint(work.pixels, mu / s)
        transform.forward_partly(work)

        data_step = 0.0 if block.mode == primal.DIRECT else mu
        steps = primal.Coefficients(
            s, box, data_step, mu / self._mu, alpha * epsilon, THETA**-2, rho
        )
        operators = (self._prior_spectrum, block.blur, block.mode, steps, transform.last_plan)
        self._pool.run(primal.primal_step, len(self._moves), self._spectra, *operators, self._moves)
        self._taken += 1
        size = len(work.pixels) * math.prod(self.problem.grid)
        return math.sqrt(float(self._moves.sum()) / (transform.energy * size))

    def _prior_and_box(self, alpha: float, rho: float) -> None:
        """Move their duals, and replace the pixels by Lᵀ of those, in units of the TV step."""
        problem, run, x = self.problem, self._pool.run, self._work.pixels
        s, box = self.steps.prior, self.steps.box
        rows, stencil = math.prod(problem.grid[:2]), self._stencil
        problem.prior.step_dual(x, self._further_dual, stencil, alpha / s, rho, self._pool)

        differences = stencil
        if not self._taken:
            z, y, across = ((1 + FIRST_DUAL) * scale for scale in problem.scales)
            differences = duals.Stencil(stencil.width, stencil.wraps, z, y, across)
        limits = duals.Limits(*problem.box, box / s)
        fields = (self._gradient_dual, self._box_dual, self._ceilings)
        if problem.grid[0] > 1:
            run(duals.gradient_step, rows, x, fields[0], differences, alpha / s, rho)
            run(duals.gather, rows, x, *fields, stencil, limits, rho)
        else:
            stencils = (differences, stencil)
            run(duals.step_and_gather, rows, x, fields, stencils, alpha / s, limits, rho)
            for first in self._pool.starts(rows):
                duals.gather(first, first + 1, x, *fields, stencil, limits, rho)
        problem.prior.add_adjoint(x, self._further_dual, stencil, self._pool)

    def residual(self) -> NDArray:
        """Kx − b on the frame. Needs a wrapping grid.

        For Gaussian noise that is the data's dual, which knows it long before Kx has settled.
        """
        block, transform = self._block, self.transform
        field = Field(self._work.pixels, self._spare_spectrum)
        transform.multiply(field.spectrum, block.x, block.start.response)
        transform.last_axis(field.spectrum, True)
        from_dual = block.mode == primal.DUAL and self.problem.data_term.quadratic
        if from_dual:
            np.subtract(block.other, field.spectrum, out=field.spectrum)
        transform.inverse_partly(field)
        values = self.problem.framed(field.pixels)
        if from_dual:
            return self._mu * values
        return values + self.problem.data_term.background - self.problem.data

    def solution(self, last: bool = False) -> NDArray:
        """The current x on the whole grid, within the bounds. No step may follow the `last`."""
        field = self._work if last else self.transform.field(len(self._block.x))
        field.spectrum[...] = self._block.x
        self.transform.inverse(field)
        x = self.transform.inside(field.pixels)
        if self.problem.box.binds:
            high = self.problem.box.high if self._high is None else self._high
            np.clip(x, self.problem.box.low, high, out=x)
        return x

    @cached_property
    def _spare_spectrum(self) -> NDArray:
        return self.transform.spectrum(len(self._block.x))
