"""When a solve may end. docs/method.md gives both rules."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from imgrecon import fitted
from imgrecon.fitted.network import with_features
from imgrecon.model.priors import PRIORS
from imgrecon.solvers.spectral import SpectralFBF

# These define what `tol` means. They model the minimiser's own error, in units of the default tol.
_ERROR, _POWER, _LEAST_ERROR, _MOST_ERROR = 4.2, 1.2, 0.02, 1.5
_USUAL_STEPS = 20
# Pixels in the active set converge slowly, so a small move understates their distance.
_ACTIVE_SET_SLOWDOWN = 3.0

ALLOWED = 0.05
"""In dB. The network gives the logarithm of a gap over this."""
FITTED_STEPS = range(5, 49)
"""Those after which the fitted stop is asked. Before them ε is not 0."""
_SAMPLED_ROWS, _LARGE = 24, 300**2
_TINY = 1e-8


def residual(iteration: SpectralFBF, move: float, steps: int) -> float:
    """The normalised fixed-point residual: the distance to the minimiser, over its own error."""
    problem = iteration.problem
    error = min(max(_ERROR * iteration.scaled_gain**_POWER, _LEAST_ERROR), _MOST_ERROR)
    slowdown = 1 + _ACTIVE_SET_SLOWDOWN * sum(problem.active_set[:2])
    return math.sqrt(steps / _USUAL_STEPS) * move * slowdown / (problem.contrast * error)


class FittedStop:
    """Predicts from the iterates how many dB the result may still differ from the minimiser's."""

    def __init__(self, iteration: SpectralFBF, alpha: float, allowed: float | None) -> None:
        """It keeps within 0.05 dB in all but a few cases, or within the `allowed` dB in most."""
        problem, self._contrast = iteration.problem, iteration.problem.contrast
        self._iteration, self._allowed = iteration, allowed
        self._gap: Callable[[NDArray], NDArray] | None = None
        self._seen: list[list[float]] = []
        rows = problem.data[
            :, :: problem.frame[0] // 4 + 1, :: problem.frame[1] // _SAMPLED_ROWS + 1
        ]
        differences = np.diff(rows) / self._contrast
        slopes, bends = (np.abs(each).ravel() for each in (differences, np.diff(differences)))
        slopes, bends = (np.append(each[each >= 0], 0) for each in (slopes, bends))
        sizes = [
            alpha / self._contrast,
            iteration.scaled_gain,
            iteration.steps.box / iteration.steps.prior + 0.01,
            problem.mean_power,
            self._contrast,
            min(len(problem.data), 4),
            min(math.prod(problem.grid) / math.prod(problem.frame), 8),
            min(problem.data[0].size, _LARGE),
            # A dot product would wake BLAS's threads, which then spin on the solver's cores.
            *(t.mean() for v in (slopes, bends) for t in (np.sqrt(v), v, v * v)),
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

    def observe(self, move: float) -> None:
        """Note the step just taken, as logarithms."""
        if len(self._seen) <= FITTED_STEPS[-1]:
            sizes = [move / self._contrast, *self._iteration.roughness().tolist()]
            self._seen.append([math.log10(size + _TINY**2) for size in sizes])

    def row(self) -> NDArray:
        """How the moves fall, where they happen, and how the iterate's texture changes."""
        seen, steps = self._seen, len(self._seen)
        move, slope, square, root, bend, energy, ragged, on_edges = last = seen[-1]
        row = [math.log(steps), move, slope, square / 2 - slope, 2 * root - slope, bend - slope]
        row += [energy / 2 - slope, ragged - energy, on_edges - energy - slope]
        row += [seen[at][0] - move for at in (0, 1, steps // 2, -3, -2)]
        # The factors only say where the changes turn from linear to logarithmic.
        for at, factor in ((0, 30), (steps // 2, 300), (-3, 125 * steps)):
            row += [math.asinh(factor * (last[n] - seen[at][n])) for n in range(1, 5)]
        return np.array(row)

    def allows(self) -> bool:
        if len(self._seen) not in FITTED_STEPS:
            return False
        numbers = fitted.load("stop")
        self._gap = self._gap or with_features(numbers, "gap", self.features)
        most = numbers["most_gap"] if self._allowed is None else math.log10(self._allowed / ALLOWED)
        return bool(self._gap(self.row()[None])[0, 0] < most)
