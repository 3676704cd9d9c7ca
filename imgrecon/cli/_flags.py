"""From keywords back to the flags that give them."""

import shlex
from collections.abc import Mapping
from typing import Any


def as_flags(keywords: Mapping[str, Any]) -> str:
    """Ready to paste into a shell. Numbers keep all their digits.

    >>> as_flags({"weight": 0.00125, "bounds": (0.0, None), "sky": True, "white": False})
    '--weight 0.00125 --bounds 0.0,none --sky --no-white'
    """
    words = []
    for name, value in keywords.items():
        flag = name.replace("_", "-")
        if isinstance(value, bool):
            words.append(f"--{flag}" if value else f"--no-{flag}")
        else:
            words += [f"--{flag}", _text(value)]
    return shlex.join(words)


def _text(value: Any) -> str:
    if isinstance(value, Mapping):
        return ",".join(f"{name}={item}" for name, item in value.items())
    if isinstance(value, list | tuple):
        return ",".join(map(_text, value))
    return "none" if value is None else str(value)
