"""The pixels of a TIFF file, with every page accounted for."""

import math
import struct
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from numpy.typing import NDArray
from tifffile import EXTRASAMPLE, PHOTOMETRIC

from imgrecon.common.notices import notify
from imgrecon.io._exif import ORIENTATION, turn
from imgrecon.io._picture import Picture, check_pixels, split_alpha
from imgrecon.io._tiff_metadata import read_metadata
from imgrecon.io.axes import MOST_COLOURS, checked_axes, complete_axes
from imgrecon.io.errors import FileError, about, check_size, complaints_of, damaged

_COLOURS = {
    PHOTOMETRIC.MINISBLACK: "grey",
    PHOTOMETRIC.MINISWHITE: "grey",
    PHOTOMETRIC.PALETTE: "grey",
    PHOTOMETRIC.RGB: "RGB",
    PHOTOMETRIC.SEPARATED: "CMYK",
}
_JPEG_COMPRESSIONS = (6, 7, 33007, 34892)
_LOST_DESCRIPTION = "TiffTag 270 "
_DNG_VERSION = 50706
_NO_DATASET: dict[str, Any] = {"is_ome": False, "is_mmstack": False, "is_imagej": False}


def read_tiff(path: Path, axes: str | None, max_pixels: int | None) -> Picture:
    with complaints_of("tifffile") as complaints:
        with tifffile.TiffFile(path) as tiff:
            picture = _read(path, tiff, axes, max_pixels)
        if picture is None:
            notify(f"{path}: planes of its data set are missing, so it is read as a plain stack")
            with tifffile.TiffFile(path, **_NO_DATASET) as tiff:
                picture = _read(path, tiff, axes, max_pixels)
        elif any(_LOST_DESCRIPTION in complaint for complaint in complaints):
            raise damaged(path, "its description is cut off")
        elif complaints:
            notify(f"{path}: part of its metadata is faulty ({complaints[0]})")
    if picture is None:
        raise damaged(path, "pages are missing")
    return picture


def _read(path: Path, tiff: Any, axes: str | None, max_pixels: int | None) -> Picture | None:
    """None if the metadata promises planes that are absent, which tifffile would leave black."""
    _check_page_chain(path, tiff)
    if _DNG_VERSION in tiff.pages.first.tags:
        raise FileError.about(path, "a camera's raw file; develop it to a 16-bit TIFF first")
    check_size(path, (tiff.pages.first.imagelength, tiff.pages.first.imagewidth), max_pixels)
    chosen = _choose_series(path, tiff)
    first, page = chosen[0], chosen[0].keyframe
    stated, shape = _stated_axes(tiff, first), first.shape
    if len(chosen) > 1:
        position = first.kind == "ome" and "R" not in stated
        stated, shape = ("R" if position else "?") + stated, (len(chosen), *shape)
    sizes = zip(stated, shape, strict=True)
    check_size(path, [n for a, n in sizes if a != "S" or n > MOST_COLOURS], max_pixels)
    with about(path):
        check_pixels(shape, first.dtype)
        letters = complete_axes(stated)
    if not all(_is_whole(path, series) for series in chosen):
        return None
    colour = _colour(path, page)
    pixels = np.empty(shape, first.dtype)
    for series, part in zip(chosen, pixels if len(chosen) > 1 else [pixels], strict=True):
        part[...] = series.asarray(out=part).reshape(part.shape)
    voxel_size, metadata = read_metadata(path, tiff, first, pixels)
    guessed = letters != stated
    native = {**metadata.native, "series": len(chosen) > 1 and letters[0] == "R"}
    metadata = replace(metadata, colour=colour, axes_guessed=guessed, native=native)
    with about(path):
        picture = Picture(pixels, letters, None, voxel_size, metadata)
        picture = _as_shown(picture if axes is None else _renamed(picture, axes), page)
    return turn(picture, page.tags.valueof(ORIENTATION, 1))


def _stated_axes(tiff: Any, series: Any) -> str:
    """The axes, with "?" for those that tifffile calls Q only for want of a name."""
    if not set("YX") <= set(series.axes):
        return "YX".rjust(len(series.axes), "?")
    if series.axes.endswith("YXQ") and series.shape[-1] == 1:
        return series.axes[:-1].replace("Q", "?") + "S"
    named = series.kind == "ome" or any("axes" in d for d in tiff.shaped_metadata or ())
    return series.axes if named else series.axes.replace("Q", "?")


def _check_page_chain(path: Path, tiff: Any) -> None:
    """tifffile stops quietly at a link that leads past the end of the file."""
    if not len(tiff.pages):
        raise damaged(path, "it has no pages")
    tiff.filehandle.seek(tiff.pages.next_page_offset)
    link = tiff.filehandle.read(tiff.tiff.offsetsize)
    if len(link) < tiff.tiff.offsetsize or (
        struct.unpack(tiff.tiff.offsetformat, link)[0] >= tiff.filehandle.size - 2
    ):
        raise damaged(path, f"it ends after page {len(tiff.pages)}")


def _choose_series(path: Path, tiff: Any) -> list[Any]:
    """The largest image, and all that are like it and so can be stacked with it."""
    images = [series for series in tiff.series if not series.keyframe.is_reduced] or tiff.series
    largest = max(images, key=lambda series: math.prod(series.shape))
    if tiff.is_imagej and largest.kind == "generic":
        planes = tiff.imagej_metadata.get("images", 1)
        if planes > len(tiff.pages):
            raise damaged(path, f"it holds fewer than its {planes} planes")

    def layout(series: Any) -> tuple:
        return series.shape, series.axes, series.dtype, series.keyframe.photometric

    chosen = [series for series in images if layout(series) == layout(largest)]
    if len(chosen) < len(images):
        notify(
            f"{path}: {len(images) - len(chosen)} of its {len(images)} images differ from the "
            f"largest, {largest.shape}, and were left out; save them as files of their own"
        )
    if len(largest.levels) > 1:
        notify(f"{path}: only the full resolution of its pyramid is read")
    return chosen


def _is_whole(path: Path, series: Any) -> bool:
    if series.dataoffset is not None:
        if series.dataoffset + series.nbytes > series.parent.filehandle.size:
            raise damaged(path, "it ends early")
        return True
    for page in series.pages:
        if page is None:
            return False
        segments = zip(page.dataoffsets, page.databytecounts, strict=False)
        ends = [offset + count for offset, count in segments]
        if not ends or max(ends) > page.parent.filehandle.size:
            raise damaged(path, "it ends early")
    return True


def _colour(path: Path, page: Any) -> str:
    if page.photometric == PHOTOMETRIC.YCBCR and page.compression in _JPEG_COMPRESSIONS:
        return "RGB"  # The decoder converts.
    if page.photometric not in _COLOURS:
        name = getattr(page.photometric, "name", page.photometric)
        raise FileError.about(path, f"its colour model {name} is not read; convert it to RGB")
    return _COLOURS[page.photometric]


def _renamed(picture: Picture, axes: str) -> Picture:
    """Apply the user's axes to the array as stored, so that planes filed as RGBA can be Z."""
    axes = checked_axes(axes, picture.shape)
    if picture.axes.endswith("SYX") and axes.endswith(("YXS", "YXC")):
        axes = axes[:-3] + "SYX"
    if picture.axes.endswith("S") and axes.endswith("C") and "S" not in axes:
        axes = axes[:-1] + "S"
    metadata = replace(picture.metadata, axes_guessed=False)
    if axes.find("S") != picture.axes.find("S"):
        metadata = replace(metadata, colour=None, icc=None)
    if axes.find("C") != picture.axes.find("C"):
        native = {key: value for key, value in metadata.native.items() if key != "channels"}
        metadata = replace(metadata, channel_names=(), native=native)
    return replace(picture, axes=axes, metadata=metadata)


def _as_shown(picture: Picture, page: Any) -> Picture:
    """Samples last and alpha apart; palettes expanded; white high."""
    image, axes, metadata, alpha = picture.image, picture.axes, picture.metadata, None
    native = dict(metadata.native)
    if image.dtype == bool:
        image, metadata = image.astype(np.uint8), replace(metadata, bits=1, white=1)
    if "S" in axes:
        native["planar"] = axes.endswith("SYX")
        image, axes = np.moveaxis(image, axes.index("S"), -1), axes.replace("S", "")
        extras = page.extrasamples if metadata.colour else ()
        marked = [i - len(extras) for i, kind in enumerate(extras) if kind]
        if marked:
            image, alpha = split_alpha(image, marked[0])
            metadata = replace(metadata, premultiplied=extras[marked[0]] == EXTRASAMPLE.ASSOCALPHA)
        axes += "S" * (image.ndim - len(axes))
    # In microscopy a palette only colours the display; the values are the measurement.
    if page.photometric == PHOTOMETRIC.PALETTE and metadata.flavour:
        native["colormap"] = page.colormap
    elif page.photometric == PHOTOMETRIC.PALETTE:
        image, axes = _palette(page.colormap)[image], axes + "S"
        if alpha is not None:
            alpha = (alpha * (np.iinfo(image.dtype).max / picture.white)).astype(image.dtype)
        metadata = replace(metadata, bits=None, white=None, colour="RGB")
    elif page.photometric == PHOTOMETRIC.MINISWHITE and not metadata.flavour:
        native["inverted"] = image.dtype.kind == "u"
        if native["inverted"]:
            image = image.dtype.type(metadata.white or np.iinfo(image.dtype).max) - image
    return Picture(image, axes, alpha, picture.voxel_size, replace(metadata, native=native))


def _palette(colormap: NDArray) -> NDArray:
    """TIFF palettes have 16 bits, but most were made from 8, in one of three ways."""
    table = colormap.T
    if table.max() < 256:
        return table.astype(np.uint8)
    if not (table % 257).any() or not (table % 256).any():
        return (table >> 8).astype(np.uint8)
    return table
