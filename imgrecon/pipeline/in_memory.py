"""Carry out a plan on arrays in memory, with threads."""

from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from threading import Event, get_ident

from numpy.typing import NDArray

from imgrecon.common.threads import SERIAL, ThreadPool
from imgrecon.estimate.estimator import estimate
from imgrecon.estimate.survey import Survey
from imgrecon.pipeline.plan import Plan
from imgrecon.pipeline.progress import Abandoned, Meter
from imgrecon.pipeline.recording import Recorder
from imgrecon.pipeline.runner import Outcome, TileRun, overall, threads_go_across_tiles
from imgrecon.pipeline.tiles import Tile
from imgrecon.pipeline.watching import Step, Watch, asks_to_stop
from imgrecon.solvers.history import summarise
from imgrecon.transforms import recycling

_SEARCH_SHARE = 0.2  # of the progress bar


class ImageRun:
    """Estimates the model when it is made; `restore` then solves the tiles."""

    def __init__(
        self, plan: Plan, image: NDArray, mask: NDArray | None, watch: Watch, pool: ThreadPool
    ) -> None:
        self._plan, self._watch, self._tiles = plan, watch, plan.tiles
        self._image = plan.layout.arrange(image)
        self._mask = None if mask is None else plan.layout.arrange_mask(mask)
        self._truth = None if watch.truth is None else plan.layout.arrange(watch.truth)
        self._meter, self._abandoned = Meter(watch.progress, len(self._tiles)), Event()
        self._spares: dict[int, list[NDArray]] = defaultdict(list)
        across = threads_go_across_tiles(plan, pool.size)
        self._across, self._within = (pool, SERIAL) if across else (SERIAL, pool)

        blocks = plan.blocks
        surveys = (pool if len(blocks) > 1 else SERIAL).map(self._survey, blocks)
        searching = self._meter.stage(0, _SEARCH_SHARE)
        self.model = estimate(plan.setup, Survey.merge(surveys), pool, searching)
        if plan.options.searches:
            searching(1.0)  # only a walk along the central path reports by itself
        recorded = watch.history or watch.truth is not None
        self._recorders = {tile: self._recorders_of(tile) for tile in self._tiles if recorded}

    def restore(self) -> tuple[NDArray, Outcome]:
        if self._watch.callback is not None:
            return self._all_tiles_together(self._watch.callback)
        image, out = self._plan.empty_output()
        restore_into = partial(self._restore_tile, out)
        try:
            outcomes = [end for end in self._across.map(restore_into, self._tiles) if end]
        finally:
            # On Ctrl-C the other threads end within a step.
            self._abandoned.set()
        return image, overall(self._plan, self.model, outcomes)

    def start(self) -> NDArray:
        """The image from which the iteration sets out."""
        return self._assembled([self._begin(tile) for tile in self._tiles])

    def history(self) -> dict[str, NDArray]:
        records = [each.records for recorders in self._recorders.values() for each in recorders]
        return summarise(records, self._truth is not None) if records else {}

    def _windows(self, tile: Tile) -> tuple[NDArray, NDArray | None]:
        return tile.window(self._image), None if self._mask is None else tile.window(self._mask)

    def _survey(self, block: Tile) -> Survey:
        return self._plan.survey(block, *self._windows(block))

    def _recorders_of(self, tile: Tile) -> list[Recorder]:
        recorders = []
        for group in self.model.groups:
            if tile.frame not in group.units:
                continue
            pixels = self._image[tile.core][group.channels]
            truth = None if self._truth is None else self._truth[tile.core][group.channels]
            recorders.append(
                Recorder(self._plan, self.model, group.units[tile.frame], pixels, truth)
            )
        return recorders

    def _begin(self, tile: Tile) -> TileRun:
        pixels, mask = self._windows(tile)
        recorders = self._recorders.get(tile, ())
        return TileRun(self.model, self._plan, tile, pixels, mask, self._within, recorders)

    def _restore_tile(self, out: NDArray, tile: Tile) -> Outcome | None:
        """None if another tile has failed, whose error is the one to raise."""

        def report(share: float) -> None:
            if self._abandoned.is_set():
                raise Abandoned
            self._meter.tile(tile, share)

        with suppress(Abandoned), recycling(self._spares[get_ident()]):
            try:
                run = self._begin(tile).finish(report)
                out[self._plan.place_of(tile)] = run.image()
            except BaseException:
                self._abandoned.set()
                raise
            return run.outcome
        return None

    def _all_tiles_together(self, callback: Callable[[Step], object]) -> tuple[NDArray, Outcome]:
        """A callback sees the whole image at each step, so all tiles are alive at once."""
        runs = {tile: self._begin(tile) for tile in self._tiles}
        every, stopped = list(runs.values()), False

        def advance(tile: Tile) -> None:
            runs[tile].advance()
            self._meter.tile(tile, runs[tile].progress)

        while not stopped and (running := [tile for tile, run in runs.items() if not run.ended]):
            list(self._across.map(advance, running))
            iteration = runs[running[0]].outcome.iterations
            residual = max(run.residual for run in every)
            step = Step(iteration, residual, partial(self._assembled, every))
            stopped = asks_to_stop(callback(step))
        for solver in (solver for run in every for solver in run.solvers):
            solver.wrap_up()
        image = self._assembled(every)
        outcome = overall(self._plan, self.model, [run.outcome for run in every])
        return image, outcome._replace(status="stopped") if stopped else outcome

    def _assembled(self, runs: list[TileRun]) -> NDArray:
        image, out = self._plan.empty_output()
        for tile, run in zip(self._tiles, runs, strict=True):
            out[self._plan.place_of(tile)] = run.image()
        return image
