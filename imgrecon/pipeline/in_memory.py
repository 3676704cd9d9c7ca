"""Carry out a job on arrays in memory, with threads."""

from collections.abc import Callable
from dataclasses import dataclass
from threading import Event

import numpy as np
from numpy.typing import NDArray

from imgrecon.api.result import Result, Status, Step
from imgrecon.common.threads import SERIAL, ThreadPool
from imgrecon.pipeline.plan import Calibration, Plan
from imgrecon.pipeline.runner import Solve
from imgrecon.pipeline.survey import Survey
from imgrecon.pipeline.tiles import Tile
from imgrecon.solvers.history import summarise

_SEARCH_SHARE = 0.2  # of the progress bar


@dataclass(frozen=True)
class Watch:
    """The keywords of `deblur` that observe a run. `truth` is in the image's units."""

    truth: NDArray | None = None
    history: bool = False
    callback: Callable[[Step], object] | None = None
    progress: Callable[[float], object] | None = None


class Run:
    def __init__(self, job: Plan, image: NDArray, mask: NDArray | None, watch: Watch) -> None:
        self._job, self._watch, self._tiles = job, watch, job.tiles
        self._image = job.layout.arrange(image)
        self._mask = None if mask is None else job.layout.arrange_mask(mask)
        self._truth = None if watch.truth is None else job.layout.arrange(watch.truth)
        self._records = watch.history or watch.truth is not None
        self._shares = [0.0] * len(self._tiles)
        self._done = 0.0
        self._abandoned = Event()

    def result(self, pool: ThreadPool) -> Result:
        job = self._job
        blocks = job.blocks
        surveys = (pool if len(blocks) > 1 else SERIAL).map(self._survey, blocks)
        self._calibration: Calibration = job.calibrate(Survey.merge(surveys), pool, self._searching)

        image = np.empty(job.layout.shape, job.output_dtype)
        stopped = False
        if self._watch.callback is None:
            solves = self._one_by_one(job.layout.arrange(image), pool)
        else:
            solves, stopped = self._in_step(self._watch.callback, pool)
            self._assemble(solves, image)

        longest = max(solves, key=lambda solve: solve.iterations)
        weight = self._calibration.weight
        if weight is None or job.options.schedule or job.options.method == "fbf-plain":
            weight = longest.weight
        unfinished = any(solve.status != "converged" for solve in solves)
        status: Status = "stopped" if stopped else "max_iter" if unfinished else "converged"
        history = {}
        if self._records:
            history = summarise([solve.records for solve in solves], self._truth is not None)
        return Result(image, weight, longest.iterations, status, history, job.psf_as_given)

    def _windows(self, tile: Tile) -> tuple[NDArray, NDArray | None]:
        return tile.window(self._image), None if self._mask is None else tile.window(self._mask)

    def _survey(self, block: Tile) -> Survey:
        return self._job.survey(block, *self._windows(block))

    def _begin(self, tile: Tile, pool: ThreadPool) -> Solve:
        solve = Solve(self._job, self._calibration, tile, *self._windows(tile), pool)
        if self._records:
            truth = None if self._truth is None else self._truth[tile.core]
            solve.keep_records(self._image[tile.core], truth)
        return solve

    def _pools(self, pool: ThreadPool) -> tuple[ThreadPool, ThreadPool]:
        """Threads go across tiles if there are enough of them, and else into each step."""
        return (pool, SERIAL) if len(self._tiles) >= pool.size > 1 else (SERIAL, pool)

    def _one_by_one(self, out: NDArray, pool: ThreadPool) -> list[Solve]:
        across, within = self._pools(pool)

        def restore(index: int) -> Solve:
            try:
                solve = self._begin(self._tiles[index], within)
                while solve.status is None and not self._abandoned.is_set():
                    self._advance(index, solve)
                out[self._tiles[index].core] = solve.image()
            except BaseException:
                self._abandoned.set()
                raise
            solve.release()
            return solve

        try:
            return list(across.map(restore, range(len(self._tiles))))
        finally:
            # On Ctrl-C the other threads end within a step.
            self._abandoned.set()

    def _in_step(
        self, callback: Callable[[Step], object], pool: ThreadPool
    ) -> tuple[list[Solve], bool]:
        """A callback sees the whole image at each step, so all tiles are alive together."""
        across, within = self._pools(pool)
        solves = [self._begin(tile, within) for tile in self._tiles]

        def snapshot() -> NDArray:
            return self._assemble(solves, np.empty(self._job.layout.shape, self._job.output_dtype))

        while running := [index for index, solve in enumerate(solves) if solve.status is None]:
            list(across.map(lambda index: self._advance(index, solves[index]), running))
            residual = max(solve.residual for solve in solves)
            answer = callback(Step(solves[running[0]].iterations, residual, snapshot))
            if isinstance(answer, bool | np.bool_) and answer:
                return solves, True
        return solves, False

    def _assemble(self, solves: list[Solve], image: NDArray) -> NDArray:
        out = self._job.layout.arrange(image)
        for tile, solve in zip(self._tiles, solves, strict=True):
            out[tile.core] = solve.image()
        return image

    def _searching(self, share: float) -> None:
        if self._watch.progress is not None:
            self._done = max(self._done, _SEARCH_SHARE * share)
            self._watch.progress(self._done)

    def _advance(self, index: int, solve: Solve) -> None:
        solve.advance()
        if self._watch.progress is not None:
            self._shares[index] = max(self._shares[index], solve.progress)
            left = 1 - sum(self._shares) / len(self._shares)
            self._watch.progress(1 - (1 - self._done) * left)
