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
from imgrecon.pipeline.finishing import at_resolution, debiased
from imgrecon.pipeline.misfit import report_unexplained, unexplained
from imgrecon.pipeline.output_loss import OutputLoss
from imgrecon.pipeline.plan import Plan
from imgrecon.pipeline.recording import Recorder
from imgrecon.pipeline.tiles import Tile
from imgrecon.solvers.base import Settings, Status
from imgrecon.solvers.blended import BlendedSolver
from imgrecon.solvers.identity import IdentitySolver

_LARGE_TILE, _LARGE_VOLUME = 2**21, 2**24  # values


class Outcome(NamedTuple):
    """How a tile, or a whole image, ended."""

    weight: float
    iterations: int
    status: Status
    loss: OutputLoss = OutputLoss()
    unexplained: float = 0.0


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
        )._replace(steps=model.steps)
        self._resolution = plan.resolution
        # Beyond the image's edge a tile holds a gap and the opposite edge.
        self._smoothed = () if plan.boundary == "periodic" else scene.inner
        if plan.varying is None:
            method = IdentitySolver if IdentitySolver.suits(problem, settings) else model.solver
            self.solver = method(replace(problem, cut_axes=scene.cut_axes), settings, pool)
        else:
            problem = replace(problem, varying=plan.varying.at(*scene.places[1:]))
            self.solver = BlendedSolver(problem, settings, pool, model.solver)
        self.loss, self.unexplained = OutputLoss(), 0.0
        # A given weight or stop may be meant to leave much unexplained.
        is_chosen = options.counts_steps or (options.searches and plan.layout.dimensions == 3)
        self._checks_fit = is_chosen and options.strength <= 1 and options.max_iter is None

    def finished(self, x: NDArray) -> NDArray:
        problem, penalty = self.solver.problem, self.units.l1_penalty / self.units.scale
        if self._checks_fit:
            self.unexplained = unexplained(problem, x, self.solver.settings.core)
        x = debiased(problem, x, penalty) if penalty else x
        if any(self._resolution):
            return at_resolution(problem, x, self._resolution, self._smoothed)
        return x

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
                    run, x = self._runs[index], solver.solution()
                    shown = x if solver.status is None else run.finished(x)
                    self._recorders[index].record(solver, x, shown, run.rise)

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
            pairs = zip(self._runs, self._final_solutions(), strict=True)
            self._final = [run.finished(x) for run, x in pairs]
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
                Outcome(s.weight, s.iterations, s.status or "stopped", run.loss, run.unexplained)
                for run, s in zip(self._runs, self.solvers, strict=True)
            ]
        )


def overall(plan: Plan, model: Model, outcomes: Sequence[Outcome]) -> Outcome:
    """The whole image's outcome. Gives notice of a poor fit, or too narrow an output type."""
    outcome = _joined(outcomes)
    if outcome.unexplained:
        report_unexplained(outcome.unexplained)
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
    most = max(outcome.unexplained for outcome in outcomes)
    return longest._replace(status=status, loss=loss, unexplained=most)


def threads_go_across_tiles(plan: Plan, threads: int) -> bool:
    """With too few tiles, or with too large ones to hold several, they share each step instead."""
    sides = (max(span.last - span.first for span in spans) for spans in plan.spans)
    most = _LARGE_TILE if plan.layout.dimensions == 2 else _LARGE_VOLUME
    is_large = plan.layout.channels * math.prod(sides) > most
    return len(plan.tiles) >= threads > 1 and not is_large
