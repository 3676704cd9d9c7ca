"""What a FITS header says about the axes and the pixel size, and the cards that say it."""

import math
from pathlib import Path
from typing import Any

from imgrecon.io.axes import FRAMES, LETTERS, complete_axes
from imgrecon.io.calibration import ARCSECOND, positive, symbol, voxel_size_from
from imgrecon.io.picture import Picture

_ARCSECONDS = {"deg": 3600.0, "arcmin": 60.0, "arcsec": 1.0, "mas": 1e-3, "rad": 648_000 / math.pi}
_SKY = ("RA--", "DEC-", "GLON", "GLAT", "ELON", "ELAT", "HPLN", "HPLT", "SLON", "SLAT")
_TIMES = ("TIME", "UTC", "TAI", "TT", "TDB", "MJD")
_UNNAMED = ("", "LINEAR", "PIXEL")


def _kind(header: Any, number: int) -> str:
    return str(header.get(f"CTYPE{number}", "")).strip().upper()


def axes_of(header: Any, ndim: int) -> tuple[str, bool]:
    """The letters, and whether some are guessed. A spectral axis holds frames, and is never Z."""
    kinds = [_kind(header, number) for number in range(ndim, 2, -1)]
    letters = [
        "T" if kind in _TIMES else kind if kind in {*LETTERS} - {*"YX"} else "?" for kind in kinds
    ]
    guessed = any(kind in _UNNAMED for kind in kinds)
    spare = "ZTRQ" if kinds and kinds[-1] in _UNNAMED else FRAMES + "C"
    return complete_axes("".join(letters) + "YX", spare), guessed


def _step(header: Any, number: int, count: int) -> float | None:
    """How far one pixel along an axis moves in the world's coordinates, whatever their rotation."""
    world = (1, 2) if number <= 2 and count > 1 else (number,)
    if any(f"CD{row}_{number}" in header for row in world):
        return math.hypot(*(header.get(f"CD{row}_{number}", 0) for row in world))
    if f"CDELT{number}" not in header and not any(f"PC{r}_{number}" in header for r in world):
        return None
    turned = {row: header.get(f"PC{row}_{number}", row == number) for row in world}
    return math.hypot(*(header.get(f"CDELT{row}", 1) * share for row, share in turned.items()))


def pixel_size(path: Path, header: Any, axes: str) -> tuple[dict[str, float], str]:
    """The voxel size and its unit: arcseconds on the sky, or else a length."""
    numbers = {letter: len(axes) - axes.index(letter) for letter in "ZYX" if letter in axes}
    angles, lengths = {}, {}
    for letter, number in numbers.items():
        try:
            step = positive(_step(header, number, len(axes)))
        except TypeError:  # A card holds text where a number belongs.
            step = None
        on_sky = _kind(header, number).startswith(_SKY)
        unit = str(header.get(f"CUNIT{number}") or ("deg" if on_sky else "")).strip()
        angle = _ARCSECONDS.get(
            unit.lower().removesuffix("s").removesuffix("ree"), _ARCSECONDS.get(unit)
        )
        if step and angle:
            angles[letter] = step * angle
        elif step and symbol(unit) and _kind(header, number) in (*_UNNAMED, *"ZYX"):
            lengths[letter] = step, unit
    if {"Y", "X"} <= angles.keys():
        return angles, ARCSECOND
    # Simulated PSFs have no coordinates, but often one of these.
    if scale := positive(header.get("PIXELSCL")) or positive(header.get("PIXSCALE")):
        return {"Y": scale, "X": scale}, ARCSECOND
    return (voxel_size_from(path, lengths) if "X" in lengths else {}), "µm"


def cards_for(picture: Picture, axes: str) -> dict[str, Any]:
    """Linear coordinates that state the axes and voxel size of a picture from another format."""
    cards: dict[str, Any] = {}
    unit = ARCSECOND if picture.metadata.angular else "um"
    for number, letter in enumerate(axes[::-1], 1):
        size = picture.voxel_size.get(letter)
        if size or (letter not in "YX" and not picture.metadata.axes_guessed):
            cards[f"CTYPE{number}"] = letter
        if size:
            cards |= {f"CDELT{number}": size, f"CUNIT{number}": unit}
    return cards
