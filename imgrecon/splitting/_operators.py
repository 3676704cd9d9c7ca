"""Monotone operators: those evaluated forward, with their constants, and those resolved."""

import inspect
import math
from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from imgrecon.common.checks import number
from imgrecon.splitting._method import Breakdown
from imgrecon.splitting.linear import Linear, as_linear, is_linear
from imgrecon.splitting.points import Point, as_point, in_double, in_space_of, norm, same_axes

Resolvent = Callable[[Point, Any], Point]

_ROUNDING = 1e-6  # single-precision matrices must pass for symmetric, too
_LARGEST_DECOMPOSED = 1000
_RESTART = 100  # of GMRES; SciPy's 20 stalls on skew operators


class Operator:
    """A single-valued monotone operator, with the constants that fix a method's step.

    Parameters
    ----------
    function : callable
        x ↦ Dx, or a smooth PyProximal function, whose gradient is then meant.
    lipschitz : float, optional
        By default 1/`cocoercivity`; estimated for PyProximal's `L2` and `Quadratic`.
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
            if lipschitz is None and cocoercivity is None:
                lipschitz = _curvature(function)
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
        return in_space_of(self._function(x), x)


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
        source = M if self._M.matrix is None else self._M.matrix
        if not isinstance(source, Linear) and len(set(getattr(source, "shape", ()))) > 1:
            raise ValueError(f"M has shape {source.shape}; give a square one, or use least_squares")
        self._solver = lru_cache(maxsize=2)(self._factorise)

    def __call__(self, x: NDArray) -> NDArray:
        image = self._M(x).reshape(x.shape)
        return _with_precision(image if self._offset is None else image + self._shift(x), x)

    def prox(self, x: NDArray, step: float) -> NDArray:
        """Solve p + step·(Mp + offset) = x."""
        right = x if self._offset is None else x - step * self._shift(x)
        try:
            solve = self._solver(step, x.shape, np.iscomplexobj(right))
        except (np.linalg.LinAlgError, RuntimeError) as error:
            raise Breakdown(f"I + {step:g}·M is singular, so M has no resolvent there") from error
        return _with_precision(solve(in_double(right).ravel()).reshape(x.shape), x)

    def _shift(self, x: NDArray) -> NDArray:
        offset = np.asarray(self._offset)
        return offset.reshape(x.shape) if same_axes(offset.shape, x.shape) else offset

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
        if self.lipschitz == 0:
            return math.inf
        if self.modulus is None:
            return 1 / self.lipschitz if self.gradient else None
        return max(self.modulus, 0.0)

    @cached_property
    def modulus(self) -> float | None:
        """The largest ρ with ⟨x, Mx⟩ ≥ ρ‖Mx‖², negative unless M is monotone.

        Known for matrices of up to 1000 rows.
        """
        M = self._M.matrix
        if M is None or M.shape[0] > _LARGEST_DECOMPOSED:
            return None
        if self.lipschitz == 0:
            return math.inf
        M = in_double(M if isinstance(M, np.ndarray) else M.toarray())
        symmetric = (M + M.conj().T) / 2
        monotone = np.linalg.eigvalsh(symmetric)[0] >= -_ROUNDING * self.lipschitz
        # The least of ⟨x, Mx⟩/‖Mx‖², over the row space; the kernel must be that of Mᵀ too.
        _, sigma, rows = np.linalg.svd(M)
        kept = sigma > _ROUNDING * sigma[0]
        if np.linalg.norm(rows[~kept] @ M) > _ROUNDING * sigma[0] * len(M):
            return 0.0 if monotone else -math.inf
        basis = rows[kept] / sigma[kept, None]
        least = float(np.linalg.eigvalsh(basis @ symmetric @ basis.conj().T)[0])
        return least if least * sigma[0] > _ROUNDING or not monotone else 0.0

    def _factorise(
        self, step: float, shape: tuple[int, ...], complex_: bool
    ) -> Callable[[NDArray], NDArray]:
        M, size = self._M.matrix, math.prod(shape)
        sample = self._M(np.zeros(shape))  # refuses an unknown of another size
        dtype = np.result_type(sample, complex if complex_ else float)
        if isinstance(M, np.ndarray):
            return np.linalg.inv(np.eye(size) + step * M).__matmul__
        from scipy import sparse
        from scipy.sparse.linalg import LinearOperator, factorized, gmres

        if M is not None:
            return factorized(sparse.csc_array(sparse.eye_array(size) + step * M, dtype=dtype))

        # No residual falls below the rounding of the operator's own products.
        rtol = max(1e-12, 10 * float(np.finfo(np.result_type(sample, np.float32)).eps))

        def solve(right: NDArray) -> NDArray:
            system = LinearOperator(
                (size, size), lambda p: p + step * self._M(p.reshape(shape)).ravel(), dtype=dtype
            )
            solution, failed = gmres(system, right.astype(dtype), rtol=rtol, restart=_RESTART)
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
        if fit.shape != data.shape and not same_axes(fit.shape, data.shape):
            raise ValueError(f"K gives shape {fit.shape} and b has {data.shape}; make them agree")
        return linear.adjoint(fit - data.reshape(fit.shape), like=x)

    if linear.shape is None:
        linear.shape = linear.adjoint(data).shape
    return Operator(gradient, linear.norm**2, gradient=True)


def as_operator(operator: Any) -> Operator:
    if isinstance(operator, Operator):
        return operator
    return Affine(operator) if is_linear(operator) else Operator(operator)


def modulus_of(operator: Any) -> float | None:
    """The modulus of comonotonicity, where the operator is a matrix that can show it."""
    return operator.modulus if isinstance(operator, Affine) else None


def is_monotone(operator: Any) -> bool:
    """True unless the operator is known not to be."""
    return (modulus_of(operator) or 0.0) >= 0


def as_resolvent(operator: Any) -> Resolvent:
    """(x, step) ↦ (I + step·A)⁻¹x, from anything that can stand for A. None is the zero map."""
    if operator is None:
        return lambda x, step: x
    if isinstance(operator, type):
        raise TypeError(f"{operator.__name__} is a class; give an instance of it")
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
    if not _takes_a_step(operator):
        raise TypeError(
            f"{getattr(operator, '__name__', 'the resolvent')} is not a function of (x, step); "
            "call those of `resolvents` first, as in l1()"
        )
    return lambda x, step: in_space_of(operator(x, step), x)


def _takes_a_step(function: Callable) -> bool:
    if getattr(function, "__module__", "") == "imgrecon.splitting.resolvents":
        return "<locals>" in function.__qualname__
    try:
        inspect.signature(function).bind(None, None)
    except TypeError:
        return False
    except ValueError:  # compiled functions may have no signature
        pass
    return True


def _curvature(function: Any) -> float | None:
    """The Lipschitz constant of the gradient, for PyProximal's two quadratics."""
    kind = type(function)
    if not kind.__module__.startswith("pyproximal.") or kind.__name__ not in ("L2", "Quadratic"):
        return None
    gain = None if function.Op is None else Linear(function.Op).norm
    if kind.__name__ == "Quadratic":
        return gain or 0.0
    # Without b, its gradient leaves the operator out.
    return float(np.max(function.sigma)) * (1 if gain is None or function.b is None else gain**2)


def _on_vectors(function: Callable[..., NDArray]) -> Callable[..., NDArray]:
    """PyProximal works on flat vectors."""
    return lambda x, *step: _with_precision(function(x.ravel(), *step).reshape(x.shape), x)


def _with_precision(value: NDArray, like: NDArray) -> NDArray:
    return value.astype(like.dtype, copy=False) if value.dtype.kind == like.dtype.kind else value
