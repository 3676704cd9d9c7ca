"""The data term as a dual block on the frame, for holes, weights, clipping and photon counts."""

import math

import numpy as np
from numpy.typing import NDArray

from imgrecon.model.problem import Problem
from imgrecon.transforms import Field, Transform
from imgrecon_kernels import data_term


class FrameDual:
    """Turns the last Kx into the blurred image B that the next x is to fit.

    It does not act in the `unseen` bands, where `BandSolver` solves for B.
    """

    def __init__(
        self, problem: Problem, transform: Transform, unseen: NDArray, exact: bool, step: float
    ) -> None:
        self._problem, self._transform, self._step, self._rho = problem, transform, step, 1.0
        self._kind = data_term.EXACT if exact else problem.data_term.kernel_kind
        self._observed = transform.observed(problem.data, problem.weights)
        start = np.where(unseen, *np.array([math.nan, 0], problem.data.dtype))
        shape = (len(problem.data), *problem.grid)
        self._dual = transform.arranged_data(np.broadcast_to(start, shape))

    def step(self, target: Field, step: float, rho: float) -> None:
        """`target` has a partial spectrum: Kx before, and B after."""
        levels = self._problem.data_term.background, self._problem.clipped
        term = data_term.Term(self._kind, step, *levels, rho, self._rho, self._step / step)
        self._transform.new_target(target, self._observed, self._dual, term)
        self._step, self._rho = step, rho

    def residual(self, blurred: NDArray) -> NDArray:
        """Kx − b on the frame, given Kx there.

        For least squares it is read off the dual, which converges long before Kx does.
        """
        problem = self._problem
        if not problem.data_term.dual_is_misfit:
            return blurred + problem.data_term.background - problem.data
        relaxed = problem.framed(self._transform.natural_data(self._dual))
        dual = self._step * (relaxed + (self._rho - 1) * blurred)
        return problem.misfit_from_dual(dual, blurred)
