"""Forward-backward in three forms (Abbas and Attouch), for 0 ∈ ∂Φ(x) + Bx with B cocoercive."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

from numpy.typing import NDArray

from imgrecon.common.checks import positive
from imgrecon.splitting._method import Breakdown, Method, State, unmet
from imgrecon.splitting._operators import as_operator, as_resolvent
from imgrecon.splitting.points import Point, norm

_MAX_INNER_STEPS = 100_000
_IMPLICIT_STEPS = 2000


class _CocoerciveMethod(Method):
    def __init__(self, A: Any, B: Any, step: float | None = None, *, h: float = 1.0) -> None:
        self.J, self.B = as_resolvent(A), as_operator(B)
        if step is None:
            if not self.B.cocoercivity:
                raise ValueError(
                    "B is not known to be cocoercive; give Operator(B, cocoercivity=...) or step=, "
                    "or use PenaltyFBF"
                )
            step = self.B.cocoercivity if self.B.cocoercivity < math.inf else 1.0
        self.step, self.h = positive("step", step), positive("h", h)

    def target(self, t: float, x: Point) -> tuple[Point, dict[str, Any]]:
        return self._forward_backward(x), {}

    def residual(self, state: State) -> float:
        # A weak B allows a long step, and dividing by that would hide a large move.
        return norm(state.x - self._forward_backward(state.x)) / min(self.step, 1)

    def _forward_backward(self, x: Point) -> Point:
        return self.J(x - self.step * self.B(x), self.step)

    def _step_below(self, multiple: float) -> list[str]:
        beta = self.B.cocoercivity
        if beta == 0:
            return ["a cocoercive B (PenaltyFBF does not)"]
        name = "·cocoercivity"
        if beta is None and self.B.lipschitz:  # the most that the cocoercivity can be
            beta, name = 1 / self.B.lipschitz, "/lipschitz"
        if beta is None or self.step < multiple * beta:
            return []
        return [f"step < {multiple:g}{name} = {multiple * beta:.6g}"]


class ForwardBackward(_CocoerciveMethod):
    """The classical iteration, and the semigroup that it discretises.

    ::

        x⁺ = prox_μΦ(x − μBx),   0 < μ < 2β             0 ∈ x′ + ∂Φ(x) + Bx

    The flow is an inclusion, so `integrate` follows it by implicit Euler steps, accurate to first
    order in its option `max_step` (by default 1/2000 of the time span).

    Parameters
    ----------
    A : resolvent
        Of ∂Φ, or of any maximally monotone operator.
    B : Operator, matrix or callable
        β-cocoercive.
    step : float, optional
        μ; by default β.
    """

    def __init__(self, A: Any, B: Any, step: float | None = None) -> None:
        super().__init__(A, B, step)

    def violations(self, flow: bool = False) -> list[str]:
        return self._step_below(math.inf if flow else 2)

    def trajectory(self, u: Point, times: NDArray, **options: Any) -> Iterator[State]:
        if unknown := options.keys() - {"rtol", "atol", "max_step"}:
            raise TypeError(f"implicit steps take no {min(unknown)}=; set max_step or rtol")
        longest = options.get("max_step", (times[-1] - times[0]) / _IMPLICIT_STEPS)
        longest = positive("max_step", longest)
        yield State(float(times[0]), u)
        for begin, end in pairwise(map(float, times)):
            steps = math.ceil((end - begin) / longest * (1 - 1e-12))
            for _ in range(steps):
                u = self._implicit_step(u, (end - begin) / steps, options["rtol"], options["atol"])
            yield State(end, u)

    def _implicit_step(self, x: Point, dt: float, rtol: float, atol: float) -> Point:
        """Solve 0 ∈ (z − x)/dt + ∂Φ(z) + Bz by forward-backward, which contracts by `keep`."""
        mu = min(self.step, self.B.cocoercivity or math.inf)
        keep = dt / (dt + mu)
        z = x = x + 0 * self.B(x)
        for _ in range(_MAX_INNER_STEPS):
            z, before = self.J(keep * (z - mu * self.B(z)) + (1 - keep) * x, keep * mu), z
            if not norm(z - before) * dt / mu > atol + rtol * norm(z):
                return z
        raise Breakdown("an implicit step did not settle")


class RelaxedForwardBackward(_CocoerciveMethod):
    """The proximal-gradient flow, and its Euler steps.

    ::

        x′ = prox_μΦ(x − μBx) − x                0 < μ < 4β; any μ if B is a gradient
        x⁺ = (1 − h)x + h·prox_μΦ(x − μBx)       0 < μ < 2β,  0 < h ≤ 1

    The parameters are those of `ForwardBackward`, and `h`.
    """

    def violations(self, flow: bool = False) -> list[str]:
        if flow:
            return self._step_below(math.inf if self.B.gradient else 4)
        return self._step_below(2) + unmet({"h ≤ 1": self.h <= 1})


class ForwardBackwardNewton(_CocoerciveMethod):
    """The regularised Newton flow, and its Euler steps, which may over-relax.

    ::

        x = prox_μΦ(y)      y′ = x − μBx − y                 any μ > 0
                            y⁺ = (1 − h)y + h(x − μBx)       0 < μ < 2β,  0 < h < ½ + min(1, β/μ)

    The start is y; the state holds both, and the solution is x. The parameters are those of
    `ForwardBackward`, and `h`.
    """

    def target(self, t: float, y: Point) -> tuple[Point, dict[str, Any]]:
        x = self.J(y, self.step)
        return x - self.step * self.B(x), {}

    def state(self, t: float, u: Point, variables: dict[str, Any]) -> State:
        return State(t, self.J(u, self.step), y=u)

    def violations(self, flow: bool = False) -> list[str]:
        if flow:
            return self._step_below(math.inf)
        delta = 1 / 2 + min(1, (self.B.cocoercivity or math.inf) / self.step)
        relaxation = {f"h < 1/2 + min(1, cocoercivity/step) = {delta:.6g}": self.h < delta}
        return self._step_below(2) + unmet(relaxation)
