"""Penalty and Tikhonov schemes (Peypouquet, Qu and Staudigl), for 0 ∈ Ax + Dx + N_C(x)."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

from numpy.typing import NDArray

from imgrecon.common.checks import number, positive
from imgrecon.common.notices import notify
from imgrecon.splitting._driver import Run, iterate
from imgrecon.splitting._method import Method, State, solve_ode, unmet
from imgrecon.splitting._operators import is_monotone
from imgrecon.splitting._problem import Problem
from imgrecon.splitting._schedule import PowerSchedule, Schedule
from imgrecon.splitting.points import Blocks, Point, norm

Rate = float | Callable[[float], float]


class _PenaltyMethod(Method):
    t0 = 1.0
    _theorem: str
    _default_schedule: PowerSchedule
    _step_bound = 1

    def __init__(
        self,
        problem: Problem,
        schedule: Schedule | None = None,
        *,
        step: Rate | None = None,
        theta: float = 0.9,
    ) -> None:
        if not isinstance(problem, Problem):
            raise TypeError(f"problem is a {type(problem).__name__}; give Problem(A, D, B)")
        if schedule is None:
            schedule = self._default_schedule if problem.B else lambda t: (0.0, 0.0)
        if not callable(schedule):
            raise TypeError(f"schedule is {schedule!r}; give a function k ↦ (epsilon, beta)")
        if step is None and problem.lipschitz(0, 1) is None:
            raise ValueError(
                "the step needs the constants of D and B; "
                "wrap each function as Operator(function, lipschitz=...), or give step="
            )
        self.problem, self.schedule = problem, schedule
        self.step, self.theta = step, positive("theta", theta)
        self._warned: set[str] = set()

    def start(self, x0: Any) -> Point:
        self._warned = set()
        return self.problem.start(x0)

    def violations(self, flow: bool = False) -> list[str]:
        B, schedule = self.problem.B, self.schedule
        found = unmet(
            {
                "a cocoercive B": B is None or B.cocoercivity != 0,
                "a monotone D": is_monotone(self.problem.D),
            }
        )
        if isinstance(schedule, PowerSchedule) and (B is not None or schedule.epsilon0 > 0):
            found += schedule.violations(self._theorem)
        return found

    def residual(self, state: State) -> float:
        """Stationarity without the Tikhonov term, plus infeasibility.

        The length of a step would not do: it is small all along the central path.
        """
        x, B = state.solution, self.problem.B
        _, beta, lam = self._parameters(state.t)
        p = self._backward(x - lam * self.problem.V(x, 0.0, beta), lam, beta)
        return norm(x - p) / min(lam, 1) + (0.0 if B is None else norm(B(x)))

    def _backward(self, x: Point, lam: float, beta: float) -> Point:
        return self.problem.A(x, lam)

    def _parameters(self, t: float) -> tuple[float, float, float]:
        """ε, β and λ. A step given by the user can leave its range at any time."""
        pair = self.schedule(t)
        try:
            epsilon, beta = map(float, pair)
        except (TypeError, ValueError):
            raise TypeError(f"the schedule gives {pair!r}; return (epsilon, beta)") from None
        if not (epsilon >= 0 and beta >= 0):
            raise ValueError(f"the schedule gives ({epsilon}, {beta}) at {t}; both must be ≥ 0")
        L = self.problem.lipschitz(epsilon, beta)
        lam = self._default_step(L or 0.0, beta) if self.step is None else _at(t, self.step, "step")
        if L is not None and lam * L >= self._step_bound:
            self._warn_once(f"step·L < {self._step_bound}", lam * L, t)
        return epsilon, beta, lam

    def _default_step(self, L: float, beta: float) -> float:
        return self.theta / (L or 1.0)

    def _warn_once(self, condition: str, value: float, t: float) -> None:
        if condition not in self._warned:
            self._warned.add(condition)
            notify(
                f"{type(self).__name__} runs outside its theory: it needs "
                f"{condition}, and has {value:.3g} at t = {t:g}"
            )


class PenaltyFB(_PenaltyMethod):
    """Forward-backward on V = D + εI + βB, toward the solution of least norm. D must be cocoercive.

    ::

        p = J_λA(x − λVx)        x′ = γ(p − x)        x⁺ = x + γ(p − x)

    The state also holds `p`, `epsilon`, `beta` and `step`.

    Parameters
    ----------
    problem : Problem
    schedule : callable, optional
        k ↦ (ε, β). By default a `PowerSchedule` within the theorem; with no B, ε = 0.
    step : float or callable, optional
        λ, or k ↦ λ. By default `theta`/L, with L the Lipschitz constant of V.
    theta : float
    gamma : float or callable
        The relaxation, in (0, 1].
    """

    _theorem = "fb"
    _default_schedule = PowerSchedule(0.1, 1.0, r=0.2, s=0.25)

    def __init__(
        self,
        problem: Problem,
        schedule: Schedule | None = None,
        *,
        step: Rate | None = None,
        theta: float = 0.9,
        gamma: Rate = 1.0,
    ) -> None:
        super().__init__(problem, schedule, step=step, theta=theta)
        self.gamma = gamma

    def target(self, t: float, x: Point) -> tuple[Point, dict[str, Any]]:
        epsilon, beta, lam = self._parameters(t)
        gamma = _at(t, self.gamma, "gamma")
        p = self.problem.A(x - lam * self.problem.V(x, epsilon, beta), lam)
        relaxed = p if gamma == 1 else x + gamma * (p - x)
        return relaxed, {"p": p, "epsilon": epsilon, "beta": beta, "step": lam}

    def iterates(self, u: Point) -> Iterator[State]:
        for state in super().iterates(u):
            if callable(self.gamma) and (gamma := self.gamma(state.t)) > 1:
                self._warn_once("gamma ≤ 1", gamma, state.t)
            yield state

    def violations(self, flow: bool = False) -> list[str]:
        D = self.problem.D
        conditions = {
            "a cocoercive D (PenaltyFBF does not)": D is None or D.cocoercivity != 0,
            "gamma ≤ 1": flow or callable(self.gamma) or positive("gamma", self.gamma) <= 1,
        }
        return super().violations(flow) + unmet(conditions)


class PenaltyFBF(_PenaltyMethod):
    """Forward-backward-forward on V = D + εI + βB, toward the solution of least norm.

    ::

        p = J_λA(x − λVx)        x′ + x = x⁺ = p + λ(Vx − Vp)

    D need only be monotone and Lipschitz. The solution is `p`, which, unlike x, lies in the
    domain of A. With no B and no schedule this is Tseng's method. The parameters and the state
    are those of `PenaltyFB`, without `gamma`.
    """

    _theorem = "fbf"
    _default_schedule = PowerSchedule(0.1, 1.0, r=0.15, s=0.17)

    def target(self, t: float, x: Point) -> tuple[Point, dict[str, Any]]:
        epsilon, beta, lam = self._parameters(t)
        Vx = self.problem.V(x, epsilon, beta)
        p = self.problem.A(x - lam * Vx, lam)
        corrected = p + lam * (Vx - self.problem.V(p, epsilon, beta))
        return corrected, {"p": p, "solution": p, "epsilon": epsilon, "beta": beta, "step": lam}


class SFBP(_PenaltyMethod):
    """The splitting scheme with two penalties: C = argmin Ψ₁ ∩ argmin Ψ₂, and B = ∇Ψ₁.

    ::

        x′ + x = x⁺ = J_λ(A + β∂Ψ₂)(x − λVx)

    The solution is the λ-weighted `average` of x, which tends to some solution, not to that of
    least norm. With ε = 0 this is the scheme of Czarnecki, Noun and Peypouquet.

    Parameters
    ----------
    problem, schedule, step, theta
        As for `PenaltyFB`. With no B the default step is `theta`/(L + β), so that it shrinks.
    resolvent : callable, optional
        (x, λ, β) ↦ J_λ(A + β∂Ψ₂)x, used in place of the problem's A. Where Ψ₂ is an indicator,
        β drops out: leave this away and put the set into A, as in ``box(-1, 1, plus=l1())``.
    """

    _theorem = "sfbp"
    _default_schedule = PowerSchedule(1.0, 1.0, r=0.9, s=0.6)
    _step_bound = 2

    def __init__(
        self,
        problem: Problem,
        schedule: Schedule | None = None,
        *,
        step: Rate | None = None,
        theta: float = 0.9,
        resolvent: Callable[[Point, float, float], Point] | None = None,
    ) -> None:
        super().__init__(problem, schedule or self._default_schedule, step=step, theta=theta)
        self.resolvent = resolvent

    def target(self, t: float, x: Point) -> tuple[Point, dict[str, Any]]:
        epsilon, beta, lam = self._parameters(t)
        p = self._backward(x - lam * self.problem.V(x, epsilon, beta), lam, beta)
        return p, {"epsilon": epsilon, "beta": beta, "step": lam}

    def iterates(self, u: Point) -> Iterator[State]:
        average, mass = u, 0.0
        for state in super().iterates(u):
            mass += state.step
            average = average + state.step / mass * (u - average)
            state.solution = state.average = average
            u = state.x
            yield state

    def trajectory(self, u: Point, times: NDArray, **options: Any) -> Iterator[State]:
        def field(t: float, augmented: Blocks) -> Blocks:
            x = augmented[0]
            p, variables = self.target(t, x)
            return Blocks((p - x, variables["step"] * x, variables["step"]))

        for t, (x, integral, mass) in solve_ode(field, Blocks((u, 0 * u, 0.0)), times, **options):
            average = integral / float(mass.real) if mass else x
            yield State(t, x, solution=average, average=average, **self.target(t, x)[1])

    def violations(self, flow: bool = False) -> list[str]:
        shrinks = self.step is None or callable(self.step)
        return super().violations(flow) + unmet({"a step that shrinks like 1/beta": shrinks})

    def _default_step(self, L: float, beta: float) -> float:
        return super()._default_step(L + beta if self.problem.B is None else L, beta)

    def _backward(self, x: Point, lam: float, beta: float) -> Point:
        return self.problem.A(x, lam) if self.resolvent is None else self.resolvent(x, lam, beta)


class _PathPoint(PenaltyFBF):
    """With (ε, β) held fixed, the Tikhonov term belongs to the problem."""

    def residual(self, state: State) -> float:
        return norm(state.x - state.p) / state.step


def central_path(
    problem: Problem,
    x0: Any,
    parameters: Iterable[tuple[float, float]],
    *,
    tol: float = 1e-9,
    max_iter: int = 100_000,
) -> list[Run]:
    """The zeros of A + D + εI + βB for each (ε, β) in turn, each found from the one before.

    These are the points that `PenaltyFB` and `PenaltyFBF` track. A run that has converged lies
    within about `tol`/ε of its point; one that has not gives a warning.

    Examples
    --------
    >>> from imgrecon.splitting import least_squares
    >>> problem = Problem(B=least_squares([[1, 1]], [2]))
    >>> [run.solution.round(3) for run in central_path(problem, [0, 0], [(2, 1), (0.1, 10)])]
    [array([0.5, 0.5]), array([0.995, 0.995])]
    """
    runs = []
    for epsilon, beta in parameters:
        pair = number("epsilon", epsilon, low=0), number("beta", beta, low=0)
        run = iterate(_PathPoint(problem, _constant(pair)), x0, max_iter, tol=tol)
        if run.status == "max_iter":
            notify(f"the central path at (ε, β) = {pair} was not reached; raise max_iter or tol")
        runs.append(run)
        x0 = run.solution
    return runs


def _constant(pair: tuple[float, float]) -> Schedule:
    return lambda t: pair


def _at(t: float, rate: Rate, name: str) -> float:
    return positive(name, rate(t) if callable(rate) else rate)
