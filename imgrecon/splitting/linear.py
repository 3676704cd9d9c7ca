"""Linear maps from any library, behind one small interface."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from imgrecon.common.checks import number
from imgrecon.splitting.points import same_axes

_DENSE_SIZE = 32  # up to here, the whole matrix costs no more products than Lanczos would


class Linear:
    """A linear map with its adjoint and its norm.

    Parameters
    ----------
    forward : matrix, operator or callable
        A dense or sparse matrix, or anything with `matvec` and `rmatvec` (SciPy, PyLops): these
        get flattened arrays. Or, with `adjoint`, a function of arrays in their own shape.
    adjoint : callable, optional
    norm : float, optional
        The operator norm or a bound on it; estimated on first use if absent.
    shape : tuple of int, optional
        The shape of the argument. Only the estimate needs it, and only if `forward` has none.

    Examples
    --------
    >>> Linear(np.diag([3.0, 1.0])).norm
    3.0
    """

    def __init__(
        self,
        forward: Any,
        adjoint: Callable[[NDArray], NDArray] | None = None,
        *,
        norm: float | None = None,
        shape: tuple[int, ...] | None = None,
    ) -> None:
        self.matrix: Any = None
        self.shape = shape
        self._forward: Callable[[NDArray], NDArray] = forward
        if adjoint is None:
            self._wrap(forward)
        else:
            self._adjoint = adjoint
        if norm is not None:
            self.norm = number("norm", norm, low=0)

    def _wrap(self, operator: Any) -> None:
        if hasattr(operator, "matvec") and hasattr(operator, "rmatvec"):
            matvec, rmatvec = operator.matvec, operator.rmatvec
        else:
            operator = self.matrix = _as_matrix(operator)
            transpose = operator.conj().T if operator.dtype.kind == "c" else operator.T
            matvec, rmatvec = operator.__matmul__, transpose.__matmul__
        columns: Any = getattr(operator, "shape", (None, None))[1]
        # PyLops knows the shapes of its argument and its result.
        axes, result_shape = getattr(operator, "dims", (columns,)), getattr(operator, "dimsd", -1)
        if self.shape is None and columns is not None:
            self.shape = (columns,)

        def forward(x: NDArray) -> NDArray:
            if columns is not None and x.shape != axes and not same_axes(x.shape, axes):
                raise ValueError(
                    f"the operator takes {'×'.join(map(str, axes))} values, but the unknown has "
                    f"shape {x.shape}; make them agree"
                )
            return np.reshape(matvec(x.ravel()), result_shape)

        self._forward, self._adjoint = forward, lambda y: rmatvec(y.ravel())

    def __call__(self, x: NDArray) -> NDArray:
        return self._forward(x)

    def adjoint(self, y: NDArray, like: NDArray | None = None) -> NDArray:
        """Apply the adjoint, into the space of `like`: its shape, precision, and real if it is."""
        x = np.asarray(self._adjoint(y))
        if like is None:
            return x
        x = x if np.iscomplexobj(like) else x.real
        return x.reshape(like.shape).astype(like.dtype, copy=False)

    @cached_property
    def norm(self) -> float:
        """The largest singular value, rounded up by the error of its estimate."""
        if self.shape is None:
            raise ValueError(
                "the operator has no shape, so its norm cannot be estimated; "
                "wrap it in Linear(..., norm=...) or Linear(..., shape=...)"
            )
        return math.sqrt(largest_eigenvalue(lambda x: self.adjoint(self(x)), self.shape))


def as_linear(operator: Any) -> Linear:
    return operator if isinstance(operator, Linear) else Linear(operator)


def is_linear(operator: Any) -> bool:
    return isinstance(operator, Linear | np.ndarray | list | tuple) or any(
        hasattr(operator, name) for name in ("matvec", "tocsr")
    )


def largest_eigenvalue(
    gram: Callable[[NDArray], NDArray], shape: tuple[int, ...], tol: float = 1e-3
) -> float:
    """Of a positive semidefinite map on arrays of that shape; deterministic, and erring upward."""

    def product(vector: NDArray) -> NDArray:
        return np.ravel(gram(vector.reshape(shape)))

    size = math.prod(shape)
    start = product(np.random.default_rng(0).standard_normal(size))
    if not np.isfinite(start).all():
        raise ValueError("the operator returns NaN or infinity; check its entries")
    unit = float(np.abs(start).max())  # ARPACK's tolerance turns absolute for small values
    if unit == 0:
        return 0.0
    dtype = np.result_type(start, float)
    if size <= _DENSE_SIZE:
        return float(np.linalg.norm([product(e) for e in np.eye(size, dtype=dtype)], 2))
    from scipy.sparse.linalg import LinearOperator, eigsh

    operator = LinearOperator((size, size), lambda v: product(v) / unit, dtype=dtype)
    v0 = start.astype(dtype) / unit
    (value,) = eigsh(operator, 1, v0=v0, tol=tol, return_eigenvectors=False)
    return abs(float(value)) * unit * (1 + 2 * tol)


def _as_matrix(operator: Any) -> Any:
    matrix = operator.tocsr() if hasattr(operator, "tocsr") else np.asarray(operator)
    if matrix.ndim != 2 or matrix.dtype.kind not in "biufc":
        raise TypeError(
            f"the operator ({type(operator).__name__}) is not linear in a known way; give a 2-D "
            "matrix, an object with matvec and rmatvec, or Linear(forward, adjoint)"
        )
    return matrix if matrix.dtype.kind in "fc" else matrix.astype(float)
