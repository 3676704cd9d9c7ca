"""The untimed half: minimisers, targets, and each solver's best setting by its count of steps."""

import math
import random
import time
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray

from benchmarks.compare.periodic import admm
from benchmarks.compare.solver import Setting, Solver
from benchmarks.problems import Problem
from imgrecon.common.units import decibels

NEAR_ISNR, NEAR_MINIMISER, BEST = "0.1 dB", "3%", "best"
_REFERENCE = {"rho": 32.0, "relax": 1.8, "start": "zero"}
_REFERENCE_STEPS = 2**14
_SETTLED = 0.005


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
    return (BEST,) if solver.baseline else (NEAR_ISNR, NEAR_MINIMISER)


def minimiser(problem: Problem, solver: Solver = admm, workers: int = 1) -> NDArray:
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

    setting = _REFERENCE if solver.own_minimiser is None else solver.own_minimiser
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


def search(
    solver: Solver, problem: Problem, goal: Goal, wanted: Sequence[str], max_steps: int
) -> dict[str, Route]:
    """For each target, the setting of the whole grid that needs the fewest steps.

    A run is dropped once it is longer than the best so far; a shuffled order makes that early.
    """
    settings = solver.settings()
    random.Random(0).shuffle(settings)
    best: dict[str, Route] = {}
    limits = dict.fromkeys(wanted, max_steps)
    for setting in settings:
        for target, route in follow(solver, problem, goal, setting, limits).items():
            if target not in best or route.rank() < best[target].rank():
                best[target] = route
        limits = {t: route.steps if route.reached else max_steps for t, route in best.items()}
    return best


def _squared_distance(first: ArrayLike, second: NDArray) -> float:
    return float(np.square(np.asarray(first) - second).sum())
