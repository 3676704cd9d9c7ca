"""Points of a Hilbert space: arrays of any shape, and tuples of them that add like vectors."""

import math
from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

# An array or `Blocks`. Formulas treat the two alike, which a union cannot express.
Point: TypeAlias = Any


class Blocks(tuple):
    """A point of a product space: a tuple of arrays, of any shapes, with vector arithmetic.

    >>> x, y = 2 * Blocks([np.ones(2), np.zeros((3, 3))])
    >>> x
    array([2., 2.])
    """

    __slots__ = ()
    __array_ufunc__ = None  # a NumPy scalar on the left must defer to __rmul__

    def __add__(self, other: Any) -> "Blocks":
        return Blocks(a + b for a, b in zip(self, other, strict=True))

    def __sub__(self, other: Any) -> "Blocks":
        return Blocks(a - b for a, b in zip(self, other, strict=True))

    def __mul__(self, factor: Any) -> "Blocks":
        return Blocks(factor * a for a in self)

    def __truediv__(self, divisor: float) -> "Blocks":
        return Blocks(a / divisor for a in self)

    __rmul__ = __mul__


def as_point(value: Any, name: str = "the start") -> Point:
    """A finite floating-point copy. A tuple of arrays stands for `Blocks`."""
    if isinstance(value, Blocks) or (
        isinstance(value, tuple) and value and all(isinstance(a, np.ndarray) for a in value)
    ):
        return Blocks(as_point(block, name) for block in value)
    array = np.asarray(value)
    if array.dtype.kind not in "biufc":
        raise TypeError(f"{name} has type {array.dtype}; give an array of numbers")
    if array.size == 0 or not np.isfinite(array).all():
        raise ValueError(f"{name} is empty or holds NaN or infinity; give finite numbers")
    return array.astype(np.result_type(array, np.float32) if array.dtype.kind in "fc" else float)


def in_space_of(value: Any, like: Point) -> Point:
    """What a user's function returned; a plain tuple or list would not add like a vector."""
    return Blocks(value) if isinstance(like, Blocks) else np.asarray(value)


def in_double(point: Point) -> Point:
    if isinstance(point, Blocks):
        return Blocks(map(in_double, point))
    return point.astype(np.result_type(point, float), copy=False)


def same_axes(first: tuple[int, ...], second: tuple[int, ...]) -> bool:
    """Whether one shape can stand for the other: it is flat, or differs by axes of length 1."""
    a, b = ([size for size in shape if size != 1] for shape in (first, second))
    return math.prod(a) == math.prod(b) and (a == b or min(len(a), len(b)) <= 1)


def norm(point: Point) -> float:
    """The Euclidean norm; not finite if any entry is not."""
    if isinstance(point, Blocks):
        return math.hypot(*map(norm, point))
    return math.sqrt(np.vdot(point, point).real)


def shape_of(point: Point) -> tuple:
    return tuple(map(shape_of, point)) if isinstance(point, Blocks) else np.shape(point)


def flatten(point: Point) -> NDArray:
    return np.concatenate([np.ravel(leaf) for leaf in _leaves(point)])


def unflatten(vector: NDArray, like: Point) -> Point:
    """Undo `flatten`, with views of `vector`."""
    if not isinstance(like, Blocks):
        return vector.reshape(np.shape(like))
    blocks, start = [], 0
    for block in like:
        size = sum(map(np.size, _leaves(block)))
        blocks.append(unflatten(vector[start : start + size], block))
        start += size
    return Blocks(blocks)


def _leaves(point: Point) -> Iterable[NDArray]:
    if isinstance(point, Blocks):
        return [leaf for block in point for leaf in _leaves(block)]
    return [point]
