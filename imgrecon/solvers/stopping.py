"""When a solve may end. docs/method.md gives both rules."""

import math

import numpy as np
from numpy.typing import NDArray

from imgrecon import fitted
from imgrecon.fitted.network import evaluate
from imgrecon.model.priors import PRIORS
from imgrecon.solvers.spectral import SpectralFBF

# These define what `tol` means. They model the minimiser's own error, in units of the default tol.
_ERROR, _POWER, _LEAST_ERROR, _MOST_ERROR = 4.2, 1.2, 0.02, 1.5
_USUAL_STEPS = 20
# Pixels in the active set converge slowly, so a small move understates their distance.
_ACTIVE_SET_SLOWDOWN = 3.0

FITTED_STEPS = range(5, 49)
"""Those after which the fitted stop is asked. Before them ε is not 0."""
_SAMPLED_ROWS = 24
_TINY = 1e-8


def residual(iteration: SpectralFBF, moves: list[float]) -> float:
    """The normalised fixed-point residual: the distance to the minimiser, over its own error."""
    problem = iteration.problem
    error = min(max(_ERROR * iteration.scaled_gain**_POWER, _LEAST_ERROR), _MOST_ERROR)
    slowdown = 1 + _ACTIVE_SET_SLOWDOWN * sum(problem.active_set[:2])
    return math.sqrt(len(moves) / _USUAL_STEPS) * moves[-1] * slowdown / (problem.contrast * error)


class FittedStop:
    """Predicts from the moves how many dB the result may still differ from the minimiser's."""

    def __init__(self, iteration: SpectralFBF, alpha: float) -> None:
        problem, self._contrast = iteration.problem, iteration.problem.contrast
        rows = problem.data[
            :, :: problem.frame[0] // 4 + 1, :: problem.frame[1] // _SAMPLED_ROWS + 1
        ]
        slopes = np.abs(np.diff(rows)).ravel() / self._contrast
        slopes = np.append(slopes[slopes >= 0], 0)
        roots = np.sqrt(slopes)
        sizes = [
            alpha / self._contrast,
            iteration.scaled_gain,
            iteration.steps.box / iteration.steps.prior + 0.01,
            problem.mean_power,
            self._contrast,
            min(len(problem.data), 4),
            min(math.prod(problem.grid) / math.prod(problem.frame), 8),
            *(total / len(slopes) for total in (roots.sum(), slopes.sum(), slopes @ slopes)),
        ]
        shares = [*problem.active_set[:2], 1 - len(slopes) / (rows.size + 1)]
        flags = [
            iteration.direct,
            problem.data_term.shift_invariant,
            problem.weights is None,
            problem.frame[0] > 1,
            problem.frame[1] > 1,
            problem.prior == PRIORS["tv"],
            type(iteration) is SpectralFBF,
        ]
        logarithms = [math.log10(size + _TINY) for size in sizes]
        self.features = np.array([*logarithms, *map(math.sqrt, shares), *flags])

    def row(self, moves: list[float]) -> NDArray:
        """The features of the last step, each about 1 in size."""
        places = 0, 1, len(moves) // 2, -3, -2, -1
        *earlier, last = (math.log10(moves[at] / self._contrast + _TINY) for at in places)
        return np.array([math.log(len(moves) / 12), last + 3, *(2 * (e - last) for e in earlier)])

    def allows(self, moves: list[float]) -> bool:
        if len(moves) not in FITTED_STEPS:
            return False
        numbers = fitted.load("stop")
        gap = evaluate(numbers, "gap", self.features, self.row(moves)[None])[0, 0]
        return bool(gap < numbers["most_gap"])
