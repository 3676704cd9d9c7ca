"""The cases of a comparison, and the routes that are to be timed in each."""

import json
import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from benchmarks.compare.entries import NAMES, find
from benchmarks.compare.search import Goal, Route, follow, limit_of, minimiser, search, targets
from benchmarks.compare.solver import Setting, Solver
from benchmarks.problems import JOBS, SIDE, Problem, camera, picture, tile, valid_blur
from imgrecon import psf

SHARED = "shared"
STORED = Path(__file__).with_name("best_settings.json")
# The monitored run on a large picture may take this many times the limit of a timed one.
_MONITORING = 3


@dataclass(frozen=True)
class Case:
    """A job on the camera man at some shape, or on a picture of the user's."""

    job: str
    boundary: str
    shape: tuple[int, int]
    path: Path | None = None

    @property
    def name(self) -> str:
        stem = f"{self.path.name} " if self.path else ""
        return f"{stem}{self.job} {self.boundary} {self.shape[0]}x{self.shape[1]}"

    @property
    def small_shape(self) -> tuple[int, int]:
        return min(self.shape[0], SIDE), min(self.shape[1], SIDE)

    @property
    def repeats_small(self) -> bool:
        """Whether the problem is made of whole copies of the one that is searched."""
        is_tiling = self.path is None and not any(side % SIDE for side in self.shape)
        return (is_tiling and self.boundary == "periodic") or self.shape == self.small_shape

    @property
    def small(self) -> "Case":
        return Case(self.job, self.boundary, self.small_shape, self.path)

    def problem(self) -> Problem:
        if self.repeats_small and self != self.small:
            return self.small.problem().tiled(self.shape)
        job = JOBS[self.job]
        if self.boundary == "periodic":
            return job.problem(self._middle_of_picture() if self.path else camera(self.shape))
        kernel = psf.load(job.psf)
        scene = self._middle_of_picture() if self.path else self._wider_camera(kernel.shape)
        arrays = (*valid_blur(scene, kernel, job.noise), kernel)
        return Problem(*(array.astype(np.float32) for array in arrays), job.weight)

    def _middle_of_picture(self) -> NDArray:
        whole, (height, width) = picture(self.path), self.shape
        top, left = (whole.shape[0] - height) // 2, (whole.shape[1] - width) // 2
        return whole[top : top + height, left : left + width]

    def _wider_camera(self, psf_shape: tuple[int, ...]) -> NDArray:
        """The camera man with the margin that the blur takes off."""
        from skimage import data, transform

        margin = np.subtract(psf_shape, 1)
        scene = transform.resize_local_mean(data.camera() / 255, SIDE + margin)
        return tile(scene, tuple(self.shape + margin))


@dataclass(frozen=True)
class Plan:
    """For each solver its routes; and the minimisers, under `SHARED` or a solver's name."""

    routes: dict[str, dict[str, Route]]
    minimisers: dict[str, NDArray]

    def goals(self, problem: Problem) -> dict[str, Goal]:
        shape = problem.truth.shape
        found = {key: Goal(problem, tile(x, shape)) for key, x in self.minimisers.items()}
        return {name: found.get(name, found[SHARED]) for name in self.routes}


class Planner:
    """Finds the settings on each small problem once, and carries them over to the larger ones.

    Those of the standard problems are stored. With `search_again` they are found and stored anew.
    """

    def __init__(
        self, names: list[str], max_steps: int, seconds: float, workers: int, search_again: bool
    ) -> None:
        self.solvers = {name: find(name) for name in names}
        self.max_steps, self.seconds, self.workers = max_steps, seconds, workers
        self._search_again = search_again
        self._stored = json.loads(STORED.read_text(encoding="utf-8"))
        self._small: dict[Case, Plan] = {}

    def plan(self, case: Case) -> Plan:
        if case.small not in self._small:
            self._small[case.small] = self._plan(case.small, None)
        small = self._small[case.small]
        return small if case.repeats_small else self._plan(case, small)

    def _plan(self, case: Case, small: Plan | None) -> Plan:
        problem, boundary = case.problem(), case.boundary
        solvers = {name: own[boundary] for name, own in self.solvers.items() if boundary in own}
        minimisers = {SHARED: minimiser(problem, boundary, self.workers)}
        for name, solver in solvers.items():
            if solver.own_minimiser is not None:
                minimisers[name] = limit_of(solver, solver.own_minimiser, problem, self.workers)
        plan = Plan({name: {} for name in solvers}, minimisers)
        found: dict[str, dict[str, Route]] = {}
        for name, goal in plan.goals(problem).items():
            model = solvers[name].iterates_like or name
            if model not in found and small is None:
                found[model] = self._best(case, model, problem, goal)
            elif model not in found:
                known = {t: (route.setting, route.steps) for t, route in small.routes[name].items()}
                seconds = _MONITORING * self.seconds
                found[model] = self._recount(find(model)[boundary], problem, goal, known, seconds)
            plan.routes[name] = found[model]
        return plan

    def _best(self, case: Case, name: str, problem: Problem, goal: Goal) -> dict[str, Route]:
        solver = find(name)[case.boundary]
        is_standard = case == Case(case.job, case.boundary, (SIDE, SIDE)) and name in NAMES
        stored = self._stored.get(case.name, {}).get(name)
        if is_standard and stored and not self._search_again:
            known = {target: (route["setting"], route["steps"]) for target, route in stored.items()}
            return self._recount(solver, problem, goal, known, math.inf)
        routes = search(solver, problem, goal, targets(solver), self.max_steps)
        if is_standard and self._search_again and name != "imgrecon":
            self._stored.setdefault(case.name, {})[name] = {
                target: {"setting": route.setting, "steps": route.steps}
                for target, route in routes.items()
            }
            STORED.write_text(json.dumps(self._stored, indent=1) + "\n", encoding="utf-8")
        return routes

    def _recount(
        self,
        solver: Solver,
        problem: Problem,
        goal: Goal,
        known: dict[str, tuple[Setting, int]],
        seconds: float,
    ) -> dict[str, Route]:
        """Follow each target's known setting. A baseline has no target, so it keeps its steps."""
        routes: dict[str, Route] = {}
        for target, (setting, steps) in known.items():
            limit = {target: steps if solver.baseline else self.max_steps}
            routes |= follow(solver, problem, goal, setting, limit, seconds)
        return routes
