"""Monotone operators: those evaluated forward, with their constants, and those resolved."""

import math
from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from imgrecon.splitting._checks import number
from imgrecon.splitting._linear import Linear, as_linear, is_linear
from imgrecon.splitting._method import Breakdown
from imgrecon.splitting._points import Point, as_point, norm

Resolvent = Callable[[Point, Any], Point]

_ROUNDING = 1e-6  # single-precision matrices must pass for symmetric, too
_LARGEST_DECOMPOSED = 1000


class Operator:
    """A single-valued monotone operator, with the constants that fix a method's step.

    Parameters
    ----------
    function : callable
        x ↦ Dx, or a smooth PyProximal function, whose gradient is then meant.
    lipschitz : float, optional
        By default 1/`cocoercivity`.
    cocoercivity : float, optional
        The largest c with ⟨Dx − Dy, x − y⟩ ≥ c‖Dx − Dy‖²; 0 for a skew operator.
    gradient : bool
        Whether this is the gradient of a convex function, and so 1/`lipschitz`-cocoercive.
    """

    def __init__(
        self,
        function: Any,
        lipschitz: float | None = None,
        *,
        cocoercivity: float | None = None,
        gradient: bool = False,
    ) -> None:
        if hasattr(function, "grad"):
            if not getattr(function, "hasgrad", True):
                raise TypeError(f"{type(function).__name__} has no gradient; use it as a resolvent")
            function, gradient = _on_vectors(function.grad), True
        elif is_linear(function):
            function = Affine(function)
        if not callable(function):
            raise TypeError(f"the operator is {function!r}; give a function of x or a matrix")
        if cocoercivity is not None:
            cocoercivity = number("cocoercivity", cocoercivity, low=0)
        if lipschitz is not None:
            lipschitz = number("lipschitz", lipschitz, low=0)
        elif cocoercivity:
            lipschitz = 1 / cocoercivity
        if cocoercivity is None and gradient and lipschitz is not None:
            cocoercivity = 1 / lipschitz if lipschitz else math.inf
        self._function = function
        self.lipschitz, self.cocoercivity, self.gradient = lipschitz, cocoercivity, gradient

    def __call__(self, x: Point) -> Point:
        return self._function(x)


class Affine(Operator):
    """x ↦ Mx + offset, for a square matrix or linear operator M: forward, or as a resolvent.

    Its constants are computed on first use. The resolvent factorises a matrix once for each
    step size, and runs GMRES on an operator.

    Examples
    --------
    >>> rotation = Affine([[0, -1], [1, 0]])
    >>> rotation.lipschitz, rotation.cocoercivity
    (1.0, 0.0)
    >>> rotation.prox(np.array([2.0, 0.0]), 1.0)
    array([ 1., -1.])
    """

    def __init__(self, M: Any, offset: ArrayLike | None = None) -> None:
        self._M = as_linear(M)
        self._offset = None if offset is None else as_point(offset, "offset")
        if self._M.matrix is not None and len(set(self._M.matrix.shape)) != 1:
            raise ValueError(
                f"M has shape {self._M.matrix.shape}; give a square one, or use least_squares"
            )
        self._solver = lru_cache(maxsize=2)(self._factorise)

    def __call__(self, x: NDArray) -> NDArray:
        image = self._M(x).reshape(x.shape)
        return _with_precision(image if self._offset is None else image + self._offset, x)

    def prox(self, x: NDArray, step: float) -> NDArray:
        """Solve p + step·(Mp + offset) = x."""
        right = x if self._offset is None else x - step * self._offset
        return _with_precision(self._solver(step, x.shape)(right.ravel()).reshape(x.shape), x)

    @cached_property
    def lipschitz(self) -> float:  # type: ignore[override]
        return self._M.norm

    @cached_property
    def gradient(self) -> bool:  # type: ignore[override]
        if self._M.shape is None:
            return False
        probe = np.random.default_rng(0).standard_normal(self._M.shape)
        image = self._M(probe).ravel()
        return norm(image - self._M.adjoint(probe).ravel()) <= _ROUNDING * norm(image)

    @cached_property
    def cocoercivity(self) -> float | None:  # type: ignore[override]
        M = self._M.matrix
        if self.lipschitz == 0:
            return math.inf
        if M is None or M.shape[0] > _LARGEST_DECOMPOSED:
            return 1 / self.lipschitz if self.gradient else None
        M = M if isinstance(M, np.ndarray) else M.toarray()
        # The least of ⟨x, Mx⟩/‖Mx‖², over the row space; the kernel must be that of Mᵀ too.
        _, sigma, rows = np.linalg.svd(M)
        kept = sigma > _ROUNDING * sigma[0]
        if np.linalg.norm(rows[~kept] @ M) > _ROUNDING * sigma[0] * len(M):
            return 0.0
        basis = rows[kept] / sigma[kept, None]
        least = float(np.linalg.eigvalsh(basis @ (M + M.conj().T) @ basis.conj().T / 2)[0])
        return least if least * sigma[0] > _ROUNDING else 0.0

    def _factorise(self, step: float, shape: tuple[int, ...]) -> Callable[[NDArray], NDArray]:
        M, size = self._M.matrix, math.prod(shape)
        self._M(np.zeros(shape))  # refuses an unknown of another size
        if isinstance(M, np.ndarray):
            return np.linalg.inv(np.eye(size) + step * M).__matmul__
        from scipy import sparse
        from scipy.sparse.linalg import LinearOperator, factorized, gmres

        if M is not None:
            return factorized(sparse.csc_array(sparse.eye_array(size) + step * M))

        def solve(right: NDArray) -> NDArray:
            system = LinearOperator(
                (size, size), lambda p: p + step * self._M(p.reshape(shape)).ravel(), dtype=float
            )
            solution, failed = gmres(system, right, rtol=1e3 * np.finfo(right.dtype).eps)
            if failed:
                raise Breakdown("GMRES did not solve for the resolvent")
            return solution

        return solve


def least_squares(K: Any, b: ArrayLike) -> Operator:
    """Kᵀ(Kx − b): the gradient of ½‖Kx − b‖², whose zeros are the best fits.

    `K` is anything that `Linear` takes, and may be complex while x is real.
    """
    linear, data = as_linear(K), as_point(b, "b")

    def gradient(x: NDArray) -> NDArray:
        fit = linear(x)
        if fit.size != data.size:
            raise ValueError(f"K gives {fit.size} values and b has {data.size}; make them agree")
        return linear.adjoint(fit - data.reshape(fit.shape), like=x)

    if linear.shape is None:
        linear.shape = linear.adjoint(data).shape
    return Operator(gradient, linear.norm**2, gradient=True)


def as_operator(operator: Any) -> Operator:
    if isinstance(operator, Operator):
        return operator
    return Affine(operator) if is_linear(operator) else Operator(operator)


def as_resolvent(operator: Any) -> Resolvent:
    """(x, step) ↦ (I + step·A)⁻¹x, from anything that can stand for A. None is the zero map."""
    if operator is None:
        return lambda x, step: x
    if is_linear(operator):
        operator = Affine(operator)
    if isinstance(operator, Affine):
        return operator.prox
    if hasattr(operator, "prox"):
        return _on_vectors(operator.prox)
    if isinstance(operator, Operator | Linear) or not callable(operator):
        raise TypeError(
            f"{type(operator).__name__} has no resolvent; give a function of (x, step), "
            "an object with prox(x, step), or a square matrix"
        )
    return operator


def _on_vectors(function: Callable[..., NDArray]) -> Callable[..., NDArray]:
    """PyProximal works on flat vectors."""
    return lambda x, *step: _with_precision(function(x.ravel(), *step).reshape(x.shape), x)


def _with_precision(value: NDArray, like: NDArray) -> NDArray:
    return value.astype(like.dtype, copy=False) if value.dtype.kind == like.dtype.kind else value
