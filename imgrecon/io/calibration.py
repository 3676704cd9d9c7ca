"""Lengths in micrometres and times in seconds, from the many ways in which files spell units."""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from imgrecon.common.messages import keyword
from imgrecon.common.notices import notify

ARCSECOND = "arcsec"
"""The `Metadata.length_unit` of a picture of the sky, whose pixels span angles."""

_PREFIXES = {
    **{"y": ("yocto", -24), "z": ("zepto", -21), "a": ("atto", -18), "f": ("femto", -15)},
    **{"p": ("pico", -12), "n": ("nano", -9), "µ": ("micro", -6), "m": ("milli", -3)},
    **{"c": ("centi", -2), "d": ("deci", -1), "": ("", 0), "da": ("deca", 1), "h": ("hecto", 2)},
    **{"k": ("kilo", 3), "M": ("mega", 6), "G": ("giga", 9), "T": ("tera", 12)},
    **{"P": ("peta", 15), "E": ("exa", 18), "Z": ("zetta", 21), "Y": ("yotta", 24)},
}
_INCH = 25_400.0
# Both tables are keyed by OME's symbols.
_MICROMETRES = {
    **{prefix + "m": 10.0 ** (power + 6) for prefix, (_, power) in _PREFIXES.items()},
    **{"thou": _INCH / 1000, "pt": _INCH / 72, "li": _INCH / 12, "in": _INCH},
    **{"ft": 12 * _INCH, "yd": 36 * _INCH, "mi": 63_360 * _INCH, "Å": 1e-4},
    **{"ua": 1.495978707e17, "ly": 9.4607304725808e21, "pc": 3.0856775814914e22},
}
_SECONDS = {
    **{prefix + "s": 10.0**power for prefix, (_, power) in _PREFIXES.items()},
    **{"min": 60.0, "h": 3600.0, "d": 86400.0},
}
_SIZES = _MICROMETRES | _SECONDS
_SPELLINGS = {
    **{
        name + unit: prefix + letter
        for prefix, (name, _) in _PREFIXES.items()
        for unit, letter in (("meter", "m"), ("metre", "m"), ("second", "s"))
    },
    **{"micron": "µm", "um": "µm", "us": "µs", "usec": "µs", "µsec": "µs", "msec": "ms"},
    **{"angstrom": "Å", "ångström": "Å", "å": "Å", "inch": "in", "inches": "in", "foot": "ft"},
    **{"feet": "ft", "yard": "yd", "mile": "mi", "parsec": "pc"},
    **{"sec": "s", "minute": "min", "hour": "h", "hr": "h", "day": "d"},
}
# These say that there is no calibration, so nothing is amiss.
_NO_UNIT = {"pixel", "pixels", "px", "reference frame", "frame", "frames"}


def symbol(unit: object) -> str | None:
    """OME's symbol for a unit, or None if it is not one that we know."""
    # ImageJ escapes what is not ASCII, and the Greek mu has a twin among the signs.
    name = re.sub(r"\\u([0-9A-Fa-f]{4})", lambda code: chr(int(code[1], 16)), str(unit))
    name = name.strip().replace("\N{GREEK SMALL LETTER MU}", "µ")
    # The exact spelling comes first: Mm is not mm.
    for spelling in (name, name.lower(), name.lower().removesuffix("s")):
        if spelling in _SIZES or spelling in _SPELLINGS:
            return _SPELLINGS.get(spelling, spelling)
    return None


def unit_size(unit: object) -> float:
    """One `unit` in µm or in seconds; 1 where there is none."""
    return _SIZES.get(symbol(unit) or "", 1.0)


def positive(value: Any) -> float | None:
    """A number from a file; None for what writers put where they do not know."""
    try:
        number = float(value)
    except (TypeError, ValueError):
        return None
    return number if 0 < number < math.inf else None


def _tidy(value: float) -> float:
    """Drop the rounding error of a change of unit, so that 100 nm equals 0.1 µm."""
    return float(f"{value:.14g}")


def _measure(value: Any, unit: object, sizes: Mapping[str, float]) -> float | None:
    number, size = positive(value), sizes.get(symbol(unit) or "") if unit else 1.0
    return _tidy(number * size) if number and size else None


def micrometres(value: Any, unit: object) -> float | None:
    """A length, or None if it is unstated or of an unknown unit. A bare number is left as it is."""
    return _measure(value, unit, _MICROMETRES)


def seconds(value: Any, unit: object) -> float | None:
    """As `micrometres`, for a time."""
    return _measure(value, unit, _SECONDS)


def in_unit(size: float, unit: object) -> float:
    """The inverse of `micrometres` and `seconds`."""
    return _tidy(size / unit_size(unit))


def known_length(unit: object) -> str:
    """The unit in which to state lengths again: the file's own, if it was understood."""
    return str(unit) if not unit or symbol(unit) in _MICROMETRES else "µm"


def known_time(unit: object) -> str:
    return str(unit) if symbol(unit) in _SECONDS else "s"


def is_unknown(value: Any, unit: object) -> bool:
    """Whether a file states a step in a unit that is neither a length, a time nor "pixel"."""
    return bool(positive(value) and unit and not symbol(unit) and str(unit).lower() not in _NO_UNIT)


def voxel_size_from(path: Path, stated: Mapping[str, tuple[Any, object]]) -> dict[str, float]:
    """Sizes in µm from a value and a unit for each axis; bare ones are no calibration."""
    unknown = {axis: repr(unit) for axis, (size, unit) in stated.items() if is_unknown(size, unit)}
    if unknown:
        notify(
            f"{path}: the unit {', '.join(sorted(set(unknown.values())))} is not a known length, "
            f"so the size along {', '.join(unknown)} is not used; give it with "
            + keyword("spacing")
        )
    sizes = {axis: size for axis, pair in stated.items() if (size := micrometres(*pair))}
    calibrated = any(stated[axis][1] or size != 1 for axis, size in sizes.items())
    return sizes if calibrated else {}
