"""The untimed half: minimisers, targets, and each solver's best setting by its count of steps."""

import math
import random
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import product

import numpy as np
from numpy.typing import ArrayLike, NDArray

from benchmarks.compare.entries import SOLVERS
from benchmarks.compare.solver import Setting, Solver
from benchmarks.problems import Problem
from imgrecon.common.units import decibels

NEAR_ISNR, NEAR_MINIMISER, BEST = "0.1 dB", "3%", "best"
_REFERENCE = {
    "periodic": {"rho": 32.0, "relax": 1.8, "start": "zero"},
    "unknown": {"rho": 32.0, "relax": 1.8, "start": "zero", "mu": 0.05},
}
_REFERENCE_STEPS = 2**14
_SETTLED = 0.005
_WHOLE_GRID_UP_TO = 200  # settings


class Goal:
    """Scores images against a problem's truth and minimiser."""

    def __init__(self, problem: Problem, minimiser: NDArray) -> None:
        self.truth, self.minimiser = problem.truth, minimiser
        self._input_error = _squared_distance(problem.blurred, problem.truth)
        self._least_error = _squared_distance(minimiser, problem.truth)
        self.isnr = decibels(self._input_error, self._least_error)

    def score(self, image: ArrayLike) -> tuple[float, dict[str, float]]:
        """The ISNR, and for each target a gap that is at most 1 once the target is met."""
        error = _squared_distance(image, self.truth)
        if not math.isfinite(error):
            return -math.inf, dict.fromkeys((NEAR_ISNR, NEAR_MINIMISER, BEST), math.inf)
        isnr = decibels(self._input_error, error)
        share = math.sqrt(_squared_distance(image, self.minimiser) / self._least_error)
        return isnr, {
            NEAR_ISNR: (self.isnr - isnr) / 0.1,
            NEAR_MINIMISER: share / 0.03,
            BEST: -isnr,
        }


@dataclass
class Route:
    """How a solver gets to a target, or how near it came in the steps that it was given."""

    setting: Setting
    steps: int = 0
    reached: bool = False
    gap: float = math.inf
    curve: list[tuple[int, float]] = field(default_factory=list)

    def rank(self) -> tuple[float, float]:
        return self.steps if self.reached else math.inf, self.gap


def targets(solver: Solver) -> tuple[str, ...]:
    if solver.baseline:
        return (BEST,)
    return (NEAR_ISNR,) if solver.boundary == "unknown" else (NEAR_ISNR, NEAR_MINIMISER)


def minimiser(problem: Problem, boundary: str, workers: int = 1) -> NDArray:
    """The one that all solvers share."""
    return limit_of(SOLVERS[boundary]["numpy-admm"], _REFERENCE[boundary], problem, workers)


def limit_of(solver: Solver, setting: Setting, problem: Problem, workers: int) -> NDArray:
    """Iterate until doubling the steps moves the image by under 0.5% of its error."""
    kept: list[NDArray] = []
    settled = False

    def watch(step: int, image: ArrayLike) -> bool:
        nonlocal settled
        if step >= 32 and step.bit_count() == 1:
            if kept:
                moved = _squared_distance(image, kept.pop())
                settled = moved < _SETTLED**2 * _squared_distance(image, problem.truth)
            kept.append(np.array(image))
        return settled

    solver.set_up(problem, workers, **setting)(_REFERENCE_STEPS, watch)
    if not settled:
        raise ValueError(f"no minimiser was found in {_REFERENCE_STEPS} steps with {setting}")
    return kept[0]


def follow(
    solver: Solver,
    problem: Problem,
    goal: Goal,
    setting: Setting,
    limits: dict[str, int],
    seconds: float = math.inf,
) -> dict[str, Route]:
    """One monitored run, until each target is met or has used its limit of steps."""
    if solver.stops_itself:
        return _follow_to_its_end(solver, problem, goal, setting, list(limits))
    routes = {target: Route(setting) for target in limits}
    curve: list[tuple[int, float]] = []
    run = solver.set_up(problem, 1, **setting)
    deadline = time.perf_counter() + seconds

    def is_open(target: str, step: int) -> bool:
        return step <= limits[target] and not routes[target].reached

    def watch(step: int, image: ArrayLike) -> bool:
        isnr, gaps = goal.score(image)
        curve.append((step, isnr))
        for target, route in routes.items():
            if is_open(target, step) and (target != BEST or gaps[BEST] < route.gap):
                route.steps, route.gap, route.curve = step, gaps[target], curve.copy()
                route.reached = target != BEST and route.gap <= 1
        is_over = isnr == -math.inf or time.perf_counter() > deadline
        return is_over or not any(is_open(target, step + 1) for target in routes)

    with np.errstate(all="ignore"):  # a setting may diverge
        run(max(limits.values()), watch)
    return routes


def _follow_to_its_end(
    solver: Solver, problem: Problem, goal: Goal, setting: Setting, wanted: list[str]
) -> dict[str, Route]:
    """The truth only scores the steps; it has no say in their number."""
    curve: list[tuple[int, float]] = []

    def watch(step: int, image: ArrayLike) -> bool:
        curve.append((step, goal.score(image)[0]))
        return False

    gaps = goal.score(solver.set_up(problem, 1, **setting)(1, watch))[1]
    return {t: Route(setting, curve[-1][0], gaps[t] <= 1, gaps[t], curve) for t in wanted}


def search(
    solver: Solver, problem: Problem, goal: Goal, wanted: Sequence[str], max_steps: int
) -> dict[str, Route]:
    """For each target, the setting that needs the fewest steps.

    A small grid is tried whole. In a large one the search walks from the middle, until no setting
    around the best is better. A run is dropped once it is longer than the best so far; a shuffled
    order makes that early.
    """
    grid = solver.settings()
    middle = {key: values[len(values) // 2] for key, values in solver.grid.items()}
    untried = grid if len(grid) <= _WHOLE_GRID_UP_TO else [middle]
    tried: list[Setting] = []
    best: dict[str, Route] = {}
    limits = dict.fromkeys(wanted, max_steps)
    while untried:
        random.Random(0).shuffle(untried)
        for setting in untried:
            for target, route in follow(solver, problem, goal, setting, limits).items():
                if target not in best or route.rank() < best[target].rank():
                    best[target] = route
            limits = {t: route.steps if route.reached else max_steps for t, route in best.items()}
        tried += untried
        around = [near for route in best.values() for near in _around(route.setting, solver)]
        untried = [setting for setting in grid if setting in around and setting not in tried]
    return best


def _around(setting: Setting, solver: Solver) -> list[Setting]:
    """The settings one place away in any keywords, and those that differ in a single keyword."""
    places = {key: list(values).index(setting[key]) for key, values in solver.grid.items()}
    near = (solver.grid[key][max(place - 1, 0) : place + 2] for key, place in places.items())
    block = [dict(zip(places, row, strict=True)) for row in product(*near)]
    return block + [setting | {key: value} for key in places for value in solver.grid[key]]


def _squared_distance(first: ArrayLike, second: NDArray) -> float:
    return float(np.square(np.asarray(first) - second).sum())
