"""The timed half, in a fresh process that is held to a number of threads."""

import gc
import multiprocessing
import os
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from statistics import median
from time import perf_counter
from unittest.mock import patch

import numpy as np
from numpy.typing import NDArray

from benchmarks.compare.entries import find
from benchmarks.compare.plan import Case, Plan
from benchmarks.compare.search import BEST, Route
from benchmarks.compare.solver import Setting
from benchmarks.problems import Problem

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
# A run shorter than this follows an untimed one: its neighbour has emptied the caches.
_SHORT = 0.1

# Seconds a pixel for one step of each solver in this process's latest case.
_pace: dict[str, float] = {}


@dataclass
class Row:
    """One solver on its way to one target. Times are in seconds.

    `status` is "reached", "not reached", "time limit", "missed" (the timed image failed the
    check that the monitored run passed), or "skipped" (one step would exceed the time limit).
    """

    solver: str
    target: str
    setting: Setting
    status: str
    steps: int
    steps_needed: int | None
    curve: list[tuple[int, float]]
    minimiser_isnr: float
    isnr: float | None = None
    first_call_extra: float = 0.0
    one_step: float = 0.0
    set_ups: list[float] = field(default_factory=list)
    runs: list[float] = field(default_factory=list)

    @property
    def set_up(self) -> float:
        return median(self.set_ups)

    @property
    def run(self) -> float:
        return median(self.runs)

    @property
    def total(self) -> float:
        return self.set_up + self.run


def available_threads() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def process_with(threads: int) -> Iterator[ProcessPoolExecutor]:
    """JAX and BLAS size their pools when they start, so each number of threads needs a process."""
    variables = dict.fromkeys(_THREAD_VARIABLES, str(threads)) | {"JAX_PLATFORMS": "cpu"}
    context = multiprocessing.get_context("spawn")
    with (
        patch.dict(os.environ, variables),
        ProcessPoolExecutor(1, context, _keep_to_cores, (threads,)) as process,
    ):
        yield process


def measure(case: Case, plan: Plan, threads: int, repeats: int, seconds: float) -> list[Row]:
    """Time every route in turn, round after round, until it has its repeats or its seconds."""
    problem = case.problem()
    goals = plan.goals(problem)
    rows = [
        row
        for name, routes in plan.routes.items()
        for row in _warm_up(name, routes, problem, goals[name].isnr, threads, seconds)
    ]
    for _ in range(repeats):
        for row in rows:
            if row.status == "skipped" or sum(row.set_ups + row.runs) > seconds / 2:
                continue
            arguments = (row.solver, problem, threads, row.setting, row.steps)
            if (row.total if row.runs else row.one_step) < _SHORT:
                _timed(*arguments)
            set_up, run, image = _timed(*arguments)
            row.set_ups.append(set_up)
            row.runs.append(run)
            row.isnr, gaps = goals[row.solver].score(image)
            misses = row.target != BEST and gaps[row.target] > find(row.solver).slack
            if row.status == "reached" and misses:
                row.status = "missed"
    return rows


def _warm_up(
    name: str, routes: dict[str, Route], problem: Problem, isnr: float, threads: int, seconds: float
) -> Iterator[Row]:
    """Take one step cold and one warm, and from them decide how many steps fit the time."""
    pace = _pace.get(name, 0) * problem.truth.size
    is_skipped = pace > seconds
    cold = warm = 0.0
    if not is_skipped:
        setting = next(iter(routes.values())).setting
        cold = sum(_timed(name, problem, threads, setting, 1)[:2])
        set_up, pace, _ = _timed(name, problem, threads, setting, 1)
        warm = set_up + pace
        if pace < seconds / 6:
            # The first step can differ from the rest, and may include a solver's own set-up.
            pace = max(_timed(name, problem, threads, setting, 3)[1] - pace, pace / 10) / 2
        _pace[name] = pace / problem.truth.size
    for target, route in routes.items():
        arrives = route.reached or target == BEST
        status, steps = "reached" if arrives else "not reached", route.steps
        if is_skipped:
            status = "skipped"
        elif steps > 1 and steps * pace > seconds:
            status, steps = "time limit", max(int(seconds / 2 / pace), 1)
        yield Row(
            name,
            target,
            route.setting,
            status,
            steps,
            steps_needed=route.steps if arrives else None,
            curve=[point for point in route.curve if point[0] <= steps],
            minimiser_isnr=isnr,
            first_call_extra=max(cold - warm, 0),
            one_step=warm,
        )


def _timed(
    name: str, problem: Problem, threads: int, setting: Setting, steps: int
) -> tuple[float, float, NDArray]:
    set_up = find(name).set_up
    gc.disable()
    try:
        start = perf_counter()
        run = set_up(problem, threads, **setting)
        ready = perf_counter()
        image = np.asarray(run(steps, None))
        done = perf_counter()
    finally:
        gc.enable()
    # Operators that refer to themselves would hold large arrays for many runs.
    del run
    if done - start > _SHORT:
        gc.collect()
    if image.dtype != problem.blurred.dtype:
        raise ValueError(f"{name} returned {image.dtype}; all must work in {problem.blurred.dtype}")
    return ready - start, done - ready, image


def _keep_to_cores(count: int) -> None:
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:count])
