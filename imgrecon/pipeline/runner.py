"""The one way in which a tile is restored, whether a thread or a Dask worker does it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from statistics import fmean
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from imgrecon.common.threads import SERIAL, ThreadPool
from imgrecon.common.units import saturate
from imgrecon.estimate.model import Group, Model
from imgrecon.estimate.saturation import down_weighted
from imgrecon.pipeline.cuts import tile_scene
from imgrecon.pipeline.output_loss import OutputLoss
from imgrecon.pipeline.plan import Plan
from imgrecon.pipeline.recording import Recorder
from imgrecon.pipeline.tiles import Tile
from imgrecon.solvers.base import Settings, Status
from imgrecon.solvers.blended import BlendedSolver


class Outcome(NamedTuple):
    """How a tile, or a whole image, ended."""

    weight: float
    iterations: int
    status: Status
    loss: OutputLoss = OutputLoss()


class _GroupRun:
    """Some channels of a tile, which are solved together."""

    def __init__(
        self, model: Model, plan: Plan, tile: Tile, group: Group, values: NDArray, pool: ThreadPool
    ) -> None:
        self._model, self.channels, options = model, group.channels, plan.options
        self.units = units = group.units[tile.frame]
        scene = tile_scene(plan, tile, values[group.channels])
        values, core, self.inner = scene.values, scene.core, scene.inner
        self._fill = None
        if model.fills is not None:
            fills = [fill for frame, fill in model.fills if frame == tile.frame]
            values, _, fill = plan.screen(values, fills, group.channels)
            self._fill = None if fill is None else fill[core]
        self._given = values[core]
        values, rise = model.levelled(values, units)
        self.rise = None if rise is None else rise[core] / units.scale
        """What the solution lacks of a sloping sky."""

        problem = model.problem(values, units, plan.setup.psf_of(group.channels), scene.boundary)
        if group.tolerance and model.weight and problem.clipped < math.inf:
            alpha, tolerance = model.weight * units.per_weight, group.tolerance / units.scale
            problem = down_weighted(problem, alpha, units.black, tolerance, plan.setup.extents)
        settings = Settings(
            model.weight, units.per_weight, options.schedule, options.tol, options.max_iter, core
        )
        if plan.varying is None:
            self.solver = options.solver(replace(problem, cut_axes=scene.cut_axes), settings, pool)
        else:
            problem = replace(problem, varying=plan.varying.at(*scene.places[1:]))
            self.solver = BlendedSolver(problem, settings, pool, options.solver)
        self.loss = OutputLoss()

    def values(self, x: NDArray) -> NDArray:
        """The core of a solution in the image's units, not yet in the output's type."""
        model, x = self._model, x[self.solver.settings.core]
        values = model.unrounded(x if self.rise is None else x + self.rise, self.units)
        if self._fill is not None:
            fill = model.setup.conversion.stored(self._fill)
            np.copyto(values, np.clip(fill, *model.bounds), where=~np.isnan(fill))
        self.loss = OutputLoss.of(model, self.units, self._given, values)
        return values


class TileRun:
    """Restores a tile's core from its window of `pixels`. `finish` it, then take `image`.

    `recorders` has one for each of the model's groups that has units for the frame, or none.
    """

    def __init__(
        self,
        model: Model,
        plan: Plan,
        tile: Tile,
        pixels: NDArray,
        mask: NDArray | None,
        pool: ThreadPool = SERIAL,
        recorders: Sequence[Recorder] = (),
    ) -> None:
        values, self._recorders = plan.values(pixels, mask)[0], recorders
        groups = [group for group in model.groups if tile.frame in group.units]
        self._runs = [_GroupRun(model, plan, tile, group, values, pool) for group in groups]
        self.solvers = [run.solver for run in self._runs]
        self._final: list[NDArray] = []
        self._denoiser, self._layout, self._dtype = (
            plan.options.denoiser,
            plan.layout,
            plan.output_dtype,
        )
        core = (slice(span.start - span.first, span.stop - span.first) for span in tile.spans)
        self._unobserved = pixels[:, *core] if len(groups) < len(model.groups) else None

    @property
    def ended(self) -> bool:
        return all(solver.status is not None for solver in self.solvers)

    @property
    def progress(self) -> float:
        return fmean([solver.progress for solver in self.solvers] or [1.0])

    @property
    def residual(self) -> float:
        return max((solver.residual for solver in self.solvers), default=0.0)

    def advance(self) -> None:
        for index, solver in enumerate(self.solvers):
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

    def values(self) -> NDArray:
        """The tile's core in the image's units. What was not observed at all stays as it was."""
        if self.ended and not self._final:
            self._final = self._final_solutions()
        solutions = self._final or [solver.solution() for solver in self.solvers]
        parts = [run.values(x) for run, x in zip(self._runs, solutions, strict=True)]
        if self._unobserved is None:
            return parts[0] if len(parts) == 1 else np.concatenate(parts)
        values = self._unobserved.astype(float)
        for run, part in zip(self._runs, parts, strict=True):
            values[run.channels] = part
        return values if self._dtype.kind == "f" else np.nan_to_num(values)

    def image(self) -> NDArray:
        """The same in the output's type."""
        return saturate(self.values(), self._dtype)

    def _final_solutions(self) -> list[NDArray]:
        if self._denoiser is None or not self._runs:
            return [solver.solution() for solver in self.solvers]
        from imgrecon.pipeline.denoising import refined

        units = [run.units for run in self._runs]
        return refined(self._denoiser, self._layout, self.solvers, units, self._runs[0].inner)

    @property
    def outcome(self) -> Outcome:
        return _joined(
            [
                Outcome(solver.weight, solver.iterations, solver.status or "stopped", run.loss)
                for run, solver in zip(self._runs, self.solvers, strict=True)
            ]
        )


def overall(plan: Plan, model: Model, outcomes: Sequence[Outcome]) -> Outcome:
    """The whole image's outcome. Gives notice if the output's type was too narrow."""
    outcome = _joined(outcomes)
    outcome.loss.report(plan.output_dtype)
    if model.weight_alone is None or plan.options.scheduled:
        return outcome
    return outcome._replace(weight=model.weight_alone)


def _joined(outcomes: Sequence[Outcome]) -> Outcome:
    """The most steps and the worst status of any."""
    if not outcomes:
        return Outcome(math.nan, 0, "converged")
    longest = max(outcomes, key=lambda outcome: outcome.iterations)
    statuses = {outcome.status for outcome in outcomes}
    worst_first: tuple[Status, ...] = ("stopped", "max_iter", "converged")
    status = next(status for status in worst_first if status in statuses)
    loss = OutputLoss(*map(sum, zip(*(each.loss for each in outcomes), strict=True)))
    return longest._replace(status=status, loss=loss)


def threads_go_across_tiles(plan: Plan, threads: int) -> bool:
    """With too few tiles, the threads share each step instead."""
    return len(plan.tiles) >= threads > 1
