"""The checks of single arguments that all calls share.

`name` says what is checked. Give `keyword(name)` where the command has a flag for it.
"""

import math
from collections.abc import Collection
from numbers import Real
from typing import Any

from imgrecon.common.messages import keyword


def number(
    name: str, value: Any, low: float = -math.inf, high: float = math.inf, hint: str = ""
) -> float:
    """A finite number in [low, high], as a Python float, which leaves float32 arrays float32."""
    span = f" from {low:g} " + ("up" if high == math.inf else f"to {high:g}")
    wanted = "a finite number" + span * (low > -math.inf or high < math.inf) + hint
    if not (math.isfinite(_real(name, value, wanted)) and low <= value <= high):
        raise ValueError(name + f" must be {wanted}, not {value}")
    return float(value)


def positive(name: str, value: Any) -> float:
    wanted = "a finite number above 0"
    if not 0 < _real(name, value, wanted) < math.inf:
        raise ValueError(name + f" must be {wanted}, not {value}")
    return float(value)


def count(name: str, value: Any, hint: str = "") -> int:
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if not (is_number and value >= 1 and float(value).is_integer()):
        shown = value if is_number else repr(value)
        raise ValueError(name + f" must be a whole number from 1 up{hint}, not {shown}")
    return int(value)


def choice(name: str, value: Any, allowed: Collection[str]) -> str:
    if not isinstance(value, str) or value not in allowed:
        raise ValueError(name + f" must be one of {', '.join(map(repr, allowed))}, not {value!r}")
    return value


def interval(bounds: Any, may_be_a_point: bool = False) -> tuple[float, float]:
    """`bounds` as two numbers, infinite where a side is open."""
    try:
        low, high = (None, None) if bounds is None else bounds
        low = -math.inf if low is None else float(low)
        high = math.inf if high is None else float(high)
    except (TypeError, ValueError):
        wanted = f" must be (low, high), each a number or None, not {bounds!r}"
        raise ValueError(keyword("bounds") + wanted) from None
    if not (low < high or (may_be_a_point and low == high and math.isfinite(low))):
        order = "≤" if may_be_a_point else "<"
        raise ValueError(keyword("bounds") + f" must have low {order} high, not {bounds!r}")
    return low, high


def _real(name: str, value: Any, wanted: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        error = _NotANumber if isinstance(value, str) else TypeError
        raise error(name + f" must be {wanted}, not {value!r}")
    return float(value)


class _NotANumber(TypeError, ValueError):
    """Text in place of a number: callers catch it as a wrong type and as a wrong value."""
