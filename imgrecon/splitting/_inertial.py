"""Inertial methods for 0 ∈ Ax with A comonotone (Tan, Hu and Fang), and their two baselines."""

from collections.abc import Callable, Iterator
from itertools import count
from typing import Any

from numpy.typing import NDArray

from imgrecon.common.checks import number, positive
from imgrecon.splitting._method import Method, State, require_shape, solve_ode, unmet
from imgrecon.splitting._operators import Affine, as_resolvent, is_monotone, modulus_of
from imgrecon.splitting.linear import is_linear
from imgrecon.splitting.points import Blocks, Point, as_point, norm, shape_of


class _YosidaMethod(Method):
    t0 = 1.0

    def __init__(self, A: Any, index: float) -> None:
        self._A = Affine(A) if is_linear(A) else A
        self.J, self._index = as_resolvent(self._A), index

    def residual(self, state: State) -> float:
        return norm(self._yosida(state.x, self._index))

    def _yosida(self, x: Point, eta: float) -> Point:
        """A_η = (I − J_η)/η, which is single-valued and has the zeros of A."""
        return (x - self.J(x, eta)) / eta

    def _extrapolate(
        self, x: Point, y: Point, index: float, pull: float, weights: Callable[[int], tuple]
    ) -> Iterator[State]:
        """The recursion of `Inertial` and `CRIPAS`; `pull` is the share of the resolvent."""
        before = x
        require_shape(self.J(y, index), shape_of(x))
        for k in count(1):
            inertia, correction = weights(k)
            y = x + inertia * (x - before) + correction * (y - x)
            before, x = x, y + pull * (self.J(y, index) - y)
            yield State(k, x, y=y)

    def _glide(
        self, x: Point, times: NDArray, gain: float, rates: Callable[[float], tuple], **options: Any
    ) -> Iterator[State]:
        """Their flow, x″ + a·x′ + G′ + b·G = 0, where (a, b) = rates(t) and G = gain·A_η x."""

        # With y = −x′ − G the system is of first order, and G is never differentiated.
        def field(t: float, pair: Blocks) -> Blocks:
            (x, y), (a, b) = pair, rates(t)
            G = gain * self._yosida(x, self._index)
            return Blocks((-1 * (G + y), (b - a) * G - a * y))

        y0 = -1 * (self._first_velocity(x, times, options) + gain * self._yosida(x, self._index))
        for t, pair in solve_ode(field, Blocks((x, y0)), times, **options):
            yield State(t, pair[0], velocity=field(t, pair)[0])

    def _first_velocity(self, x: Point, times: NDArray, options: dict[str, Any]) -> Point:
        if times[0] <= 0:
            raise ValueError(f"the damping may be singular at t = {times[0]:g}; start at t > 0")
        velocity = as_point(options.pop("velocity", 0 * x), "velocity")
        if shape_of(velocity) != shape_of(x):
            raise ValueError(f"velocity has shape {shape_of(velocity)}; give that of the start")
        return velocity


class Inertial(_YosidaMethod):
    """Inertia with vanishing damping and a Newton-like correction, at the rate ‖A_η x‖ = o(1/k).

    ::

        x″ + (α/t)x′ + (A_η x)′ + (β/t)A_η x = 0

        y  = x + (1 − α/k)(x − x⁻) + (1 − β/k)(y⁻ − x)
        x⁺ = (ηy + J_{η+1}y)/(η + 1)

    The iteration starts at rest, with y₀ = x₁ + A_η x₁. The residual is ‖A_η x‖.

    Parameters
    ----------
    A : resolvent
    alpha, beta, eta : float
        The theory needs β > 1, α ≥ β + 1 and η > max(−2ρ, 0).
    rho : float, optional
        The modulus in ⟨x − y, Ax − Ay⟩ ≥ ρ‖Ax − Ay‖²: 0 for a monotone A, negative beyond.
        By default that of a small matrix, and else 0.
    """

    def __init__(
        self,
        A: Any,
        *,
        alpha: float = 10.0,
        beta: float = 8.0,
        eta: float = 1.0,
        rho: float | None = None,
    ) -> None:
        self.alpha, self.beta = number("alpha", alpha), number("beta", beta)
        self.eta = positive("eta", eta)
        super().__init__(A, self.eta)
        self.rho = (modulus_of(self._A) or 0.0) if rho is None else number("rho", rho)

    def iterates(self, u: Point) -> Iterator[State]:
        alpha, beta, eta = self.alpha, self.beta, self.eta
        y = u + self._yosida(u, eta)
        yield from self._extrapolate(
            u, y, eta + 1, 1 / (eta + 1), lambda k: (1 - alpha / k, 1 - beta / k)
        )

    def trajectory(self, u: Point, times: NDArray, **options: Any) -> Iterator[State]:
        return self._glide(u, times, 1.0, lambda t: (self.alpha / t, self.beta / t), **options)

    def violations(self, flow: bool = False) -> list[str]:
        return unmet(
            {
                "beta > 1": self.beta > 1,
                "alpha ≥ beta + 1": self.alpha >= self.beta + 1,
                f"eta > −2·rho = {-2 * self.rho:.6g}": self.eta > -2 * self.rho,
            }
        )


class CRIPAS(_YosidaMethod):
    """CRIPA-S, the corrected relaxed inertial proximal iteration, for a monotone A.

    ::

        y  = x + (1 − a₁/(bn + c))(x − x⁻) + (1 − a₂/(bn + c))(y⁻ − x),      n = 0, 1, …
        x⁺ = (y + k₀·J_{λ(1 + k₀)}y)/(1 + k₀)

        x″ + (a₁/τ)x′ + G′ + (a₂/τ)G = 0,      G = λk₀·A_λ x,   τ = b(t − 1) + c

    It starts at rest. The theory needs a₂ > 2b, a₁ > b + a₂ and c > max(a₁, a₂). It is the
    iteration's: the flow is what that discretises, in the way that `Inertial` does its own.
    """

    def __init__(
        self,
        A: Any,
        *,
        a1: float = 5.25,
        a2: float = 2.5,
        b: float = 1.0,
        c: float = 7.875,
        lam: float = 1.0,
        k0: float = 1.0,
    ) -> None:
        self.a1, self.a2 = number("a1", a1), number("a2", a2)
        self.b, self.c = positive("b", b), positive("c", c)
        self.lam, self.k0 = positive("lam", lam), positive("k0", k0)
        super().__init__(A, self.lam)

    def iterates(self, u: Point) -> Iterator[State]:
        def weights(k: int) -> tuple[float, ...]:
            return tuple(1 - rate for rate in self._rates(k))

        return self._extrapolate(u, u, self.lam * (1 + self.k0), self.k0 / (1 + self.k0), weights)

    def trajectory(self, u: Point, times: NDArray, **options: Any) -> Iterator[State]:
        return self._glide(u, times, self.lam * self.k0, self._rates, **options)

    def _rates(self, t: float) -> tuple[float, float]:
        clock = self.b * (t - 1) + self.c
        if clock <= 0:
            raise ValueError(f"b(t − 1) + c is not positive at t = {t:g}; start later")
        return self.a1 / clock, self.a2 / clock

    def violations(self, flow: bool = False) -> list[str]:
        return unmet(
            {
                "a monotone A": is_monotone(self._A),
                "a2 > 2b": self.a2 > 2 * self.b,
                "a1 > b + a2": self.a1 > self.b + self.a2,
                "c > max(a1, a2)": self.c > max(self.a1, self.a2),
            }
        )


class AttouchLaszlo(_YosidaMethod):
    """The flow of Attouch and László, whose Yosida index grows with time, for a monotone A.

    ::

        x″ + (α/t)x′ + b·G′ + G = 0,      G = A_{λt²}(x)

        x⁺ = x + (1 − α/k)(x − x⁻) − b(G⁺ − G) − G⁺,      G⁺ = A_{λ(k + 1)²}(x⁺)

    The flow is damped enough for any monotone A when α > 1 and λ > 1/(α − 1)². The iteration is
    its unit step, implicit in G and started at rest; it has no theorem of its own.
    """

    def __init__(self, A: Any, *, alpha: float = 2.5, b: float = 1.0, lam: float = 1.0) -> None:
        self.alpha, self.b = number("alpha", alpha), number("b", b, low=0)
        self.lam = positive("lam", lam)
        super().__init__(A, self.lam)

    def iterates(self, u: Point) -> Iterator[State]:
        before, x, G = u, u, self._yosida(u, self.lam)
        require_shape(G, shape_of(x))
        for k in count(1):
            y = x + (1 - self.alpha / k) * (x - before) + self.b * G
            # x⁺ = y − s·A_η x⁺ is solved by A_η x⁺ = A_{η+s} y.
            G = self._yosida(y, self.lam * (k + 1) ** 2 + 1 + self.b)
            before, x = x, y - (1 + self.b) * G
            yield State(k, x, y=y)

    def trajectory(self, u: Point, times: NDArray, **options: Any) -> Iterator[State]:
        def field(t: float, pair: Blocks) -> Blocks:
            x, w = pair  # w = x′ + bG
            G = self._yosida(x, self.lam * t**2)
            velocity = w - self.b * G
            return Blocks((velocity, -self.alpha / t * velocity - G))

        w0 = self._first_velocity(u, times, options)
        w0 = w0 + self.b * self._yosida(u, self.lam * float(times[0]) ** 2)
        for t, pair in solve_ode(field, Blocks((u, w0)), times, **options):
            yield State(t, pair[0], velocity=field(t, pair)[0])

    def violations(self, flow: bool = False) -> list[str]:
        return unmet(
            {
                "a monotone A": is_monotone(self._A),
                "alpha > 1": self.alpha > 1,
                "lam > 1/(alpha − 1)²": self.lam * (self.alpha - 1) ** 2 > 1,
            }
        )
