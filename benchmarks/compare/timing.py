"""The timed half, in a fresh process that is held to a number of threads."""

import gc
import multiprocessing
import os
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from statistics import median
from time import perf_counter
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
from numpy.typing import NDArray

from benchmarks.compare.entries import find
from benchmarks.compare.plan import Case, Plan
from benchmarks.compare.search import BEST, Route
from benchmarks.compare.solver import Setting, Solver
from benchmarks.problems import Problem

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
# A run shorter than this follows an untimed one: its neighbour has emptied the caches.
_SHORT = 0.1

# Seconds a pixel for one step of each solver in this process's latest case.
_pace: dict[tuple[str, str], float] = {}
_nudges = np.random.default_rng(0)


class Sample(NamedTuple):
    set_up: float
    compilation: float
    run: float
    image: NDArray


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
    compilations: list[float] = field(default_factory=list)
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
    solvers = {name: find(name)[case.boundary] for name in plan.routes}
    rows = [
        row
        for name, routes in plan.routes.items()
        for row in _warm_up(
            name, solvers[name], routes, problem, goals[name].isnr, threads, seconds
        )
    ]
    for _ in range(repeats):
        for row in rows:
            solver, spent = solvers[row.solver], sum(row.set_ups + row.compilations + row.runs)
            if row.status == "skipped" or spent > seconds:
                continue
            arguments = (solver, problem, threads, row.setting, row.steps)
            if (row.total if row.runs else row.one_step) < _SHORT and not solver.compiles:
                _timed(*arguments)
            sample = _timed(*arguments)
            row.set_ups.append(sample.set_up)
            row.compilations.append(sample.compilation)
            row.runs.append(sample.run)
            row.isnr, gaps = goals[row.solver].score(sample.image)
            if row.status == "reached" and row.target != BEST and gaps[row.target] > solver.slack:
                row.status = "missed"
    return rows


def _warm_up(
    name: str,
    solver: Solver,
    routes: dict[str, Route],
    problem: Problem,
    isnr: float,
    threads: int,
    seconds: float,
) -> Iterator[Row]:
    """Take one step cold and one warm, and from them decide how many steps fit the time."""
    pace = _pace.get((name, solver.boundary), 0) * problem.truth.size
    is_skipped = pace > seconds
    extra = one_step = 0.0
    if not is_skipped:
        arguments = (solver, problem, threads, next(iter(routes.values())).setting)
        cold, warm = _timed(*arguments, 1), _timed(*arguments, 1)
        extra = max(cold.set_up + cold.compilation + cold.run - warm.set_up - warm.run, 0)
        one_step, pace = warm.set_up + warm.run, warm.run
        if solver.stops_itself:
            one_step = pace = 0.0  # nobody chooses its steps, so it has no limit
        elif pace < seconds / 6:
            # The first step can differ from the rest, and may include a solver's own set-up.
            pace = max(_timed(*arguments, 3).run - pace, pace / 10) / 2
        _pace[name, solver.boundary] = pace / problem.truth.size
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
            first_call_extra=extra,
            one_step=one_step,
        )


def with_new_psf(problem: Problem) -> Problem:
    """The PSF changed in its last bits, so that nothing cached from an earlier call serves."""
    psf = problem.psf
    nudged = (_nudges.random(psf.shape) < 0.5) & (psf != 0)
    return replace(problem, psf=np.where(nudged, np.nextafter(psf, 1), psf))


def _timed(solver: Solver, problem: Problem, threads: int, setting: Setting, steps: int) -> Sample:
    problem = with_new_psf(problem)
    gc.disable()
    try:
        start = perf_counter()
        run = solver.set_up(problem, threads, **setting)
        ready = perf_counter()
        if solver.compiles:
            run(0, None)
        compiled = perf_counter()
        image = np.asarray(run(steps, None))
        done = perf_counter()
    finally:
        gc.enable()
    # Operators that refer to themselves would hold large arrays for many runs.
    del run
    if done - start > _SHORT:
        gc.collect()
    if image.dtype != problem.blurred.dtype:
        raise ValueError(f"a solver returned {image.dtype}, not {problem.blurred.dtype} like all")
    return Sample(ready - start, compiled - ready, done - compiled, image)


def _keep_to_cores(count: int) -> None:
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:count])
