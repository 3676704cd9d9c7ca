"""Checks of the numbers that describe a PSF, made before anything is allocated."""

import math
from collections.abc import Sequence
from typing import Any

from numpy.typing import NDArray

from imgrecon.common import checks

PerAxis = float | Sequence[float] | NDArray

MAX_SAMPLES = 2**26
MAX_SIDE = 2**14


def finite(name: str, value: Any) -> float:
    return checks.number(f"the PSF's {name}", value)


def positive(name: str, value: Any, *, or_zero: bool = False) -> float:
    subject = f"the PSF's {name}"
    return checks.number(subject, value, low=0) if or_zero else checks.positive(subject, value)


def listed(value: Any) -> list[Any]:
    """The entries of a sequence or an array; anything else counts as a single entry."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    return list(value) if isinstance(value, list | tuple) else [value]


def axis_count(*values: Any) -> int:
    """Three where any argument lists three numbers, else two."""
    return 3 if any(len(listed(value)) == 3 for value in values) else 2


def per_axis(name: str, value: Any, ndim: int, *, or_zero: bool = False) -> tuple[float, ...]:
    """A positive number for each axis; a single one serves all."""
    numbers = tuple(positive(name, entry, or_zero=or_zero) for entry in listed(value))
    if len(numbers) not in (1, ndim):
        raise ValueError(
            f"the PSF's {name} has {len(numbers)} numbers; give one, or one for each of {ndim} axes"
        )
    return numbers * (ndim // len(numbers))


def given_shape(size: Any, ndim: int) -> tuple[int, ...]:
    sides = per_axis("size", size, ndim)
    if not all(side.is_integer() for side in sides):
        raise ValueError(f"the PSF's size must be in whole pixels, not {by(sides)}")
    return affordable(sides)


def shape_reaching(reaches: Sequence[float]) -> tuple[int, ...]:
    """The odd shape that extends at least this many pixels from its centre along each axis."""
    return affordable([2 * math.ceil(r) + 1 if r < MAX_SIDE else 2 * r for r in reaches])


def affordable(sides: Sequence[float]) -> tuple[int, ...]:
    if max(sides) > MAX_SIDE or math.prod(sides) > MAX_SAMPLES:
        raise ValueError(
            f"a PSF of {by(sides)} pixels is beyond the limit of {MAX_SIDE:,} a side and "
            f"{MAX_SAMPLES:,} in all; check its numbers and their units"
        )
    return tuple(int(side) for side in sides)


def by(numbers: Sequence[float]) -> str:
    """Sizes as people write them: 9x9."""
    return "x".join(f"{number:g}" for number in numbers)
