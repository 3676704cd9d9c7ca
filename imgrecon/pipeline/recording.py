"""The history of one tile, in the user's units."""

import math

import numpy as np
from numpy.typing import NDArray

from imgrecon.estimate.model import Model, Units
from imgrecon.pipeline.plan import Plan
from imgrecon.solvers.base import Solver
from imgrecon.solvers.history import Record
from imgrecon_kernels.distance import squared_distance


class Recorder:
    """`pixels` and `truth` are the tile's core, in the image's units."""

    def __init__(
        self, plan: Plan, model: Model, units: Units, pixels: NDArray, truth: NDArray | None
    ) -> None:
        self._plan, self._units = plan, units
        self.records: list[Record] = []
        self._error = None if truth is None else _SquaredError(model, units, truth)
        self._error_before = 0.0
        if truth is not None:
            # A pixel that is not finite counts as black in the input's error.
            given = np.nan_to_num(pixels.astype(float), nan=0.0, posinf=0.0, neginf=0.0)
            self._error_before = float(np.square(given - truth).sum())

    def record(self, solver: Solver, x: NDArray, shown: NDArray, rise: NDArray | None) -> None:
        """`shown` is what a result would make of `x`. Its core lacks the `rise` of a sky."""
        core, conversion = solver.settings.core, self._plan.conversion
        error = 0.0
        if self._error is not None:
            error = self._error(shown[core] if rise is None else shown[core] + rise)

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


class _SquaredError:
    """‖image − truth‖² in the image's units, for a solution in the solver's."""

    def __init__(self, model: Model, units: Units, truth: NDArray) -> None:
        self._model, self._units, self._truth = model, units, truth
        # Except through linear light, the way back is a scaling and a clip. The truth then goes
        # to the solver's units once, and each step takes a single pass.
        self._is_scaling = not model.setup.options.linear
        if self._is_scaling:
            limits = model.unrounded(np.array([-math.inf, math.inf]), units)
            self._low, self._high = ((limits - units.offset) / units.scale).tolist()
            scaled = np.subtract(truth, units.offset, dtype=float) / units.scale
            self._truth = np.ascontiguousarray(scaled, model.setup.conversion.precision)

    def __call__(self, x: NDArray) -> float:
        if not self._is_scaling:
            return float(np.square(self._model.unrounded(x, self._units) - self._truth).sum())
        if x.dtype != self._truth.dtype or x.strides[-1] != x.itemsize:
            x = np.ascontiguousarray(x, self._truth.dtype)
        return self._units.scale**2 * squared_distance(x, self._low, self._high, self._truth)
