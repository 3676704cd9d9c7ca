"""Lengths in micrometres and times in seconds, from the many ways in which files spell units."""

import math
from collections.abc import Mapping
from typing import Any

# Keyed by OME's symbols.
_SIZE = {
    **{"pm": 1e-6, "Å": 1e-4, "nm": 1e-3, "µm": 1.0, "mm": 1e3, "cm": 1e4, "m": 1e6},
    **{"ns": 1e-9, "µs": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0},
}
_SPELLINGS = {
    "pm": "picometer picometre",
    "Å": "angstrom å",
    "nm": "nanometer nanometre",
    "µm": "micrometer micrometre micron um μm \\u00b5m",
    "mm": "millimeter millimetre",
    "cm": "centimeter centimetre",
    "m": "meter metre",
    "ns": "nanosecond",
    "µs": "microsecond us μs \\u00b5s",
    "ms": "millisecond msec",
    "s": "second sec",
    "min": "minute",
    "h": "hour hr",
    "d": "day",
}
_SYMBOLS = {
    name: symbol for symbol, names in _SPELLINGS.items() for name in (symbol, *names.split())
}


def symbol(unit: object) -> str | None:
    """OME's symbol for a unit, or None if it is not one that we know."""
    name = str(unit).strip().lower()
    return _SYMBOLS.get(name) or _SYMBOLS.get(name.removesuffix("s"))


def unit_size(unit: object) -> float:
    """One `unit` in µm or in seconds; numbers without a known unit are taken as they are."""
    return _SIZE.get(symbol(unit) or "", 1.0)


def _tidy(value: float) -> float:
    """Drop the rounding error of a change of unit, so that 100 nm equals 0.1 µm."""
    return float(f"{value:.14g}")


def measure(value: Any, unit: object) -> float | None:
    """`value` in µm or in seconds; None for what writers put where they do not know."""
    try:
        size = float(value) * unit_size(unit)
    except (TypeError, ValueError):
        return None
    return _tidy(size) if 0 < size < math.inf else None


def in_unit(size: float, unit: object) -> float:
    """The inverse of `measure`."""
    return _tidy(size / unit_size(unit))


def voxel_size_from(stated: Mapping[str, tuple[Any, object]]) -> dict[str, float]:
    """Sizes in µm from a value and a unit for each axis; bare ones are no calibration."""
    sizes = {axis: size for axis, pair in stated.items() if (size := measure(*pair))}
    calibrated = any(symbol(stated[axis][1]) or size != 1 for axis, size in sizes.items())
    return sizes if calibrated else {}
