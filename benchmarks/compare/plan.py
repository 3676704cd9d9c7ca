"""The cases of a comparison, and the routes that are to be timed in each."""

from dataclasses import dataclass
from pathlib import Path

from numpy.typing import NDArray

from benchmarks.compare.entries import find
from benchmarks.compare.search import Goal, Route, follow, minimiser, search, targets
from benchmarks.problems import JOBS, SIDE, Problem, camera, picture, tile

SHARED = "shared"
# The monitored run on a large picture may take this many times the limit of a timed one.
_MONITORING = 3


@dataclass(frozen=True)
class Case:
    """A job on the camera man at some shape, or on a picture of the user's."""

    job: str
    shape: tuple[int, int]
    path: Path | None = None

    @property
    def name(self) -> str:
        stem = f"{self.path.name} " if self.path else ""
        return f"{stem}{self.job} {self.shape[0]}x{self.shape[1]}"

    @property
    def small_shape(self) -> tuple[int, int]:
        return min(self.shape[0], SIDE), min(self.shape[1], SIDE)

    @property
    def repeats_small(self) -> bool:
        """Whether the problem is made of whole copies of the one that is searched."""
        is_tiling = self.path is None and not any(side % SIDE for side in self.shape)
        return is_tiling or self.shape == self.small_shape

    def small_problem(self) -> Problem:
        height, width = self.small_shape
        if self.path is None:
            return JOBS[self.job].problem(camera((height, width)))
        top, left = (self.shape[0] - height) // 2, (self.shape[1] - width) // 2
        return JOBS[self.job].problem(picture(self.path)[top : top + height, left : left + width])

    def problem(self) -> Problem:
        if self.repeats_small:
            return self.small_problem().tiled(self.shape)
        return JOBS[self.job].problem(picture(self.path) if self.path else camera(self.shape))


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
    """Searches each small problem once, and carries its settings over to the larger ones."""

    def __init__(self, names: list[str], max_steps: int, seconds: float, workers: int) -> None:
        self.solvers = {name: find(name) for name in names}
        self.max_steps, self.seconds, self.workers = max_steps, seconds, workers
        self._searched: dict[tuple, Plan] = {}

    def plan(self, case: Case) -> Plan:
        key = (case.job, case.path, case.small_shape)
        if key not in self._searched:
            self._searched[key] = self._search(case.small_problem())
        small = self._searched[key]
        return small if case.repeats_small else self._recount(case.problem(), small)

    def _start(self, problem: Problem) -> Plan:
        minimisers = {SHARED: minimiser(problem, workers=self.workers)}
        for name, solver in self.solvers.items():
            if solver.own_minimiser is not None:
                minimisers[name] = minimiser(problem, solver, self.workers)
        return Plan({name: {} for name in self.solvers}, minimisers)

    def _search(self, problem: Problem) -> Plan:
        plan, found = self._start(problem), {}
        for name, goal in plan.goals(problem).items():
            model = self.solvers[name].iterates_like or name
            if model not in found:
                solver = find(model)
                found[model] = search(solver, problem, goal, targets(solver), self.max_steps)
            plan.routes[name] = found[model]
        return plan

    def _recount(self, problem: Problem, small: Plan) -> Plan:
        plan = self._start(problem)
        found: dict[str, dict[str, Route]] = {}
        seconds = _MONITORING * self.seconds
        for name, goal in plan.goals(problem).items():
            model = self.solvers[name].iterates_like or name
            if model not in found:
                solver, found[model] = find(model), {}
                for target, route in small.routes[name].items():
                    limit = {target: route.steps if solver.baseline else self.max_steps}
                    found[model] |= follow(solver, problem, goal, route.setting, limit, seconds)
            plan.routes[name] = found[model]
        return plan
