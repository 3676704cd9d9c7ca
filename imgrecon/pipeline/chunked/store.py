"""Carry out a plan from one store into another."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from time import monotonic
from typing import Any
from uuid import uuid4

import numpy as np
from numpy.typing import NDArray

from imgrecon.common.threads import SERIAL, ThreadPool
from imgrecon.estimate.estimator import estimate
from imgrecon.estimate.model import Model
from imgrecon.pipeline.chunked.graph import Pass, add_tiles, survey_pass
from imgrecon.pipeline.chunked.inputs import Inputs
from imgrecon.pipeline.chunked.regions import as_chunk, output_chunks, region
from imgrecon.pipeline.chunked.schedulers import Cluster, Threads, scheduler_at
from imgrecon.pipeline.chunked.windows import check_visible
from imgrecon.pipeline.plan import Plan
from imgrecon.pipeline.progress import Abandoned, Meter
from imgrecon.pipeline.runner import Outcome, TileRun, overall, threads_go_across_tiles
from imgrecon.pipeline.tiles import Tile

_SURVEYED, _ESTIMATED = 0.05, 0.1  # places on the progress bar
_LOOK_EVERY = 0.5  # seconds; on a cluster each look at `abandoned` asks the scheduler

Create = Callable[[np.dtype, tuple[int, ...]], AbstractContextManager[Any]]


def restore_into_store(
    plan: Plan,
    inputs: Inputs,
    create: Create,
    address: str | None,
    threads: int,
    progress: Callable[[float], object] | None,
) -> tuple[Outcome, Model]:
    """However this ends, no task is writing any more when `create`'s block is left."""
    chunks = tuple(sizes[0] for sizes in output_chunks(plan))
    # A store may have changed since the last run, so a scheduler must not take these for its tasks.
    token, meter = uuid4().hex, Meter(progress, len(plan.tiles))

    with (
        scheduler_at(address, threads) as scheduler,
        create(plan.output_dtype, chunks) as target,
        ThreadPool(threads) as pool,
    ):
        _check_target(target, plan.layout.shape, chunks, shared=address is not None)
        model = _estimate(scheduler, token, plan, inputs, pool, meter)
        writer = _Writer(model, target, scheduler.abandoned)
        if isinstance(scheduler, Threads):
            writer.meter = meter
            if not threads_go_across_tiles(plan, threads):
                scheduler.count, writer.pool = 1, pool
        layer = Pass("deblur", token, plan, inputs)
        keys = add_tiles(layer, plan, _Writer.restore, layer.constant("writer", writer))
        tiles = dict(zip(keys, plan.tiles, strict=True))

        def finished(key: Any) -> None:
            if key in tiles:
                meter.tile(tiles[key], 1.0)

        outcomes = scheduler.run(layer.graph(), keys, finished)
        return overall(plan, model, outcomes), model


def _estimate(
    scheduler: Threads | Cluster,
    token: str,
    plan: Plan,
    inputs: Inputs,
    pool: ThreadPool,
    meter: Meter,
) -> Model:
    """The estimate runs in this process, so that its notices reach the user."""
    layer, whole = survey_pass(token, plan, inputs)
    blocks, seen, surveying = len(plan.blocks), set(), meter.stage(0, _SURVEYED)

    def surveyed(key: Any) -> None:
        if key[0] == layer.name:
            seen.add(key)
        surveying(len(seen) / blocks)

    surveying(0.0)
    [survey] = scheduler.run(layer.graph(), [whole.key], surveyed)
    return estimate(plan.setup, survey, pool, meter.stage(_SURVEYED, _ESTIMATED))


@dataclass
class _Writer:
    """Restores a tile into its own chunk, with the same values however often it is asked to."""

    model: Model
    target: Any
    abandoned: Any
    pool: ThreadPool | None = None
    meter: Meter | None = None

    def restore(
        self, plan: Plan, tile: Tile, pixels: NDArray, mask: NDArray | None
    ) -> Outcome | None:
        """None if the run was abandoned."""
        looked = monotonic()

        def report(share: float) -> None:
            nonlocal looked
            if self.meter is not None:
                self.meter.tile(tile, share)
            if monotonic() - looked > _LOOK_EVERY:
                if self.abandoned.is_set():
                    raise Abandoned
                looked = monotonic()

        if self.abandoned.is_set():
            return None
        try:
            run = TileRun(self.model, plan, tile, pixels, mask, self.pool or SERIAL)
            run.finish(report)
        except Abandoned:
            return None
        check_visible(getattr(self.target, "array", self.target))  # it may be wrapped
        self.target[region(plan.layout, tile.core)] = as_chunk(plan.layout, run.image())
        return run.outcome


def _check_target(
    target: Any, shape: tuple[int, ...], chunks: tuple[int, ...], shared: bool
) -> None:
    if tuple(target.shape) != shape:
        raise ValueError(
            f"the output has shape {target.shape} and the image {shape}; make them equal"
        )
    if shared and isinstance(target, np.ndarray):
        raise ValueError("a cluster cannot write into this process's memory; give a Zarr store")
    files = getattr(target, "shards", None) or getattr(target, "chunks", None) or (1,) * len(shape)
    if any(tile < n and tile % side for n, tile, side in zip(shape, chunks, files, strict=True)):
        raise ValueError(
            f"tiles would share the output's chunks of {files}; create it with {chunks}"
        )
