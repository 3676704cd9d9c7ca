"""The penalty-Tikhonov FBF iteration with the scalar step, as published.

Peypouquet, Qu and Staudigl, "Asymptotic Behavior of Penalty Dynamics for Constrained Variational
Inequalities", https://arxiv.org/abs/2503.03902. Section and equation numbers are those of the
version published in 2026.

Section 5.2.1 poses TV deblurring as the bilevel problem (41), and penalises it in (43). The step is
the discrete form, in Remark 4 of Section 3.2, of the system (FBF). Masks, weights, clipped pixels
and other boundaries are our extensions.
"""

import math
from functools import cache

import numpy as np
from numpy.typing import NDArray

from imgrecon.common.messages import keyword
from imgrecon.common.threads import ThreadPool
from imgrecon.model.data_terms import DataTerm
from imgrecon.model.priors import Prior, TotalVariation
from imgrecon.model.problem import Problem
from imgrecon.solvers.base import Schedule, Settings, Solver
from imgrecon.solvers.fill import fill_grid
from imgrecon.solvers.history import Region, Terms
from imgrecon.solvers.padded_rows import PaddedRows
from imgrecon.solvers.row_misfit import row_misfit
from imgrecon_kernels.plain import Step, correct, predict, variation

_SHARE_OF_LONGEST_STEP = 0.9
_SHARE_OF_ROUNDING = 1 / 16  # values below this fraction of the rounding error are flushed to zero


class PlainSolver(Solver):
    """Starts from the data, and answers with p, the point that respects the box."""

    default_tol = 0.0
    has_own_schedule = True
    tiles_large_images = False

    def __init__(self, problem: Problem, settings: Settings, pool: ThreadPool) -> None:
        super().__init__(problem, settings, pool)
        self._blur_norm_squared = problem.convolution().norm_squared()
        self._gradient_norm = 2 * math.hypot(*problem.active_scales)
        self._layout = layout = PaddedRows(problem)
        self._grid, self._misfit = layout.grid(), row_misfit(problem, layout)

        start, axes = np.empty(layout.shape, layout.dtype), len(problem.active_scales)
        fill_grid(problem, start)
        self._x, self._y = layout.scene(start), layout.zeros(axes)
        self._trial = layout.scene(start), layout.zeros(axes)
        self._spare, self._solution = layout.zeros(), layout.view(self._trial[0])

        ceilings = problem.ceilings()
        self._low, self._high = float(problem.box.low), layout.lines(1)
        self._high[:] = problem.box.high
        if ceilings is not None:
            self._high = layout.holding(ceilings, problem.box.high)
        rounding = float(np.finfo(layout.dtype).eps) * min(problem.contrast, 1.0)
        self._negligible = _SHARE_OF_ROUNDING * rounding

        self._region: Region | None = None
        self._misfit_squared = math.nan

    @staticmethod
    def check(prior: Prior, data_term: type[DataTerm]) -> None:
        if type(prior) is not TotalVariation or not data_term.has_lipschitz_gradient:
            model = keyword("prior", "tv") + " and " + keyword("noise", "gaussian")
            remedy = "; use " + keyword("method", "fbf")
            raise ValueError(keyword("method", "fbf-plain") + " only has " + model + remedy)

    @staticmethod
    def offset_and_scale(
        data_term: type[DataTerm], mean: float, spread: float, full_scale: float
    ) -> tuple[float, float]:
        """The published step is not invariant to scaling, so values stay fractions of white."""
        return 0.0, full_scale

    def default_point(self, k: int) -> tuple[float, float]:
        return self.scheduled_point(_default_schedule(), k)

    def step(self, alpha: float, epsilon: float) -> float:
        """(p, q) = Π(z − λVz) and z⁺ = (p, q) + λ(Vz − V(p, q)), for z = (x, y)."""
        beta, misfit = 1 / alpha, self._misfit
        # Lemma 3 and (13), with 1/η = ‖L‖ and 1/μ = ‖K‖². Weights of at most 1 keep the bound.
        lipschitz = self._gradient_norm + epsilon + beta * self._blur_norm_squared
        # Assumption 4: λ < 1/L.
        step = Step(_SHARE_OF_LONGEST_STEP / lipschitz, epsilon, beta)
        operator = self._grid, step, misfit.last_stencil, misfit.partial
        state = (self._x, self._y), self._trial, self._spare

        # Remark 4, first line, with V from (6) and the projections of Section 5.2.1.
        misfit.evaluate(self._x)
        predict(*operator, *state, self._low, self._high)
        # Remark 4, second line: the forward correction.
        self._misfit_squared = misfit.evaluate(self._trial[0])
        moved = correct(*operator, *state, self._negligible)
        self._x, self._spare = self._spare, self._x
        return math.sqrt(moved / self._solution.size) / self.problem.contrast

    def solution(self) -> NDArray:
        """A view, which the next step overwrites."""
        return self._solution

    def terms(self, x: NDArray, region: Region) -> Terms:
        """A step evaluates Kp − b anyway. Once a region is asked for, it sums the squares there."""
        if self.problem.weights is not None:  # that sum is unweighted
            return super().terms(x, region)
        p = self._trial[0]
        if region != self._region:
            self._region, self._counted = region, self._layout.marks(self._layout.shape, region)
            self._misfit.count(region)
            self._misfit_squared = self._misfit.evaluate(p)
        tv = variation(self._grid, p, *self._counted)
        return Terms(self._misfit_squared / 2, self._misfit_squared, tv, tv)


@cache
def _default_schedule() -> Schedule:
    """Our choice within the paper's conditions, since its experiment states no schedule."""
    from imgrecon.splitting import PowerSchedule

    return PowerSchedule(epsilon0=1e-3, beta0=1e3, r=0.1, s=0.2)
