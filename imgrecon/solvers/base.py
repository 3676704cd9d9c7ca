"""What every method of `deblur` offers: follow a schedule along the central path, and stop."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar, Literal, NamedTuple

from numpy.typing import NDArray

from imgrecon.common import checks
from imgrecon.common.messages import keyword
from imgrecon.common.threads import ThreadPool
from imgrecon.model.data_terms import DataTerm
from imgrecon.model.priors import Prior
from imgrecon.model.problem import Problem
from imgrecon.solvers.history import Region, Terms, TermsOf

Status = Literal["converged", "max_iter", "stopped", "diverged"]
Schedule = Callable[[int], tuple[float, float]]

_MAX_ITER, _MAX_ITER_FOR_GIVEN_TOL = 1000, 20_000
_LEAST_ALPHA, _MOST_ALPHA = 1e-12, 1e6  # over the contrast: the range that float32 carries
_PROGRESS_POWER = 0.6  # residuals fall about as the step count to the power −1/0.6


class Settings(NamedTuple):
    """How far to solve one problem."""

    weight: float | None
    """In the user's units; None where the schedule alone sets it."""
    per_weight: float = 1.0
    """α in the problem's units, for a weight of 1."""
    schedule: Schedule | None = None
    tol: float | None = None
    max_iter: int | None = None
    core: Region = (slice(None),) * 4
    """The part of the solution that is wanted."""
    steps: int | None = None
    """For a method that only stopping early regularises: after how many it is done."""


class Solver(ABC):
    """Call `advance` until `status` is set, then take the `solution`."""

    default_tol: ClassVar[float]
    has_own_schedule: ClassVar[bool] = False
    """Whether the method's default schedule sets the weight, so that none is searched for."""
    tiles_large_images: ClassVar[bool] = True

    def __init__(self, problem: Problem, settings: Settings, pool: ThreadPool) -> None:
        self.problem, self.settings = problem, settings
        self.iterations, self.residual = 0, math.inf
        self.epsilon = self.weight = math.nan
        self.status: Status | None = None
        self._tol = self.default_tol if settings.tol is None else settings.tol
        self._max_iter = settings.max_iter or (
            _MAX_ITER_FOR_GIVEN_TOL if settings.tol else _MAX_ITER
        )
        self._terms_of: TermsOf | None = None

    @staticmethod  # noqa: B027
    def check(prior: Prior, data_term: type[DataTerm]) -> None:
        """Refuse a model that the method cannot solve."""

    @staticmethod
    def offset_and_scale(
        data_term: type[DataTerm], mean: float, spread: float, full_scale: float
    ) -> tuple[float, float]:
        """The method's units: it solves for (x − offset)/scale."""
        return data_term.offset_and_scale(mean, spread)

    @abstractmethod
    def default_point(self, k: int) -> tuple[float, float]:
        """(ε, weight) at step k, where the user gave no schedule."""

    @abstractmethod
    def step(self, alpha: float, epsilon: float) -> float:
        """One step towards the central path's point (ε, β = 1/α); returns the residual."""

    @abstractmethod
    def solution(self) -> NDArray:
        """The current x on the whole grid, within the box."""

    def is_close_enough(self) -> bool:
        """Whether a stop of the method's own ends the solve before the tolerance does."""
        return False

    def wrap_up(self) -> None:  # noqa: B027
        """No further step will be asked for, though the solve may not have ended."""

    def advance(self) -> None:
        self.iterations += 1
        before = self.epsilon, self.weight
        self.epsilon, self.weight = self.point(self.iterations)
        self.residual = self.step(self.alpha(self.weight), self.epsilon)
        if not math.isfinite(self.residual):
            raise FloatingPointError(
                "the iteration overflowed; try " + keyword("precision", "double")
            )

        # While (ε, weight) still changes, stop only if the user gave a tolerance with a schedule.
        settled = before == (self.epsilon, self.weight)
        scheduled = self.has_own_schedule or self.settings.schedule is not None
        may_stop = settled or (scheduled and self.settings.tol is not None)
        if (may_stop and self.residual < self._tol) or self.is_close_enough():
            self.status = "converged"
        elif self.iterations >= self._max_iter:
            self.status = "max_iter"

    def point(self, k: int) -> tuple[float, float]:
        """(ε, weight) at step k."""
        schedule = self.settings.schedule
        return self.default_point(k) if schedule is None else self.scheduled_point(schedule, k)

    def scheduled_point(self, schedule: Schedule, k: int) -> tuple[float, float]:
        """Under a schedule, a given weight is where β stops."""
        epsilon, beta = schedule(k)
        epsilon = checks.number(f"the schedule's ε at step {k}", epsilon, low=0)
        beta = checks.positive(f"the schedule's β at step {k}", beta)
        return epsilon, max(1 / beta, self.settings.weight or 0.0)

    def alpha(self, weight: float) -> float:
        """A weight in the problem's units."""
        contrast, alpha = self.problem.contrast, weight * self.settings.per_weight
        return min(max(alpha, _LEAST_ALPHA * contrast), _MOST_ALPHA * contrast)

    def terms(self, x: NDArray, region: Region) -> Terms:
        """The objective's terms over `region`, at x, which is the current `solution`."""
        if self._terms_of is None:
            self._terms_of = TermsOf(self.problem)
        return self._terms_of(x, region)

    @property
    def progress(self) -> float:
        """A guess at the share of the work that is done."""
        if self.status or self.residual <= self._tol:
            return 1.0
        by_residual = (self._tol / self.residual) ** _PROGRESS_POWER
        return min(max(self.iterations / self._max_iter, by_residual), 1.0)
