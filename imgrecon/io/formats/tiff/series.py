"""Finding the images of a TIFF file, with every page accounted for and decoded by its own tags."""

import math
import struct
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from tifffile import PHOTOMETRIC, TiffPageSeries

from imgrecon.common.messages import keyword
from imgrecon.common.notices import notify
from imgrecon.io.errors import damaged
from imgrecon.io.exif import ORIENTATION
from imgrecon.io.formats.tiff.ome import image_names
from imgrecon.io.request import Request, listing

# tifffile's kinds of series for pages that no metadata arranges.
LOOSE_PAGES = ("generic", "uniform")


def check_page_chain(path: Path, tiff: Any) -> None:
    """tifffile stops quietly at a link that leads past the end of the file."""
    if not len(tiff.pages):
        raise damaged(path, "it has no pages")
    tiff.filehandle.seek(tiff.pages.next_page_offset)
    link = tiff.filehandle.read(tiff.tiff.offsetsize)
    if len(link) < tiff.tiff.offsetsize or (
        struct.unpack(tiff.tiff.offsetformat, link)[0] >= tiff.filehandle.size - 2
    ):
        raise damaged(path, f"it ends after page {len(tiff.pages)}")


def choose_parts(request: Request, tiff: Any) -> list[Any]:
    """The series to stack, in file order: the chosen image, or the largest and all like it."""
    path = request.path
    if tiff.series[0].kind in LOOSE_PAGES:
        images = _alike(tiff, _single_pages(path, tiff))
        names = [""] * len(images)
    else:
        full = [series for series in tiff.series if not series.keyframe.is_reduced] or tiff.series
        images = [[series] for series in full]
        names = image_names(tiff, full)
    if request.series is not None:
        chosen = images[request.choose(names)]
    else:
        stacks = _alike(tiff, [part for image in images for part in image])
        chosen = max(stacks, key=lambda stack: _size(stack, tiff.series[0].kind in LOOSE_PAGES))
        if len(stacks) > 1:
            others = sum(image[0] not in chosen for image in images)
            notify(
                f"{path}: {others} of its {len(images)} images ({listing(names)}) differ from the "
                f"largest, {chosen[0].shape}, and were left out; choose with " + keyword("series")
            )
            return chosen
    if any(len(series.levels) > 1 for series in tiff.series):
        notify(f"{path}: only the full resolution of its pyramid is read")
    return chosen


def _size(stack: list[Any], loose: bool) -> int:
    return math.prod(stack[0].shape) * (len(stack) if loose else 1)


def _single_pages(path: Path, tiff: Any) -> list[Any]:
    """tifffile would decode all pages by the first one's tags, or sort them by compression."""
    if tiff.is_imagej and (planes := tiff.imagej_metadata.get("images", 1)) > len(tiff.pages):
        raise damaged(path, f"it holds fewer than its {planes} planes")
    pages = [page for index in range(len(tiff.pages)) if (page := tiff.pages[index].aspage()).shape]
    full = [page for page in pages if not page.is_reduced] or pages
    return [TiffPageSeries([p], p.shape, p.dtype, p.axes, kind="generic") for p in full]


def is_coloured_by_palette(tiff: Any, page: Any) -> bool:
    """In microscopy a palette only colours the display; the values are the measurement."""
    return page.photometric == PHOTOMETRIC.PALETTE and not (tiff.is_imagej or tiff.is_ome)


def _alike(tiff: Any, parts: list[Any]) -> list[list[Any]]:
    """The parts in groups that have one shape and type once they are decoded."""
    groups: dict[tuple, list[Any]] = {}
    for part in parts:
        page, sizes = part.keyframe, list(zip(part.axes, part.shape, strict=True))
        samples, depth = dict(sizes).get("S", 1), (part.dtype, page.bitspersample)
        if is_coloured_by_palette(tiff, page):
            samples, depth = samples + 2, (np.dtype(np.uint8), 8)
        if page.tags.valueof(ORIENTATION, 1) >= 5:
            sizes = [(a, dict(sizes)[{"X": "Y", "Y": "X"}.get(a, a)]) for a, _ in sizes]
        shape = tuple(pair for pair in sizes if pair[0] != "S")
        inks = page.photometric == PHOTOMETRIC.SEPARATED
        groups.setdefault((shape, samples, depth, inks, tuple(page.extrasamples)), []).append(part)
    return list(groups.values())


def is_whole(path: Path, series: Any) -> bool:
    """False if the metadata promises planes that are absent, which tifffile would leave black."""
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


def decode(tiff: Any, series: Any) -> NDArray:
    pixels = np.empty(series.shape, series.dtype)
    # The pages of a series need not be compressed like its first, as tifffile takes them to be.
    if series.dataoffset is None and all(page.parent is tiff for page in series.pages):
        pages = [page if page.is_virtual else page.aspage() for page in series.pages]
        if len({page.hash for page in pages}) > 1:
            for page, plane in zip(pages, pixels.reshape(len(pages), -1), strict=True):
                plane[...] = page.asarray().ravel()
            return pixels
    return series.asarray(out=pixels).reshape(series.shape)
