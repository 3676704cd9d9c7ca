"""The penalty-Tikhonov FBF iteration with the scalar step, as published."""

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
from imgrecon_kernels.gradient import project

_SHARE_OF_LONGEST_STEP = 0.9


class PlainSolver(Solver):
    """Starts from the data, and answers with p, the point that respects the box."""

    default_tol = 0.0
    has_own_schedule = True
    tiles_large_images = False

    def __init__(self, problem: Problem, settings: Settings, pool: ThreadPool) -> None:
        super().__init__(problem, settings, pool)
        self._blur = problem.convolution()
        self._blur_norm_squared = self._blur.norm_squared()
        self._gradient_norm = 2 * math.hypot(*problem.active_scales)
        self._x = self._p = np.empty((len(problem.data), *problem.grid), problem.data.dtype)
        fill_grid(problem, self._x)
        self._y = np.zeros_like(problem.gradient(self._x))
        ceilings = problem.ceilings()
        self._high = problem.box.high if ceilings is None else ceilings

    @staticmethod
    def check(prior: Prior, data_term: type[DataTerm]) -> None:
        if type(prior) is not TotalVariation or not data_term.quadratic:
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
        x, y, beta = self._x, self._y, 1 / alpha
        lipschitz = self._gradient_norm + epsilon + beta * self._blur_norm_squared
        step = _SHARE_OF_LONGEST_STEP / lipschitz

        vx, vy = self._forward(x, y, epsilon, beta)
        p = np.clip(x - step * vx, self.problem.box.low, self._high)
        q = project((y - step * vy).reshape(-1, *x.shape[1:])).reshape(y.shape)
        vp, vq = self._forward(p, q, epsilon, beta)
        self._x, self._y, self._p = p + step * (vx - vp), q + step * (vy - vq), p
        return math.sqrt(np.square(self._x - x).mean()) / self.problem.contrast

    def solution(self) -> NDArray:
        return self._p

    def _forward(
        self, x: NDArray, y: NDArray, epsilon: float, beta: float
    ) -> tuple[NDArray, NDArray]:
        """V(x, y) = (Lᵀy + εx + βKᵀ(Kx − b), εy − Lx)."""
        problem = self.problem
        penalty = self._blur.adjoint(problem.misfit(self._blur(x)))
        primal = epsilon * x + beta * penalty - problem.divergence(y)
        return primal, epsilon * y - problem.gradient(x)


@cache
def _default_schedule() -> Schedule:
    """Our choice within the paper's conditions, since its experiment states no schedule."""
    from imgrecon.splitting import PowerSchedule

    return PowerSchedule(epsilon0=1e-3, beta0=1e3, r=0.1, s=0.2)
