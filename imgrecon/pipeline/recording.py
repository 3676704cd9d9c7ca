"""The history of one tile, in the user's units."""

import math

import numpy as np
from numpy.typing import NDArray

from imgrecon.pipeline.plan import Plan
from imgrecon.pipeline.units import Units
from imgrecon.solvers.base import Solver
from imgrecon.solvers.history import Record


class Recorder:
    """`pixels` and `truth` are the tile's core, in the image's units."""

    def __init__(self, plan: Plan, units: Units, pixels: NDArray, truth: NDArray | None) -> None:
        self._plan, self._units, self._truth = plan, units, truth
        self.records: list[Record] = []
        self._error_before = 0.0
        if truth is not None:
            # A pixel that is not finite counts as black in the input's error.
            given = np.nan_to_num(pixels.astype(float), nan=0.0, posinf=0.0, neginf=0.0)
            self._error_before = float(np.square(given - truth).sum())

    def record(self, solver: Solver) -> None:
        x, core, conversion = solver.solution(), solver.settings.core, self._plan.conversion
        error = 0.0
        if self._truth is not None:
            error = float(np.square(conversion.unrounded(x[core], self._units) - self._truth).sum())

        # An untiled objective includes the prior on the margin.
        terms = solver.terms(x, core if self._plan.tiled else (slice(None),) * 4)
        unit = self._units.scale / conversion.full_scale
        self.records.append(
            Record(
                data_term=unit**solver.problem.data_term.degree * terms.data_term,
                misfit_squared=unit**2 * terms.misfit_squared,
                tv=unit * terms.tv,
                prior=unit * terms.prior,
                error_before=self._error_before,
                error=error,
                fixed_point=solver.residual,
                epsilon=solver.epsilon,
                beta=1 / solver.weight if solver.weight else math.inf,
            )
        )
