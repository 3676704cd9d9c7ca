"""The one way in which a tile is restored, whether a thread or a Dask worker does it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from imgrecon.common.threads import SERIAL, ThreadPool
from imgrecon.common.units import saturate
from imgrecon.pipeline.calibration import Calibration
from imgrecon.pipeline.cuts import tile_scene
from imgrecon.pipeline.overflow import notify_overflow, overflowing
from imgrecon.pipeline.plan import Plan
from imgrecon.pipeline.recording import Recorder
from imgrecon.pipeline.sampling import Group
from imgrecon.pipeline.tiles import Tile
from imgrecon.solvers.base import Settings, Status
from imgrecon.solvers.blended import BlendedSolver
from imgrecon.tuning.lights import calmed


class Outcome(NamedTuple):
    """How a tile, or a whole image, ended."""

    weight: float
    iterations: int
    status: Status
    overflow: int = 0
    """How many pixels the output's type cut off, if that matters."""


class _GroupRun:
    """Some channels of a tile, which are solved together."""

    def __init__(
        self,
        calibration: Calibration,
        plan: Plan,
        tile: Tile,
        group: Group,
        values: NDArray,
        pool: ThreadPool,
    ) -> None:
        self._conversion = conversion = calibration.conversion
        self.units, options = group.units[tile.frame], conversion.options
        scene = tile_scene(plan, tile, values[group.channels])
        values, core, self.inner = scene.values, scene.core, scene.inner
        self._fill = None
        if options.looks_for("outliers"):
            fills = calibration.fills.get(tile.frame, ())
            values, _, fill = plan.screen(values, fills, group.channels)
            self._fill = None if fill is None else fill[core]
        self._given = values[core]
        values, rise = conversion.levelled(values, self.units)
        self.rise = None if rise is None else rise[core] / self.units.scale
        """What the solution lacks of a sloping sky."""

        units, weight = self.units, None if options.weight == "auto" else float(options.weight)
        psf = plan.psf_of(group.channels)
        problem = conversion.problem(values, units, psf, scene.boundary, plan.scales)
        if group.tolerance and weight and problem.clipped < math.inf:
            alpha, tolerance = weight * units.per_weight, group.tolerance / units.scale
            problem = calmed(problem, alpha, units.black, tolerance, plan.extents)
        settings = Settings(
            weight,
            units.per_weight,
            options.schedule,
            options.tol,
            options.max_iter,
            core,
        )
        if plan.varying is None:
            self.solver = options.solver(problem, settings, pool)
        else:
            problem = replace(problem, varying=plan.varying.at(*scene.places[1:]))
            self.solver = BlendedSolver(problem, settings, pool, options.solver)
        self.overflow = 0

    def image(self, x: NDArray) -> NDArray:
        conversion, x = self._conversion, x[self.solver.settings.core]
        values = conversion.unrounded(x if self.rise is None else x + self.rise, self.units)
        if self._fill is not None:
            fill = conversion.stored(self._fill)
            np.copyto(values, np.clip(fill, *conversion.range), where=~np.isnan(fill))
        self.overflow = overflowing(conversion, self._given, values)
        return saturate(values, conversion.output_dtype)


class TileRun:
    """Restores a tile's core from its window of `pixels`. `finish` it, then take `image`.

    `recorders` has one for each of the calibration's groups, or none.
    """

    def __init__(
        self,
        calibration: Calibration,
        plan: Plan,
        tile: Tile,
        pixels: NDArray,
        mask: NDArray | None,
        pool: ThreadPool = SERIAL,
        recorders: Sequence[Recorder] = (),
    ) -> None:
        values = plan.conversion.values(pixels, mask)[0]
        groups, self._recorders = calibration.groups, recorders
        self._runs = [_GroupRun(calibration, plan, tile, group, values, pool) for group in groups]
        self._solvers = [run.solver for run in self._runs]
        self._denoiser, self._layout = plan.options.denoiser, plan.layout

    @property
    def ended(self) -> bool:
        return all(solver.status is not None for solver in self._solvers)

    @property
    def progress(self) -> float:
        return sum(solver.progress for solver in self._solvers) / len(self._solvers)

    @property
    def residual(self) -> float:
        return max(solver.residual for solver in self._solvers)

    def advance(self) -> None:
        for index, solver in enumerate(self._solvers):
            if solver.status is None:
                solver.advance()
                if self._recorders:
                    self._recorders[index].record(solver, self._runs[index].rise)

    def finish(self, report: Callable[[float], None] | None = None) -> "TileRun":
        """`report` gets the share done after each step, and may raise to abandon the tile."""
        while not self.ended:
            self.advance()
            if report is not None:
                report(self.progress)
        return self

    def image(self) -> NDArray:
        """The tile's core, in the output's type."""
        solutions = self._final if self.ended else [solver.solution() for solver in self._solvers]
        parts = [run.image(x) for run, x in zip(self._runs, solutions, strict=True)]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    @cached_property
    def _final(self) -> list[NDArray]:
        if self._denoiser is None:
            return [solver.solution() for solver in self._solvers]
        from imgrecon.pipeline.denoising import refined

        units = [run.units for run in self._runs]
        return refined(self._denoiser, self._layout, self._solvers, units, self._runs[0].inner)

    @property
    def outcome(self) -> Outcome:
        return _joined(
            [
                Outcome(solver.weight, solver.iterations, solver.status or "stopped", run.overflow)
                for run, solver in zip(self._runs, self._solvers, strict=True)
            ]
        )


def overall(plan: Plan, calibration: Calibration, outcomes: Sequence[Outcome]) -> Outcome:
    """The whole image's outcome. Gives notice if the output's type was too narrow."""
    outcome = _joined(outcomes)
    notify_overflow(plan.output_dtype, outcome.overflow)
    if calibration.weight_alone is None or plan.options.scheduled:
        return outcome
    return outcome._replace(weight=calibration.weight_alone)


def _joined(outcomes: Sequence[Outcome]) -> Outcome:
    """The most steps and the worst status of any."""
    longest = max(outcomes, key=lambda outcome: outcome.iterations)
    statuses = {outcome.status for outcome in outcomes}
    worst_first: tuple[Status, ...] = ("stopped", "max_iter", "converged")
    status = next(status for status in worst_first if status in statuses)
    return longest._replace(status=status, overflow=sum(each.overflow for each in outcomes))


def threads_go_across_tiles(plan: Plan, threads: int) -> bool:
    """With too few tiles, the threads share each step instead."""
    return len(plan.tiles) >= threads > 1
