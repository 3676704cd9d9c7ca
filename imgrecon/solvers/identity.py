"""With no blur and no weight, complete data are their own solution."""

import numpy as np
from numpy.typing import NDArray

from imgrecon.model.problem import Problem
from imgrecon.solvers.base import Settings, Solver
from imgrecon.solvers.fill import fill_grid


class IdentitySolver(Solver):
    default_tol = 0.0

    @staticmethod
    def suits(problem: Problem, settings: Settings) -> bool:
        is_plain = settings.weight == 0 and settings.schedule is None
        is_point = problem.psf[0].size == 1 and problem.varying is None
        return is_plain and is_point and problem.holes is None

    def default_point(self, k: int) -> tuple[float, float]:
        return 0.0, 0.0

    def step(self, alpha: float, epsilon: float) -> float:
        return 0.0

    def is_close_enough(self) -> bool:
        return True

    def solution(self) -> NDArray:
        problem = self.problem
        x = np.empty((len(problem.data), *problem.grid), problem.data.dtype)
        fill_grid(problem, x)
        x -= problem.data_term.background
        return x.clip(*problem.box, out=x)
