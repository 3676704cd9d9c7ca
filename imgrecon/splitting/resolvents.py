"""The usual resolvents. Each is a plain function (x, step) ↦ (I + step·A)⁻¹x.

For A = ∂f that is the proximal map of step·f. Any function of that form can stand beside them,
as can PyProximal's operators, square matrices and `Affine` maps. All keep the precision of x.

>>> l1(0.5)(np.array([2.0, 0.25]), 1.0)
array([1.5, 0. ])
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from imgrecon.common.checks import count, number, positive
from imgrecon.splitting._operators import Resolvent, as_resolvent
from imgrecon.splitting.points import as_point, norm

__all__ = ["affine_set", "ball", "box", "huber", "inverse", "l1", "l21", "simplex"]


def box(low: ArrayLike | None = None, high: ArrayLike | None = None, plus: Any = None) -> Resolvent:
    """The constraint low ≤ x ≤ high; either side may be None or an array.

    `plus` adds an operator that acts on each entry by itself, such as `l1` or `huber`: for
    those, and only those, the resolvent of the sum is one after the other.
    """
    lower = np.asarray(-np.inf if low is None else low, float)
    upper = np.asarray(np.inf if high is None else high, float)
    if not (lower <= upper).all():
        raise ValueError("the box is empty or has a NaN side; give low ≤ high")
    inner = as_resolvent(plus)
    return lambda x, step: np.clip(_real(inner(x, step), "box"), _cast(lower, x), _cast(upper, x))


def l1(weight: ArrayLike = 1.0) -> Resolvent:
    """Σ weight·|xᵢ|: soft thresholding. The weight may be an array, and x complex."""
    weights = _real(as_point(weight, "weight"), "a weight")
    if (weights < 0).any():
        raise ValueError("weight is negative; give a weight of at least 0")

    def soft_threshold(x: NDArray, step: Any) -> NDArray:
        threshold = step * _cast(weights, x)
        if np.iscomplexobj(x):
            return _shrink(x, np.abs(x), threshold)
        return x - np.clip(x, -threshold, threshold)

    return soft_threshold


def l21(weight: float = 1.0, components: int | None = None) -> Resolvent:
    """weight·Σ‖x[:, i]‖, with the vectors along the first axis: TV, when x is a gradient.

    A flat x is taken as `components` equal pieces, one after the other.
    """
    weight = number("weight", weight, low=0)
    pieces = None if components is None else count("components", components)

    def group_threshold(x: NDArray, step: float) -> NDArray:
        if pieces is None and x.ndim < 2:
            raise ValueError("l21 got a flat vector; say how many pieces it has with components=")
        vectors = x if pieces is None else x.reshape(pieces, -1)
        return _shrink(vectors, np.linalg.norm(vectors, axis=0), step * weight).reshape(x.shape)

    return group_threshold


def huber(delta: float = 1.0, weight: float = 1.0) -> Resolvent:
    """weight·Σ h(xᵢ), where h(x) = x²/2 up to |x| = δ, and δ|x| − δ²/2 beyond."""
    delta, weight = positive("delta", delta), number("weight", weight, low=0)

    def shrink(x: NDArray, step: Any) -> NDArray:
        pull = step * weight
        return x * (1 - pull * delta / np.maximum(np.abs(x), delta * (1 + pull)))

    return shrink


def ball(radius: float = 1.0, center: ArrayLike = 0.0) -> Resolvent:
    """The constraint ‖x − center‖ ≤ radius."""
    radius, middle = number("radius", radius, low=0), as_point(center, "center")

    def project(x: NDArray, step: float) -> NDArray:
        offset = x - _cast(middle, x)
        distance = norm(offset)
        return x if distance <= radius else _cast(middle, x) + radius / distance * offset

    return project


def simplex(total: float = 1.0) -> Resolvent:
    """The constraint that all entries are non-negative and sum to `total`."""
    total = positive("total", total)

    def project(x: NDArray, step: float) -> NDArray:
        # With the peak at 0, the entries that survive are small, and keep their digits.
        x = _real(x, "simplex") - x.max()
        sums = np.cumsum(np.sort(x, axis=None)[::-1], dtype=float)
        level = ((sums - total) / np.arange(1, x.size + 1)).max()
        return np.maximum(x - float(level), 0)

    return project


def affine_set(K: ArrayLike, b: ArrayLike) -> Resolvent:
    """The constraint that x minimises ‖Kx − b‖, for a dense matrix K."""
    matrix, data = as_point(K, "K"), as_point(b, "b")
    if matrix.ndim != 2 or data.shape != matrix.shape[:1]:
        raise ValueError(f"K has shape {matrix.shape} and b {data.shape}; give (m, n) and (m,)")
    pseudoinverse = np.linalg.pinv(matrix)
    return lambda x, step: (
        x - _cast(pseudoinverse @ (matrix @ x.ravel() - data), x).reshape(x.shape)
    )


def inverse(operator: Any) -> Resolvent:
    """The resolvent of A⁻¹ from that of A, by Moreau's identity; for A = ∂f, the prox of f*."""
    resolvent = as_resolvent(operator)
    return lambda x, step: x - step * resolvent(x / step, 1 / step)


def _real(x: NDArray, name: str) -> NDArray:
    if np.iscomplexobj(x):
        raise TypeError(f"{name} needs real numbers, as complex ones have no order")
    return x


def _shrink(x: NDArray, length: NDArray, threshold: Any) -> NDArray:
    return x * (np.maximum(length - threshold, 0) / np.where(length > 0, length, 1))


def _cast(parameter: NDArray, x: NDArray) -> NDArray:
    dtype = np.result_type(x, 1j) if parameter.dtype.kind == "c" else np.result_type(x.real, 1.0)
    return parameter.astype(dtype, copy=False)
