"""Deblurring from one store into another, in memory that does not grow with the image."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from threading import Lock
from time import monotonic
from typing import Any, NamedTuple
from uuid import uuid4

import numpy as np
from numpy.typing import NDArray

from imgrecon.api.result import Status
from imgrecon.common.threads import SERIAL, ThreadPool, available_cores
from imgrecon.dask._graph import Pass, add_tiles, survey_pass
from imgrecon.dask._grid import as_chunk, output_chunks, region
from imgrecon.dask._inputs import Inputs, options_from
from imgrecon.dask._runners import Cluster, Threads, runner_for
from imgrecon.dask._windows import check_visible
from imgrecon.pipeline.axes import Layout
from imgrecon.pipeline.options import Options, check_count
from imgrecon.pipeline.plan import Calibration, Plan
from imgrecon.pipeline.runner import Solve
from imgrecon.pipeline.tiles import Tile
from imgrecon.psf.spec import Spec, is_spec, parse

_SURVEYED, _CALIBRATED = 0.05, 0.1  # places on the progress bar
_LOOK_EVERY = 0.5  # seconds; on a cluster each look at `abandoned` asks the scheduler
_ESTIMATED_ON = 2048  # the side of the part that an unknown PSF is estimated on


class Summary(NamedTuple):
    """What `imgrecon.Result` says, without the image."""

    weight: float
    iterations: int
    status: Status
    fitted: dict[str, float]


def deblur_to_store(
    source: Any,
    psf: Any,
    create: Callable[[np.dtype, tuple[int, ...]], AbstractContextManager[Any]],
    *,
    scheduler: str | None = None,
    workers: int | None = None,
    progress: Callable[[float], object] | None = None,
    mask: Any = None,
    **keywords: Any,
) -> Summary:
    """Deblur a Zarr, NumPy or Dask array into the array that `create(dtype, chunks)` yields.

    The work runs on `workers` threads, or on the cluster at the address `scheduler`, whose workers
    must see both stores. `progress(share)` may raise to cancel. However the call ends, no task is
    writing any more when `create`'s block is left. The keywords are those of `imgrecon.deblur`.
    """
    options = options_from(keywords)
    if workers is not None and workers != -1:
        check_count("workers", workers)
    threads = available_cores() if workers in (None, -1) else int(workers or 1)
    inputs = Inputs.checked(source, mask, travels=scheduler is not None)
    fitted: dict[str, float] = {}
    if is_spec(psf) and (spec := parse(str(psf))).estimated:
        psf, fitted, options = _estimate(inputs, spec, options, workers)
    plan = Plan(tuple(inputs.image.shape), inputs.image.dtype, psf, options)
    chunks = tuple(sizes[0] for sizes in output_chunks(plan))
    # A store may have changed since the last run, so a scheduler must not take these for its tasks.
    token, meter = uuid4().hex, _Meter(progress, len(plan.tiles))

    with (
        runner_for(scheduler, threads) as runner,
        create(plan.output_dtype, chunks) as target,
        ThreadPool(threads) as pool,
    ):
        _check_target(target, plan.layout.shape, chunks, shared=scheduler is not None)
        calibration = _calibrate(runner, token, plan, inputs, pool, meter)
        writer = _Writer(calibration, target, runner.abandoned)
        if isinstance(runner, Threads):
            writer.tick = meter.solving
            # Threads go across tiles if there are enough of them, and else into each step.
            if len(plan.tiles) < threads:
                runner.count, writer.pool = 1, pool
        layer = Pass("deblur", token, plan, inputs)
        keys = add_tiles(layer, plan, _Writer.restore, layer.constant("writer", writer))
        wanted = set(keys)
        ends = runner.run(layer.graph(), keys, lambda key: meter.finished(key in wanted))

    iterations, last_weight, _ = max(ends, key=lambda end: end[0])
    weight = calibration.weight
    if weight is None or options.schedule or options.method == "fbf-plain":
        weight = last_weight
    converged = all(status == "converged" for *_, status in ends)
    return Summary(weight, iterations, "converged" if converged else "max_iter", fitted)


class _Meter:
    """Turns what tasks report, from any thread, into a share that never falls."""

    def __init__(self, progress: Callable[[float], object] | None, tiles: int) -> None:
        self._progress, self._tiles, self._lock = progress, tiles, Lock()
        self._shown = self._solved = 0.0
        self._finished = 0

    def show(self, share: float) -> None:
        if self._progress is not None:
            with self._lock:
                self._shown = max(self._shown, min(share, 1.0))
                self._progress(self._shown)

    def solving(self, gained: float) -> None:
        with self._lock:
            self._solved += gained
        self._show_tiles(self._solved)

    def finished(self, is_tile: bool) -> None:
        self._finished += is_tile
        self._show_tiles(self._finished)

    def _show_tiles(self, count: float) -> None:
        self.show(1 - (1 - _CALIBRATED) * (1 - count / self._tiles))


def _calibrate(
    runner: Threads | Cluster,
    token: str,
    plan: Plan,
    inputs: Inputs,
    pool: ThreadPool,
    meter: _Meter,
) -> Calibration:
    """The search runs in this process, so that its notices reach the user."""
    layer, whole = survey_pass(token, plan, inputs)
    blocks, seen = len(plan.blocks), set()

    def surveyed(key: Any) -> None:
        if key[0] == layer.name:
            seen.add(key)
        meter.show(_SURVEYED * len(seen) / blocks)

    meter.show(0.0)
    [found] = runner.run(layer.graph(), [whole.key], surveyed)
    return plan.calibrate(
        found, pool, lambda share: meter.show(_SURVEYED + (_CALIBRATED - _SURVEYED) * share)
    )


@dataclass
class _Writer:
    """Restores a tile into its own chunk, with the same values however often it is asked to."""

    calibration: Calibration
    target: Any
    abandoned: Any
    pool: ThreadPool | None = None
    tick: Callable[[float], None] | None = None

    def restore(
        self, plan: Plan, tile: Tile, pixels: NDArray, mask: NDArray | None
    ) -> tuple[int, float, Status | None] | None:
        if self.abandoned.is_set():
            return None
        solve = Solve(plan, self.calibration, tile, pixels, mask, self.pool or SERIAL)
        reported, looked = 0.0, monotonic()
        while solve.status is None:
            solve.advance()
            if self.tick is not None:
                gained = max(solve.progress - reported, 0.0)
                reported += gained
                self.tick(gained)
            if monotonic() - looked > _LOOK_EVERY:
                if self.abandoned.is_set():
                    return None
                looked = monotonic()
        check_visible(getattr(self.target, "array", self.target))  # it may be wrapped
        self.target[region(plan.layout, tile.core)] = as_chunk(plan.layout, solve.image())
        return solve.iterations, solve.weight, solve.status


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


def _estimate(inputs: Inputs, spec: Spec, options: Options, workers: int | None) -> Any:
    """On the middle of the middle frame."""
    from imgrecon.blind import estimate_for_deblur

    def middle(array: Any, layout: Layout) -> NDArray:
        starts = (max(side - _ESTIMATED_ON, 0) // 2 for side in layout.space)
        space = (slice(start, start + _ESTIMATED_ON) for start in starts)
        index = (*(count // 2 for count in layout.frames), slice(None), *space)
        return np.asarray(array[region(layout, index)])

    layout = Layout.infer(tuple(inputs.image.shape), 2, options.channel_axis)
    mask = None if inputs.mask is None else middle(inputs.mask, inputs.mask_layout(layout))
    return estimate_for_deblur(middle(inputs.image, layout), mask, spec, options, workers)
