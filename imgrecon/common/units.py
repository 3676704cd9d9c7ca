"""What a pixel value means: integer images count as fractions of their type's maximum."""

import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray


def full_scale(dtype: DTypeLike) -> float:
    """The value that counts as 1: an integer type's maximum, and 1 for every other type."""
    kind: np.dtype[Any] = np.dtype(dtype)
    return float(np.iinfo(kind).max) if kind.kind in "iu" else 1.0


def as_fraction(image: NDArray) -> NDArray[np.float64]:
    """A double-precision copy, divided by the full scale."""
    return np.true_divide(image, full_scale(image.dtype), dtype=np.float64)


def saturate(values: NDArray, dtype: DTypeLike) -> NDArray:
    """Cast floats to `dtype`; integers are rounded and held within their range."""
    kind: np.dtype[Any] = np.dtype(dtype)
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


def in_units_of(reference: NDArray, other: NDArray) -> NDArray[np.float64]:
    """Another version of the same picture, as doubles in the units of `reference`.

    Between an integer and a float type, the floats are either fractions of the integers' maximum
    or in the integers' own units. The two lie far apart, so the pictures' levels tell which.
    """
    values = other.astype(np.float64)
    ratio = full_scale(reference.dtype) / full_scale(other.dtype)
    if ratio != 1 and "f" in (reference.dtype.kind, other.dtype.kind):
        wanted, level = (float(np.nanmean(np.abs(a, dtype=float))) for a in (reference, values))
        if wanted and level and abs(math.log(wanted / level)) < abs(math.log(ratio)) / 2:
            return values
    values *= ratio
    return values


def to_linear(srgb: NDArray) -> NDArray:
    """Light from sRGB values with white at 1."""
    curved = ((np.maximum(srgb, 0.04045) + 0.055) / 1.055) ** 2.4
    return np.where(srgb <= 0.04045, srgb / 12.92, curved)


def to_srgb(light: NDArray) -> NDArray:
    curved = 1.055 * np.maximum(light, 0.0031308) ** (1 / 2.4) - 0.055
    return np.where(light <= 0.0031308, light * 12.92, curved)
