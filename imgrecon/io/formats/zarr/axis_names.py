"""Our letters for the names that each field gives its axes."""

import re
from typing import Any

from imgrecon.io.axes import NOT_SPACE, complete_axes, guess_axes

_NAMES = {
    "T": "t time times timepoint timepoints frame frames date",
    "C": "c ch channel channels band bands wavelength wavelengths lambda",
    "Z": "z depth plane planes pln slice slices level lev altitude",
    "Y": "y row rows lat latitude northing",
    "X": "x col cols column columns lon long longitude easting",
    "S": "s rgb rgba color colour",
    "R": "r position positions scene tile fov well",
    "Q": "q",
    NOT_SPACE: "wave wavenumber spectral freq frequency energy velocity stokes polarization "
    "lifetime angle phase view illumination member sample",
}
LETTERS_BY_NAME = {name: letter for letter, names in _NAMES.items() for name in names.split()}
_NO_NAME = re.compile(r"(none|(phony_)?(dim|axis)_?\d+|space)?")
UNKNOWN = "~"  # It may be one of the plane's, such as "height", but is never taken for Z.


def completed(stated: str, shape: tuple[int, ...]) -> str | None:
    """None if the names leave no room for a plane. Else Y and X are the last that are free."""
    if not stated.strip("?" + UNKNOWN):
        return guess_axes(shape)
    letters = list(stated)
    free = [index for index, letter in enumerate(stated) if letter in "?" + UNKNOWN]
    for letter in "XY":
        if letter not in stated:
            if not free:
                return None
            letters[free.pop()] = letter
    return complete_axes("".join(letters))


def letters_of(names: Any) -> str:
    lower = [str(name).lower() for name in names or ()]
    return "".join(LETTERS_BY_NAME.get(n, "?" if _NO_NAME.fullmatch(n) else UNKNOWN) for n in lower)


def ome_name(axis: dict[str, str]) -> str:
    """Its type says more than its name, unless that is one of space."""
    kind, name = axis.get("type"), axis["name"]
    if kind == "space":
        return name if name.lower() in LETTERS_BY_NAME else kind
    return kind if kind in LETTERS_BY_NAME else name
