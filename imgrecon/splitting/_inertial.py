"""Inertial methods for 0 ∈ Ax with A comonotone (Tan, Hu and Fang), and their two baselines."""

from collections.abc import Callable, Iterator
from itertools import count
from typing import Any

from numpy.typing import NDArray

from imgrecon.splitting._checks import number, positive, unmet
from imgrecon.splitting._method import Method, State, require_shape, solve_ode
from imgrecon.splitting._operators import as_resolvent
from imgrecon.splitting._points import Blocks, Point, as_point, norm, shape_of


class _YosidaMethod(Method):
    t0 = 1.0

    def __init__(self, A: Any, index: float) -> None:
        self.J, self._index = as_resolvent(A), index

    def residual(self, state: State) -> float:
        return norm(self._yosida(state.x, self._index))

    def _yosida(self, x: Point, eta: float) -> Point:
        """A_η = (I − J_η)/η, which is single-valued and has the zeros of A."""
        return (x - self.J(x, eta)) / eta

    def _extrapolate(
        self, x: Point, y: Point, index: float, pull: float, weights: Callable[[int], tuple]
    ) -> Iterator[State]:
        """The recursion of both iterations; `pull` is the share of the resolvent."""
        before = x
        require_shape(self.J(y, index), shape_of(x))
        for k in count(1):
            inertia, correction = weights(k)
            y = x + inertia * (x - before) + correction * (y - x)
            before, x = x, y + pull * (self.J(y, index) - y)
            yield State(k, x, y=y)

    def _first_velocity(self, x: Point, times: NDArray, options: dict[str, Any]) -> Point:
        if times[0] <= 0:
            raise ValueError(f"the damping α/t is singular at t = {times[0]:g}; start at t > 0")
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
    rho : float
        The modulus in ⟨x − y, Ax − Ay⟩ ≥ ρ‖Ax − Ay‖²: 0 for a monotone A, negative beyond.
    """

    def __init__(
        self, A: Any, *, alpha: float = 10.0, beta: float = 8.0, eta: float = 1.0, rho: float = 0.0
    ) -> None:
        self.alpha, self.beta = number("alpha", alpha), number("beta", beta)
        self.eta, self.rho = positive("eta", eta), number("rho", rho)
        super().__init__(A, self.eta)

    def iterates(self, u: Point) -> Iterator[State]:
        alpha, beta, eta = self.alpha, self.beta, self.eta
        y = u + self._yosida(u, eta)
        return self._extrapolate(
            u, y, eta + 1, 1 / (eta + 1), lambda k: (1 - alpha / k, 1 - beta / k)
        )

    def trajectory(self, u: Point, times: NDArray, **options: Any) -> Iterator[State]:
        # With y = −x′ − A_η x the system is of first order, and A_η is never differentiated.
        def field(t: float, pair: Blocks) -> Blocks:
            x, y = pair
            G = self._yosida(x, self.eta)
            return Blocks((-1 * (G + y), ((self.beta - self.alpha) * G - self.alpha * y) / t))

        y0 = -1 * (self._first_velocity(u, times, options) + self._yosida(u, self.eta))
        for t, pair in solve_ode(field, Blocks((u, y0)), times, **options):
            yield State(t, pair[0], velocity=field(t, pair)[0])

    def violations(self, flow: bool = False) -> list[str]:
        return unmet(
            {
                "beta > 1": self.beta > 1,
                "alpha ≥ beta + 1": self.alpha >= self.beta + 1,
                "eta > −2·rho": self.eta > -2 * self.rho,
            }
        )


class CRIPAS(_YosidaMethod):
    """CRIPA-S, the corrected relaxed inertial proximal iteration, for a monotone A.

    ::

        y  = x + (1 − a₁/(bn + c))(x − x⁻) + (1 − a₂/(bn + c))(y⁻ − x),      n = 0, 1, …
        x⁺ = (y + k₀·J_{λ(1 + k₀)}y)/(1 + k₀)

    It starts at rest, and has no flow. The theory needs a₂ > 2b, a₁ > b + a₂ and c > max(a₁, a₂).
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
        def weights(k: int) -> tuple[float, float]:
            clock = self.b * (k - 1) + self.c
            return 1 - self.a1 / clock, 1 - self.a2 / clock

        return self._extrapolate(u, u, self.lam * (1 + self.k0), self.k0 / (1 + self.k0), weights)

    def trajectory(self, u: Point, times: NDArray, **options: Any) -> Iterator[State]:
        raise TypeError("CRIPAS is an iteration only; use iterate, or the flow of Inertial")

    def violations(self, flow: bool = False) -> list[str]:
        return unmet(
            {
                "a2 > 2b": self.a2 > 2 * self.b,
                "a1 > b + a2": self.a1 > self.b + self.a2,
                "c > max(a1, a2)": self.c > max(self.a1, self.a2),
            }
        )


class AttouchLaszlo(_YosidaMethod):
    """The flow of Attouch and László, whose Yosida index grows with time, for a monotone A.

    ::

        x″ + (α/t)x′ + b·G′ + G = 0,      G = A_{λt²}(x)

    It has no iteration. The theory needs α > 1 and λ > 1/(α − 1)².
    """

    def __init__(self, A: Any, *, alpha: float = 2.5, b: float = 1.0, lam: float = 1.0) -> None:
        self.alpha, self.b = number("alpha", alpha), number("b", b, low=0)
        self.lam = positive("lam", lam)
        super().__init__(A, self.lam)

    def iterates(self, u: Point) -> Iterator[State]:
        raise TypeError("AttouchLaszlo is a flow only; use integrate, or iterate with Inertial")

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
        damped = self.lam * (self.alpha - 1) ** 2 > 1
        return unmet({"alpha > 1": self.alpha > 1, "lam > 1/(alpha − 1)²": damped})
