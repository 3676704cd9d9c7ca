"""The text forms of the flags' values. The library checks their ranges."""

import re
from argparse import ArgumentTypeError
from collections.abc import Callable, Sequence
from typing import TypeVar

Number = TypeVar("Number", int, float)

_LIST_FLAGS = ("--bounds", "--spacing", "--tile", "--size", "--resolution")
_ITEM = r"(?:[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|[-+]?inf|none)"
_LIST = re.compile(rf",?{_ITEM}(?:[,x]{_ITEM})*,?", re.IGNORECASE)
_SCHEDULE = ("epsilon0", "beta0", "r", "s", "k0")


def joined(argv: Sequence[str]) -> list[str]:
    """Attach numbers to their flag: argparse takes ``-1,1`` for a flag, and ``0 1`` for two.

    >>> joined(["--bounds", "-1", "1", "a.png", "--weight", "-1e-3"])
    ['--bounds=-1,1', 'a.png', '--weight=-1e-3']
    """
    words: list[str] = []
    for word in argv:
        flag, equals, _ = words[-1].partition("=") if words else ("", "", "")
        if flag in _LIST_FLAGS and _LIST.fullmatch(word):
            words[-1] += ("," if equals else "=") + word
        elif flag[2:] and flag[:2] == "--" and not equals and re.match(r"-[\d.]", word):
            words[-1] += "=" + word
        else:
            words.append(word)
    return words


def number_or_auto(text: str) -> float | str:
    try:
        return text if text == "auto" else float(text)
    except ValueError:
        raise ArgumentTypeError(f"give a number or auto, not {text!r}") from None


def bounds(text: str) -> tuple[float | None, float | None]:
    parts = ["", ""] if text.lower() == "none" else text.lower().split(",")
    try:
        low, high = (None if part.strip() in ("", "none") else float(part) for part in parts)
    except ValueError:
        raise ArgumentTypeError(f"give LOW,HIGH as in 0,1 or 0,none, not {text!r}") from None
    return low, high


def per_axis(kind: type[Number]) -> Callable[[str], Number | tuple[Number, ...]]:
    def convert(text: str) -> Number | tuple[Number, ...]:
        try:
            values = tuple(kind(part) for part in re.split("[,x]", text))
        except ValueError:
            values = ()
        if not 1 <= len(values) <= 3:
            number = "whole number" if kind is int else "number"
            raise ArgumentTypeError(f"give one {number}, or Y,X or Z,Y,X, not {text!r}")
        return values if len(values) > 1 else values[0]

    return convert


def at_least(least: int) -> Callable[[str], int]:
    def convert(text: str) -> int:
        try:
            if (value := float(text)).is_integer() and value >= least:
                return int(text) if text.isdigit() else int(value)
        except ValueError:
            pass
        raise ArgumentTypeError(f"give a whole number from {least} up, not {text!r}")

    return convert


def schedule(text: str) -> dict[str, float]:
    """The parameters of a `PowerSchedule`."""
    try:
        pairs = (item.split("=") for item in text.split(","))
        parameters = {name.strip(): float(value) for name, value in pairs}
    except ValueError:
        parameters = {}
    if not parameters or not set(parameters) <= set(_SCHEDULE):
        raise ArgumentTypeError(
            f"give any of {', '.join(_SCHEDULE)} as in epsilon0=1e-3,beta0=1e3, not {text!r}"
        )
    return parameters
