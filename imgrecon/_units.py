"""What a pixel value means: integer images count as fractions of their type's maximum."""

import math

import numpy as np
from numpy.typing import DTypeLike, NDArray


def full_scale(dtype: DTypeLike) -> float:
    """The value that counts as 1: an integer type's maximum, and 1 for every other type."""
    kind = np.dtype(dtype)
    return float(np.iinfo(kind).max) if kind.kind in "iu" else 1.0


def as_fraction(image: NDArray) -> NDArray[np.float64]:
    """A double-precision copy, divided by the full scale."""
    return np.true_divide(image, full_scale(image.dtype), dtype=np.float64)


def saturate(values: NDArray, dtype: DTypeLike) -> NDArray:
    """Cast floats to `dtype`; integers are rounded and held within their range."""
    kind = np.dtype(dtype)
    if kind.kind == "b":
        return values >= 0.5
    if kind.kind == "f":
        limit = np.finfo(kind).max
        narrower = kind.itemsize < values.dtype.itemsize
        return (np.clip(values, -limit, limit) if narrower else values).astype(kind, copy=False)
    limits = np.iinfo(kind)
    # The maximum of a wide type rounds up as a float, and would then wrap.
    top = values.dtype.type(limits.max)
    if int(top) > limits.max:
        top = np.nextafter(top, 0)
    return np.clip(np.rint(values), limits.min, top).astype(kind)


def decibels(numerator: float, denominator: float) -> float:
    """10·log₁₀ of a ratio of energies; equal energies give 0, also when both vanish."""
    if numerator == denominator:
        return 0.0
    if numerator == 0 or denominator == 0:
        return math.inf if denominator == 0 else -math.inf
    return 10 * math.log10(numerator / denominator)
