"""The penalty-Tikhonov FBF iteration in a spectral metric. docs/method.md derives it."""

import math

import numpy as np
from numpy.typing import NDArray

from imgrecon.restoration.fits import choose_fit
from imgrecon.restoration.problem import SECOND_ORDER_SHARE, Problem
from imgrecon.restoration.steps import choose_steps
from imgrecon.restoration.team import ALONE, Team
from imgrecon.restoration.transforms import Cosine, aligned_zeros, fourier
from imgrecon_kernels import duals, primal
from imgrecon_kernels.lanes import LANES

THETA = 3.0
"""The Lipschitz constant of the forward operator in the metric."""
RHO = 1.85
"""The relaxation. Any value below 2 converges, whatever THETA is."""


class SpectralFBF:
    """The state of one solve. A step costs two transforms, or four with the data as a dual.

    With `exact`, Kx = b is a constraint, and `alpha` only sets the size of the duals.
    """

    def __init__(
        self, problem: Problem, alpha: float, team: Team = ALONE, exact: bool = False
    ) -> None:
        self.problem, self._team, self._exact = problem, team, exact
        dtype, channels = problem.data.dtype, len(problem.data)
        self.transform = transform = (fourier if problem.wraps else Cosine)(
            problem.grid, dtype, team
        )
        self.retune(alpha)
        self._fit = choose_fit(problem, transform, self.steps.gradient, exact)
        self._mu = self.steps.data
        self._work = transform.field(channels)
        self._work.spectrum[...] = self._fit.x
        adjoint = transform.spectrum(channels)
        self._spectra = (self._fit.x, adjoint, self._work.spectrum, self._fit.other)
        self._laplacian = transform.laplacian(problem.scales)
        self._moves = aligned_zeros((len(self._laplacian), LANES), dtype)

        axes = 3 if problem.grid[0] > 1 else 2
        self._stencil = (problem.grid[2], problem.wraps, *problem.scales)
        self._gradient_dual = transform.pixels(axes, channels)
        if problem.second_order:
            self._hessian_dual = transform.pixels(axes * (axes + 1) // 2, channels)
        self._box_dual = transform.pixels(channels if problem.boxed else 0)
        self._high = problem.ceilings()
        self._ceilings = transform.pixels(0 if self._high is None else channels)
        if self._high is not None:
            transform.inside(self._ceilings)[...] = self._high

    def retune(self, alpha: float) -> None:
        """Fit the steps to another weight. The duals, stored over their steps, scale along."""
        self.steps = choose_steps(self.problem, alpha, self._exact)
        self._age = 0

    def step(self, alpha: float, epsilon: float = 0.0) -> float:
        """One step towards the central path's point (ε, β = 1/α); returns the RMS move."""
        problem, run, work, fit = self.problem, self._team.run, self._work, self._fit
        s, second, box = self.steps[:3]
        mu = self._mu
        if fit.mode == primal.DUAL:
            self._age += 1
            self._mu = self.steps.data_after(self._age)
        rows, stencil, x = math.prod(problem.grid[:2]), self._stencil, work.pixels

        self.transform.inverse(work)
        fit.step(work, mu, RHO)
        run(duals.gradient_step, rows, x, self._gradient_dual, stencil, alpha / s, RHO)
        if second:
            radius = SECOND_ORDER_SHARE * alpha / second
            run(duals.hessian_step, rows, x, self._hessian_dual, stencil, radius, RHO)

        limits = (problem.low, problem.high, box / s)
        fields = (self._gradient_dual, self._box_dual, self._ceilings)
        run(duals.gather, rows, x, *fields, stencil, limits, RHO)
        if second:
            run(duals.add_hessian_adjoint, rows, x, self._hessian_dual, stencil, second / s)
        fit.add_adjoint(x, mu / s)
        self.transform.forward(work)

        data_step = 0.0 if fit.mode == primal.DIRECT else mu
        steps = (s, second, box, data_step, mu / self._mu, alpha * epsilon, THETA**-2, RHO)
        operators = (self._laplacian, fit.blur, fit.mode, steps)
        run(primal.primal_step, len(self._moves), self._spectra, *operators, self._moves)
        size = len(x) * math.prod(problem.grid)
        return math.sqrt(float(self._moves.sum()) / (self.transform.energy * size))

    def residual(self) -> NDArray:
        """The data term's gradient on the frame, which is Kx − b for Gaussian noise.

        The dual, where there is one, knows it long before Kx has settled. Needs a wrapping grid.
        """
        fit, field = self._fit, self.transform.field(len(self._fit.x))
        self.transform.multiply(field.spectrum, fit.x, fit.response)
        if fit.mode == primal.DUAL:
            np.subtract(fit.other, field.spectrum, out=field.spectrum)
        self.transform.inverse(field)
        values = self.problem.framed(field.pixels)
        return self._mu * values if fit.mode == primal.DUAL else values - self.problem.data

    def solution(self) -> NDArray:
        """The current x on the whole grid, within the bounds."""
        field = self.transform.field(len(self._fit.x))
        field.spectrum[...] = self._fit.x
        self.transform.inverse(field)
        x = self.transform.inside(field.pixels)
        if self.problem.boxed:
            high = self.problem.high if self._high is None else self._high
            np.clip(x, self.problem.low, high, out=x)
        return x
