"""What a FITS header says about the axes and the pixel size, and the cards that say it."""

import math
import re
from pathlib import Path
from typing import Any

from imgrecon.io.axes import LETTERS, NOT_SPACE, complete_axes, tell_of_no_plane
from imgrecon.io.calibration import ARCSECOND, positive, seconds, symbol, voxel_size_from
from imgrecon.io.picture import Picture

_ARCSECONDS = {"deg": 3600.0, "arcmin": 60.0, "arcsec": 1.0, "mas": 1e-3, "rad": 648_000 / math.pi}
_SKY = ("RA--", "DEC-", "GLON", "GLAT", "ELON", "ELAT", "HPLN", "HPLT", "SLON", "SLAT")
_TIMES = ("TIME", "UTC", "TAI", "TT", "TDB", "MJD")
_UNNAMED = ("", "LINEAR", "PIXEL")
# The standard's spectral and other codes, which may have an ending, and what people write instead.
_NOT_SPACE = re.compile(
    "FREQ|ENER|WAV|AWAV|VRAD|VOPT|ZOPT|VELO|FELO|BETA|LAMBDA|SPEC|STOKES|COMPLEX|PHASE|TIME|UTC"
)
# PC1_2, and as older programs spell it: PC001002 and PC01_02.
_MATRIX_KEY = re.compile(r"(PC|CD)(?:(\d+)_(\d+)|(\d{3})(\d{3}))")


def _kind(header: Any, number: int) -> str:
    return str(header.get(f"CTYPE{number}", "")).strip().upper()


def _unit(header: Any, number: int) -> str:
    on_sky = _kind(header, number).startswith(_SKY)
    return str(header.get(f"CUNIT{number}") or ("deg" if on_sky else "")).strip()


def _arcseconds(unit: str) -> float | None:
    name = unit.lower().removesuffix("s").removesuffix("ree")
    return _ARCSECONDS.get(name, _ARCSECONDS.get(unit))


def _may_be_space(header: Any, number: int, ndim: int) -> bool:
    kind, unit = _kind(header, number), _unit(header, number)
    if kind in _TIMES or _NOT_SPACE.match(kind):
        return False
    if kind not in _UNNAMED or not unit or _arcseconds(unit) or unit.lower().startswith("pix"):
        return True
    # Beside the sky's axes, a length is a wavelength.
    on_sky = any(_arcseconds(_unit(header, other)) for other in range(1, ndim + 1))
    return not (on_sky or seconds(1, unit) or re.search("hz|ev|/", unit, re.IGNORECASE))


def _plane(header: Any, ndim: int) -> list[int] | None:
    """The numbers of X and Y: the sky's axes, or else the first two that may be space."""
    spatial = [number for number in range(1, ndim + 1) if _may_be_space(header, number, ndim)]
    sky = [number for number in spatial if _kind(header, number).startswith(_SKY)]
    return next((numbers[:2] for numbers in (sky, spatial) if len(numbers) > 1), None)


def axes_of(path: Path, header: Any, ndim: int, given: bool) -> tuple[str, bool]:
    """The letters, and whether some are guessed. A spectral axis holds frames, wherever it lies."""
    plane, numbers = _plane(header, ndim), range(ndim, 0, -1)
    placed = dict(zip(plane or [1, 2], "XY", strict=True))

    def letter(number: int) -> str:
        kind = _kind(header, number)
        if kind in _TIMES or kind in {*LETTERS} - {*"YX"}:
            return "T" if kind in _TIMES else kind
        # An unnamed axis is Z only next to the plane; beyond a spectrum it holds frames too.
        unnamed = kind in _UNNAMED and _may_be_space(header, number, ndim)
        return "?" if unnamed and (number == 3 or letter(3) == "?") else NOT_SPACE

    stated = "".join(placed.get(number) or letter(number) for number in numbers)
    axes = complete_axes(stated)
    if plane is None and not given:
        tell_of_no_plane(path, [_kind(header, number) or "unnamed" for number in numbers], axes)
    return axes, "?" in stated


def _step(header: Any, number: int, world: list[int]) -> float | None:
    """How far one pixel along an axis moves in the world's coordinates, whatever their rotation."""
    matrices: dict[str, dict[tuple[int, ...], Any]] = {"PC": {}, "CD": {}}
    for key in header:
        if found := _MATRIX_KEY.fullmatch(key):
            place = tuple(int(digits) for digits in found.groups()[1:] if digits)
            if place[0] in world:
                matrices[found[1]][place] = header[key]
    pc, cd = matrices.values()
    if cd and not pc:  # Where a header has both, wcslib follows PC.
        return math.hypot(*(cd.get((row, number), 0) for row in world))
    if f"CDELT{number}" not in header and not pc:
        return None
    turned = {row: pc.get((row, number), row == number) for row in world}
    return math.hypot(*(header.get(f"CDELT{row}", 1) * share for row, share in turned.items()))


def pixel_size(path: Path, header: Any, axes: str) -> tuple[dict[str, float], str]:
    """The voxel size and its unit: arcseconds on the sky, or else a length."""
    numbers = {letter: len(axes) - axes.index(letter) for letter in "ZYX" if letter in axes}
    plane = _plane(header, len(axes)) or [1, 2]
    angles, lengths = {}, {}
    for letter, number in numbers.items():
        try:
            step = positive(_step(header, number, plane if number in plane else [number]))
        except TypeError:  # A card holds text where a number belongs.
            step = None
        unit = _unit(header, number)
        if step and (angle := _arcseconds(unit)):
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
