"""Checks of scalar arguments."""

import math
from numbers import Real
from typing import Any


def number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """A finite number in [low, high], as a Python float, which leaves float32 arrays float32."""
    if not isinstance(value, Real):
        raise TypeError(f"{name} is a {type(value).__name__}; give a number")
    if not (math.isfinite(value) and low <= float(value) <= high):
        raise ValueError(f"{name} is {value}; give a finite number in [{low:g}, {high:g}]")
    return float(value)


def positive(name: str, value: Any) -> float:
    if number(name, value) <= 0:
        raise ValueError(f"{name} is {value}; give a positive number")
    return float(value)


def count(name: str, value: Any) -> int:
    if not (isinstance(value, Real) and float(value) >= 1 and float(value).is_integer()):
        raise ValueError(f"{name} is {value!r}; give a whole number of at least 1")
    return int(float(value))


def unmet(conditions: dict[str, bool]) -> list[str]:
    """The names of the conditions that fail."""
    return [name for name, holds in conditions.items() if not holds]
