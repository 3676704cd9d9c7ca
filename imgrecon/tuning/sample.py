"""A crop on which weights are tried."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from imgrecon.model.box import Box
from imgrecon.model.data_terms import LeastSquares
from imgrecon.model.priors import PRIORS
from imgrecon.model.problem import Problem
from imgrecon.solvers.fbf import Iteration, begin
from imgrecon.solvers.margin import MarginFBF

# Fitted on simulated counts; docs/automatic.md says on which.
_COUNT_SHARE, _CONCENTRATION_POWER = 0.7, 2 / 3


class Sample(NamedTuple):
    """A crop as a problem, with α = weight·`per_weight`, that stands for a `share` of the image."""

    problem: Problem
    per_weight: float
    share: float
    scale: float
    """What the problem's 1 is worth, in a unit common to all samples."""
    zero: float
    """Where the image's 0 lies in the problem's units."""

    @property
    def unit(self) -> float:
        """The weight that is as large as the contrast."""
        return self.problem.contrast / self.per_weight

    @property
    def concentration(self) -> float:
        """The count where the typical photon lands, over the mean count: 1 for even light."""
        data = self.problem.data
        mean = float(np.nanmean(data))
        return float(np.nanmean(np.square(data))) / mean**2 if mean else 1.0

    def simplified(self, spots: bool = False) -> "Sample":
        """As least squares with plain TV and no box, where the same weight smooths as much."""
        problem = self.problem
        per_weight = self.per_weight / problem.prior.weight_for_same_smoothing
        if not problem.data_term.quadratic:
            per_weight *= self._count_at_detail(spots) or 1.0
        plain = replace(problem, data_term=LeastSquares(), prior=PRIORS["tv"], box=Box())
        return self._replace(problem=plain, per_weight=per_weight)

    def _count_at_detail(self, spots: bool) -> float:
        """The likelihood is least squares over the count. On a sky, that of the spots matters."""
        counts = self.problem.data[~np.isnan(self.problem.data)]
        mean = float(counts.mean())
        if not spots:
            return _COUNT_SHARE * mean * self.concentration**_CONCENTRATION_POWER
        heights = np.maximum(counts - mean, 0)
        return _COUNT_SHARE * float((counts * heights).sum()) / (float(heights.sum()) or 1.0)


class Walk:
    """One solve on its way along the central path. It shares nothing, so each can have a thread.

    It takes `first` steps at its first weight and `later` ones at each other; twice as many where
    the data term is a dual, which settles more slowly.
    """

    def __init__(self, problem: Problem, per_weight: float, first: int, later: int = 0) -> None:
        self._problem, self._per_weight = problem, per_weight
        self._first, self._later = first, later
        self._iteration: Iteration | None = None

    def to(self, weight: float) -> Iteration:
        alpha, starts = weight * self._per_weight, self._iteration is None
        if self._iteration is None:
            self._iteration = begin(self._problem, alpha)
        else:
            self._iteration.retune(alpha)
        steps = self._first if starts else self._later
        direct = isinstance(self._iteration, MarginFBF) and self._iteration.direct
        for _ in range(steps if direct else 2 * steps + starts):
            self._iteration.step(alpha)
        return self._iteration

    def picture_at(self, weight: float) -> NDArray:
        return self._problem.framed(self.to(weight).solution())
