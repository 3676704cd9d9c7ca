"""The constrained inclusion 0 ∈ Ax + Dx + N_C(x), and composite problems lifted to that form."""

from typing import Any

import numpy as np

from imgrecon.splitting import resolvents
from imgrecon.splitting._operators import Operator, as_operator, as_resolvent
from imgrecon.splitting.linear import as_linear
from imgrecon.splitting.points import Blocks, Point, as_point, same_axes


class Problem:
    """0 ∈ Ax + Dx + N_C(x), where C is the set of zeros of B. Any part may be left out.

    For A = ∂f, D = ∇h and B = ∇Ψ: minimise f + h among the minimisers of Ψ.

    Parameters
    ----------
    A : resolvent
        Maximally monotone: one of `resolvents`, a function of (x, step), a PyProximal operator.
    D : Operator, matrix or callable
        Monotone and Lipschitz.
    B : Operator, matrix or callable
        Cocoercive, such as `least_squares`.
    """

    def __init__(self, A: Any = None, D: Any = None, B: Any = None) -> None:
        self.A = as_resolvent(A)
        self.D = None if D is None else as_operator(D)
        self.B = None if B is None else as_operator(B)

    def V(self, x: Point, epsilon: float, beta: float) -> Point:
        """The forward operator D + εI + βB."""
        # In one expression NumPy reuses the first temporary, which a name would prevent.
        total = epsilon * x if self.B is None else epsilon * x + beta * self.B(x)
        return total if self.D is None else self.D(x) + total

    def lipschitz(self, epsilon: float, beta: float) -> float | None:
        """L = Lip(D) + ε + β/μ, the constant of V; None if an operator's is unknown."""
        smooth = 0.0 if self.D is None else self.D.lipschitz
        penalty = self._penalty_constant()
        return None if smooth is None or penalty is None else smooth + epsilon + beta * penalty

    def start(self, x0: Any) -> Point:
        """The first iterate, from what the user gave."""
        return as_point(x0)

    def _penalty_constant(self) -> float | None:
        if self.B is None:
            return 0.0
        return 1 / self.B.cocoercivity if self.B.cocoercivity else self.B.lipschitz


class Composite(Problem):
    """0 ∈ A₁x + LᵀA₂(Lx) + Dx + N_C(x), lifted to a `Problem` on primal-dual pairs (x, y).

    ::

        A = A₁ × A₂⁻¹      D(x, y) = (Dx + Lᵀy, −Lx)      B(x, y) = (Bx, 0)

    The lifted D has the constant Lip(D) + ‖L‖ and is not cocoercive: solve with `PenaltyFBF`.
    Start from x, with y = 0, or from a tuple of arrays (x, y). Iterates are such pairs.

    Parameters
    ----------
    A1, A2 : resolvent
        For min f(x) + g(Lx), those of f and g. A1 may be None.
    L : Linear, or anything that it takes
    D, B : optional
        As for `Problem`, acting on x.
    """

    def __init__(self, A1: Any, A2: Any, L: Any, D: Any = None, B: Any = None) -> None:
        self.L = linear = as_linear(L)
        primal, dual = Problem(A1, D, B), resolvents.inverse(A2)
        smooth, penalty = primal.D, primal.B

        def resolvent(u: Blocks, step: float) -> Blocks:
            return Blocks((primal.A(u[0], step), dual(u[1], step)))

        def saddle(u: Blocks) -> Blocks:
            x, y = u
            back = linear.adjoint(y, like=x)
            forth = linear(x).astype(y.dtype, casting="same_kind", copy=False)
            return Blocks((back if smooth is None else smooth(x) + back, -forth))

        bound = 0.0 if smooth is None else smooth.lipschitz
        bound = None if bound is None else bound + linear.norm
        super().__init__(resolvent, Operator(saddle, bound, cocoercivity=0))
        if penalty is not None:
            self.B = Operator(lambda u: Blocks((penalty(u[0]), 0.0)), penalty.lipschitz)
            self.B.cocoercivity = penalty.cocoercivity

    def start(self, x0: Any) -> Blocks:
        u = as_point(x0)
        x = u[0] if isinstance(u, Blocks) else u
        image = self.L(x)
        y = np.zeros(image.shape, np.result_type(x, 1j) if np.iscomplexobj(image) else x.dtype)
        if isinstance(u, Blocks):
            if len(u) != 2 or not same_axes(u[1].shape, y.shape):
                raise ValueError(f"the start must be x, or (x, y) with y of shape {y.shape}")
            y += u[1].reshape(y.shape)
        return Blocks((x, y))
