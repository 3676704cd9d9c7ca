"""The penalty-Tikhonov FBF iteration with the scalar step, as published."""

import math

import numpy as np
from numpy.typing import NDArray

from imgrecon.model.problem import Problem
from imgrecon.solvers.fill import fill_grid
from imgrecon_kernels.gradient import project

_SHARE_OF_LONGEST_STEP = 0.9


class PlainFBF:
    """Starts from the data, and answers with p, the point that respects the box."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self._blur = problem, problem.convolution()
        self._blur_norm_squared = self._blur.norm_squared()
        self._gradient_norm = 2 * math.hypot(*problem.active_scales)
        self._x = self._p = np.empty((len(problem.data), *problem.grid), problem.data.dtype)
        fill_grid(problem, self._x)
        self._y = np.zeros_like(problem.gradient(self._x))
        ceilings = problem.ceilings()
        self._high = problem.high if ceilings is None else ceilings

    def retune(self, alpha: float) -> None:
        """The step follows from ε and β alone."""

    def step(self, alpha: float, epsilon: float) -> float:
        """One step with β = 1/α; returns the RMS move."""
        x, y, beta = self._x, self._y, 1 / alpha
        lipschitz = self._gradient_norm + epsilon + beta * self._blur_norm_squared
        step = _SHARE_OF_LONGEST_STEP / lipschitz

        vx, vy = self._forward(x, y, epsilon, beta)
        p = np.clip(x - step * vx, self.problem.low, self._high)
        q = project((y - step * vy).reshape(-1, *x.shape[1:])).reshape(y.shape)
        vp, vq = self._forward(p, q, epsilon, beta)
        self._x, self._y, self._p = p + step * (vx - vp), q + step * (vy - vq), p
        return math.sqrt(np.square(self._x - x).mean())

    def solution(self, last: bool = False) -> NDArray:
        return self._p

    def _forward(
        self, x: NDArray, y: NDArray, epsilon: float, beta: float
    ) -> tuple[NDArray, NDArray]:
        """V(x, y) = (Lᵀy + εx + βKᵀ(Kx − b), εy − Lx)."""
        problem = self.problem
        penalty = self._blur.adjoint(problem.misfit(self._blur(x)))
        primal = epsilon * x + beta * penalty - problem.divergence(y)
        return primal, epsilon * y - problem.gradient(x)
