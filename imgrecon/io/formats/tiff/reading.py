"""A TIFF file as one picture: its pages or series decoded, described and stacked."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from tifffile import PHOTOMETRIC

from imgrecon.common.messages import keyword
from imgrecon.common.notices import notify
from imgrecon.io.axes import checked_axes, complete_axes
from imgrecon.io.errors import about, complaints_of, damaged
from imgrecon.io.exif import ORIENTATION, turn
from imgrecon.io.formats import BY_SUFFIX
from imgrecon.io.formats.tiff.colour import as_shown, colour_model
from imgrecon.io.formats.tiff.imagej import with_implied_z_step
from imgrecon.io.formats.tiff.series import check_page_chain, choose_parts, decode, is_whole
from imgrecon.io.formats.tiff.tags import described
from imgrecon.io.metadata import Metadata
from imgrecon.io.picture import Picture, check_pixels, renamed
from imgrecon.io.request import Request

_LOST_DESCRIPTION = "TiffTag 270 "
_MAKE, _DNG_VERSION = 271, 50706
_RAW = BY_SUFFIX[".dng"]
_NO_DATASET: dict[str, Any] = {"is_ome": False, "is_mmstack": False, "is_imagej": False}
# What may differ among stacked images, and is then written back for each.
_OWN_FIELDS = ("resolution", "time_step", "channel_names", "optics", "icc", "nodata")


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
    return _stacked(path, pictures, pictures[0].axes.index(letter))


def _stated_axes(tiff: Any, series: Any) -> str:
    """The axes, with "?" for those that tifffile calls Q only for want of a name."""
    if not set("YX") <= set(series.axes):
        return "YX".rjust(len(series.axes), "?")
    if series.axes.endswith("YXQ") and series.shape[-1] == 1:
        return series.axes[:-1].replace("Q", "?") + "S"
    named = series.kind == "ome" or any("axes" in d for d in tiff.shaped_metadata or ())
    return series.axes if named else series.axes.replace("Q", "?")


def _part(request: Request, tiff: Any, series: Any, stack: str) -> Picture:
    """One series as it is shown. The axis of a `stack` comes before its own, with length 1."""
    path, page = request.path, series.keyframe
    stated, colour = stack + _stated_axes(tiff, series), colour_model(path, page)
    with about(path):
        letters = complete_axes(stated)
    pixels = decode(tiff, series)[(None,) * len(stack)]
    metadata = Metadata(colour=colour, axes_guessed=letters != stated)
    picture = described(path, tiff, series, Picture(pixels, letters, metadata=metadata))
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


def _stacked(path: Path, pictures: list[Picture], axis: int) -> Picture:
    first = pictures[0]
    owns = [(picture.voxel_size, picture.metadata) for picture in pictures]
    alike = all(_says_the_same(picture, first) for picture in pictures)
    common = {
        letter: size
        for letter, size in first.voxel_size.items()
        if all(sizes.get(letter) == size for sizes, _ in owns)
    }
    if any(sizes != common for sizes, _ in owns):
        notify(
            f"{path}: its {len(pictures)} images differ in pixel size, so none is assumed; "
            "take one at a time with " + keyword("series")
        )
    metadata, native = first.metadata, dict(first.metadata.native)
    # OME's images stay separate ones; other pages only if each has something of its own to say.
    if not alike or (metadata.flavour == "ome" and first.axes[0] == "R"):
        native["parts"] = owns
    differing = {name for name in _OWN_FIELDS for _, own in owns if _differs(own, metadata, name)}
    unstated = {name: getattr(Metadata(), name) for name in differing}
    if len({own.white for _, own in owns}) > 1:
        unstated["white"] = None
    records = metadata.records + (() if alike else ("tags of each page",))
    metadata = replace(metadata, **unstated, records=records, native=native)
    alpha = None
    if first.alpha is not None:
        where = first.axes.replace("S", "").index(first.axes[axis])
        alpha = np.concatenate([np.asarray(picture.alpha) for picture in pictures], where)
    return Picture(_joined(pictures, axis), first.axes, alpha, common, metadata)


def _differs(own: Metadata, first: Metadata, name: str) -> bool:
    """Many writers describe the first page alone, and mean it for all."""
    value = getattr(own, name)
    return value not in (None, "", (), getattr(first, name))


def _says_the_same(picture: Picture, first: Picture) -> bool:
    own, shared = picture.metadata, first.metadata
    return (
        picture.voxel_size == first.voxel_size
        and not any(_differs(own, shared, name) for name in (*_OWN_FIELDS, "description"))
        and all(
            own.native.get(key) in (None, [], {}, shared.native.get(key))
            for key in ("tags", "json", "ome")
        )
    )


def _joined(pictures: list[Picture], axis: int) -> np.ndarray:
    """The pixels in one array. The list is emptied on the way, so that memory does not double."""
    dtype = np.result_type(*{picture.dtype for picture in pictures})
    shape = list(pictures[0].shape)
    shape[axis] = len(pictures)
    image = np.empty(shape, dtype)
    for place in np.split(image, len(pictures), axis)[::-1]:
        place[...] = part = pictures.pop().image
        if part.dtype != dtype:  # A palette of 8 bits among those of 16.
            place *= 257
    return image
