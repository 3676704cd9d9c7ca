"""Two blocks coupled by a smooth function (Boţ and Kanzler): min f(x) + g(y) + H(x, y)."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from imgrecon.common.checks import number, positive
from imgrecon.splitting._method import Breakdown, Method, State, unmet
from imgrecon.splitting._operators import as_resolvent
from imgrecon.splitting.points import Blocks, as_point, norm

_MAX_SWEEPS = 1000


@dataclass(frozen=True)
class Metric:
    """A block's metric M, in which its step is prox(x − solve(∇H)).

    Parameters
    ----------
    solve : callable
        g ↦ M⁻¹g.
    prox : callable, optional
        v ↦ argmin f(x) + ½⟨x − v, M(x − v)⟩. Leave it out where f = 0.
    """

    solve: Callable[[NDArray], NDArray]
    prox: Callable[[NDArray], NDArray] | None = None


class Block:
    """One block of unknowns: its partial gradient, its nonsmooth term and its metric.

    Parameters
    ----------
    gradient : callable
        (x, y) ↦ the gradient of H with respect to this block.
    prox : resolvent, optional
        Of this block's nonsmooth term. A `Metric` brings its own.
    metric : float, ndarray, Metric or callable
        The paper's c, the inverse of the step; an array of them, where `prox` acts on each
        entry by itself; or a `Metric`. A function (k, x, y) may return any of the three: it
        gets the step number or time, and the point at which the gradient is taken.
    """

    def __init__(
        self, gradient: Callable[[NDArray, NDArray], NDArray], prox: Any = None, metric: Any = 1.0
    ) -> None:
        self.gradient, self.metric = gradient, metric
        self._smooth, self._prox = prox is None, as_resolvent(prox)
        if not (callable(metric) or isinstance(metric, Metric) or np.all(np.greater(metric, 0))):
            raise ValueError("metric is not positive; give c > 0, the inverse of the step")

    def _step(self, t: float, own: NDArray, x: NDArray, y: NDArray) -> NDArray:
        metric = self.metric(t, x, y) if callable(self.metric) else self.metric
        if isinstance(metric, Metric):
            if not self._smooth:
                raise ValueError("a Euclidean prox does not hold in a Metric; use Metric(prox=...)")
            forward = own - metric.solve(self.gradient(x, y))
            moved = forward if metric.prox is None else metric.prox(forward)
        else:
            if not np.all(np.greater(metric, 0)):
                raise Breakdown("a block's metric is not positive")
            step = 1 / (np.asarray(metric) if np.ndim(metric) else float(metric))
            moved = self._prox(own - step * self.gradient(x, y), step)
        if np.iscomplexobj(moved) and not np.iscomplexobj(own):
            raise TypeError("a step made a real block complex; start it from complex numbers")
        return np.asarray(moved).astype(own.dtype, copy=False)


class Condition(NamedTuple):
    """The paper's sufficient condition: gamma = min(c₁, c₂)/L must exceed `bound`."""

    gamma: float
    bound: float
    met: bool


class BlockForwardBackward(Method):
    """Forward-backward on two blocks, each of which sees part of the other's move.

    ::

        x′ + x = prox_{f/c₁}(x − ∇ₓH(x, y + (1 − μ)y′)/c₁)
        y′ + y = prox_{g/c₂}(y − ∇ᵧH(x + (1 − λ)x′, y)/c₂)

    Start it from a pair (x, y); `x` in the state, and the solution, are such pairs. Nothing need
    be convex. The residual is the length of the last (x′, y′).

    Parameters
    ----------
    first, second : Block
    lam, mu : float
        In [0, 1]. The defaults are PALM; 1 and 1 is simultaneous forward-backward. With both
        below 1 the step is implicit, and is solved by repeated sweeps.
    h : float
        The Euler step of the iteration.

    Examples
    --------
    >>> from imgrecon.splitting import iterate, resolvents
    >>> block = Block(lambda x, y: 2 * (x + y - 1), resolvents.l1(), metric=5)
    >>> x, y = iterate(BlockForwardBackward(block, block), (1, 0.5)).solution
    >>> print(f"{x:.3f} {y:.3f}")
    0.375 0.125
    """

    def __init__(
        self, first: Block, second: Block, *, lam: float = 0.0, mu: float = 1.0, h: float = 1.0
    ) -> None:
        if not (isinstance(first, Block) and isinstance(second, Block)):
            raise TypeError("first and second must each be a Block(gradient, prox, metric)")
        self.first, self.second = first, second
        self.lam, self.mu = number("lam", lam, 0, 1), number("mu", mu, 0, 1)
        self.h = positive("h", h)

    def start(self, x0: Any) -> Blocks:
        if not isinstance(x0, tuple | list) or len(x0) != 2:
            raise ValueError("the start is not a pair; give a tuple (x, y)")
        return Blocks(map(as_point, x0))

    def target(self, t: float, u: Blocks) -> tuple[Blocks, dict[str, Any]]:
        x, y = u

        def next_x(q: NDArray) -> NDArray:
            return self.first._step(t, x, x, _between(q, y, self.mu))

        def next_y(p: NDArray) -> NDArray:
            return self.second._step(t, y, _between(p, x, self.lam), y)

        if self.mu == 1:
            q = next_y(p := next_x(y))
        elif self.lam == 1:
            p = next_x(q := next_y(x))
        else:
            q = _fixed_point(lambda q: next_y(next_x(q)), y, size=norm(u))
            p = next_x(q)
        return Blocks((p, q)), {"velocity": Blocks((p - x, q - y))}

    def residual(self, state: State) -> float:
        return norm(state.velocity)

    def violations(self, flow: bool = False) -> list[str]:
        return unmet({"h ≤ 1": flow or self.h <= 1})

    def condition(self, lipschitz: float) -> Condition:
        """The paper's sufficient condition, given the Lipschitz constant of ∇H.

        It is far from necessary, and is never enforced. Its constant is derived for μ = 1.
        """
        lipschitz, lam, mu = positive("lipschitz", lipschitz), self.lam, self.mu
        g1, g2 = (positive("metric", b.metric) / lipschitz for b in (self.first, self.second))
        seen = (1 - lam) ** 2
        b = math.sqrt(6 + 4 / g1**2 + (4 + 24 * seen) / g2**2 + 16 * seen / (g1 * g2) ** 2)
        bound = b * (1 + lam + mu + max(lam, mu) ** 2) + (lam + mu) / 2
        return Condition(min(g1, g2), bound, min(g1, g2) > bound)


def _between(new: NDArray, old: NDArray, lag: float) -> NDArray:
    return new if lag == 0 else old if lag == 1 else new + lag * (old - new)


def _fixed_point(sweep: Callable[[NDArray], NDArray], q: NDArray, size: float) -> NDArray:
    for _ in range(_MAX_SWEEPS):
        q, before = sweep(q), q
        if norm(q - before) <= 16 * np.finfo(q.dtype).eps * (size + norm(q)) < math.inf:
            return q
    raise Breakdown("the implicit step did not settle, which (1 − λ)(1 − μ)L² < c₁c₂ ensures")
