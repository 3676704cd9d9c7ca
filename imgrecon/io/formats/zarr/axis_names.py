"""Our letters for the names that each field gives its axes."""

from typing import Any

from imgrecon.io.axes import complete_axes, guess_axes

_NAMES = {
    "T": "t time times timepoint timepoints frame frames date",
    "C": "c ch channel channels band bands wavelength lambda",
    "Z": "z depth plane planes pln slice slices level lev altitude",
    "Y": "y row rows lat latitude northing",
    "X": "x col cols column columns lon long longitude easting",
    "S": "s rgb rgba color colour",
    "R": "r position positions scene tile fov well",
    "Q": "q",
}
LETTERS_BY_NAME = {name: letter for letter, names in _NAMES.items() for name in names.split()}


def completed(stated: str, shape: tuple[int, ...]) -> str:
    """Where the plane has other names, such as height and width, it is the last unnamed pair."""
    if not set("YX") & set(stated) and stated.strip("?") and stated.count("?") >= 2:
        stated = "X".join(stated.rsplit("?", 1))
        stated = "Y".join(stated.rsplit("?", 1))
    return complete_axes(stated) if set("YX") <= set(stated) else guess_axes(shape)


def letters_of(names: Any) -> str:
    return "".join(LETTERS_BY_NAME.get(str(name).lower(), "?") for name in names or ())
