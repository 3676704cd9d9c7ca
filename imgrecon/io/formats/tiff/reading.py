"""A TIFF file as one picture: its pages or series chosen, decoded and described."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import tifffile
from tifffile import PHOTOMETRIC, TIFF

from imgrecon.common.notices import notify
from imgrecon.io.axes import LETTERS, checked_axes, complete_axes
from imgrecon.io.errors import about, complaints_of, damaged
from imgrecon.io.exif import ORIENTATION, turn
from imgrecon.io.formats import BY_SUFFIX
from imgrecon.io.formats.tiff.colour import as_shown, colour_model
from imgrecon.io.formats.tiff.imagej import with_implied_z_step
from imgrecon.io.formats.tiff.series import check_page_chain, choose_parts, decode, is_whole
from imgrecon.io.formats.tiff.stacking import stacked
from imgrecon.io.formats.tiff.tags import described
from imgrecon.io.metadata import Metadata
from imgrecon.io.picture import Picture, check_pixels, renamed
from imgrecon.io.request import Request

_LOST_DESCRIPTION = "TiffTag 270 "
_WAVELENGTH = "E"
_MAKE, _DNG_VERSION = 271, 50706
_RAW = BY_SUFFIX[".dng"]
_NO_DATASET: dict[str, Any] = {"is_ome": False, "is_mmstack": False, "is_imagej": False}


def read(request: Request) -> Picture:
    path = request.path
    with complaints_of("tifffile") as complaints:
        with tifffile.TiffFile(path) as tiff:
            if _is_raw(path, tiff):
                request.choose([""])
                return _RAW.load(path).read(request)
            picture = _read(request, tiff)
        if picture is None:
            notify(f"{path}: planes of its data set are missing, so it is read as a plain stack")
            with tifffile.TiffFile(path, **_NO_DATASET) as tiff:
                picture = _read(replace(request, series=None), tiff)
        elif any(_LOST_DESCRIPTION in complaint for complaint in complaints):
            raise damaged(path, "its description is cut off")
        elif faults := [complaint for complaint in complaints if not _is_idle(complaint, picture)]:
            notify(f"{path}: part of its metadata is faulty ({faults[0]})")
    if picture is None:
        raise damaged(path, "pages are missing")
    return with_implied_z_step(path, picture)


def _is_idle(complaint: str, picture: Picture) -> bool:
    """tifffile objects to GDAL's usual nodata value for floats, which is rounded but usable."""
    return "GDAL_NODATA" in complaint and picture.metadata.nodata is not None


def _is_raw(path: Path, tiff: Any) -> bool:
    """Most cameras' raw files are TIFF files, whose first page is only a preview."""
    if not len(tiff.pages):
        return False
    page = tiff.pages.first
    if _DNG_VERSION in page.tags or page.photometric == PHOTOMETRIC.CFA:
        return True
    return _MAKE in page.tags and (
        BY_SUFFIX.get(path.suffix.lower()) is _RAW
        or any(part.photometric == PHOTOMETRIC.CFA for part in page.pages or ())
    )


def _read(request: Request, tiff: Any) -> Picture | None:
    """None if the metadata promises planes that are absent."""
    path = request.path
    check_page_chain(path, tiff)
    request.check_size((tiff.pages.first.imagelength, tiff.pages.first.imagewidth))
    parts = choose_parts(request, tiff)
    first, stack, shape = parts[0], "", parts[0].shape
    if len(parts) > 1:
        stack = "R" if first.kind == "ome" and "R" not in first.axes else "?"
        shape = (len(parts), *shape)
    request.check_size(shape, stack + _stated_axes(tiff, first))
    with about(path):
        check_pixels(shape, first.dtype)
        if request.axes is not None:
            checked_axes(request.axes, shape)
    if not all(is_whole(path, series) for series in parts):
        return None
    pictures = [_part(request, tiff, series, stack) for series in parts]
    if len(parts) == 1:
        return pictures[0]
    letter = (request.axes or complete_axes(stack + _stated_axes(tiff, first)))[0].upper()
    return stacked(path, pictures, pictures[0].axes.index(letter))


def _stated_axes(tiff: Any, series: Any) -> str:
    """The axes, with "?" for those that tifffile calls I or Q only for want of a name."""
    if not set("YX") <= set(series.axes):
        return "YX".rjust(len(series.axes), "?")
    if series.axes.endswith("YXQ") and series.shape[-1] == 1:
        return series.axes[:-1].replace("Q", "?") + "S"
    named = series.kind == "ome" or any("axes" in d for d in tiff.shaped_metadata or ())
    axes = series.axes.replace("I", "?")
    if "C" not in axes:
        axes = axes.replace(_WAVELENGTH, "C")
    return axes if named else axes.replace("Q", "?")


def _part(request: Request, tiff: Any, series: Any, stack: str) -> Picture:
    """One series as it is shown. The axis of a `stack` comes before its own, with length 1."""
    path, page = request.path, series.keyframe
    stated, colour = stack + _stated_axes(tiff, series), colour_model(path, page)
    with about(path):
        letters = complete_axes(stated)
    pixels = decode(tiff, series)[(None,) * len(stack)]
    metadata = Metadata(colour=colour, axes_guessed="?" in stated)
    picture = described(path, tiff, series, Picture(pixels, letters, metadata=metadata))
    if others := [TIFF.AXES_NAMES.get(a, a) for a in series.axes if a not in LETTERS + "I"]:
        records = (*picture.metadata.records, *(f"name of the {name} axis" for name in others))
        picture = replace(picture, metadata=replace(picture.metadata, records=records))
    picture = turn(picture, page.tags.valueof(ORIENTATION, 1))
    with about(path):
        return as_shown(picture if request.axes is None else _renamed(picture, request.axes), page)


def _renamed(picture: Picture, axes: str) -> Picture:
    """Apply the user's axes to the array as stored, so that planes filed as RGBA can be Z."""
    axes = axes.upper()
    if picture.axes.endswith("SYX") and axes.endswith(("YXS", "YXC")):
        axes = axes[:-3] + "SYX"
    metadata = picture.metadata
    if picture.axes.endswith("SYX") and "S" not in axes:
        metadata = replace(metadata, colour=None, icc=None)
    metadata = replace(metadata, native={**metadata.native, "axes given": True})
    return renamed(replace(picture, metadata=metadata), axes)
