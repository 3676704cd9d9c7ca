"""What the tags of a TIFF file say about an image."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from tifffile import TIFF

from imgrecon.io.attributes import KEYS, from_attributes
from imgrecon.io.calibration import known_length, positive
from imgrecon.io.formats.tiff import imagej, ome
from imgrecon.io.formats.tiff.exif import read_exif
from imgrecon.io.formats.tiff.series import LOOSE_PAGES
from imgrecon.io.metadata import as_text
from imgrecon.io.picture import Picture, with_depth
from imgrecon.io.record import from_line

XMP, IMAGE_HISTORY, NODATA = 700, 37395, 42113
RESOLUTION_UNITS = {1: "", 2: "inch", 3: "cm"}
_ASCII, _UNDEFINED = 2, 7
_IPTC = 33723
# These say nothing of how the pixels are stored, so they are copied as they are.
_CARRIED = (
    *(269, 285, 286, 287, 316),  # The document's and page's name and position, and the computer.
    *(_IPTC, 34377, 40091, 40092, 40093, 40094, 40095),  # Captions of IPTC, Photoshop and Windows.
    *(33550, 33922, 34264, 34735, 34736, 34737, 42112, 50844),  # GeoTIFF and GDAL.
)
_FIRST_PRIVATE_TAG = 32768
# Private tags that are read elsewhere, or that describe the storage.
_UNDERSTOOD = {*_CARRIED, NODATA, 32997, 32998, 33432, 34665, 34675, 34853, 50838, 50839}
_OWN_JSON = {*KEYS, "shape", "axes", "truncated", "linear", "white"}


def described(path: Path, tiff: Any, series: Any, picture: Picture) -> Picture:
    """The picture of one series, with its voxel size and all other metadata."""
    page = series.keyframe
    bits = page.bitspersample
    packed = (
        picture.dtype.kind == "u" and isinstance(bits, int) and bits < 8 * picture.dtype.itemsize
    )
    xmp = page.tags.valueof(XMP)
    tags = [_copied(tiff, page.tags[code]) for code in _CARRIED if code in page.tags]
    private = {tag.code for tag in page.tags if tag.code >= _FIRST_PRIVATE_TAG} - _UNDERSTOOD
    if record := from_line(str(tiff.pages.first.tags.valueof(IMAGE_HISTORY, ""))):
        private.discard(IMAGE_HISTORY)
    plain = series.kind in (*LOOSE_PAGES, "shaped")
    foreign = private or not (plain or tiff.is_ome or tiff.is_imagej)
    metadata = replace(
        picture.metadata,
        bits=bits if packed else None,
        white=2**bits - 1 if packed else None,
        icc=page.iccprofile,
        exif=read_exif(path, page),
        xmp=xmp.encode() if isinstance(xmp, str) else xmp and bytes(xmp),
        resolution=_resolution(page),
        description=_description(page) if plain else "",
        nodata=_nodata(page),
        record=record,
        records=("TIFF tags",) * bool(tags) + ("maker's own tags",) * bool(foreign),
        native={
            "compressed": page.compression != 1,
            "bigtiff": tiff.is_bigtiff,
            "packed": packed,
            "tags": tags,
        },
    )
    picture = replace(picture, metadata=metadata)
    if ome.is_ome(tiff, series):
        return ome.described(path, tiff, series, picture)
    if tiff.is_imagej:
        return imagej.described(path, tiff.imagej_metadata, picture)
    if series.kind == "shaped":
        all_stated = tiff.shaped_metadata
        return _from_json(
            path, all_stated[min(tiff.series.index(series), len(all_stated) - 1)], picture
        )
    return picture


def _copied(tiff: Any, tag: Any) -> tuple:
    """A tag as tifffile's writer takes it, whatever the byte order of its file."""
    _, kind, count, stored, _ = tag.astuple()
    if tag.code == _IPTC:  # Bytes, although many writers call them numbers.
        return tag.code, _UNDEFINED, len(stored), stored, True
    if kind == _ASCII:
        return tag.code, kind, 0, stored, True
    number = np.dtype(tiff.byteorder + TIFF.DATA_FORMATS[kind][-1])
    values = stored if number.itemsize == 1 else tuple(np.frombuffer(stored, number).tolist())
    return tag.code, kind, count, values, True


def _description(page: Any) -> str:
    """The text that is not the layout of the file in some program's words."""
    layouts = ("ImageJ=", "SCIFIO=", '{"shape":', "shape=")
    texts = (as_text(page.description), as_text(page.description1))
    return "\n".join(
        text
        for text in texts
        if text
        and text != page.shaped_description
        and not text.startswith(layouts)
        and not text.endswith("OME>")
    )


def _nodata(page: Any) -> float | None:
    try:
        return float(page.tags.valueof(NODATA, "").replace(",", "."))
    except (ValueError, AttributeError):
        return None


def _resolution(page: Any) -> tuple[float, float, str] | None:
    ratios = [page.tags.valueof(name) for name in ("XResolution", "YResolution")]
    if not all(isinstance(ratio, tuple) and len(ratio) == 2 and all(ratio) for ratio in ratios):
        return None
    x, y = (top / bottom for top, bottom in ratios)
    unit = RESOLUTION_UNITS.get(page.resolutionunit, "")
    return None if x == y == 1 else (x, y, unit)


def _from_json(path: Path, stated: dict[str, Any], picture: Picture) -> Picture:
    """tifffile's own description: ours where OME would not do, or ImageJ's keys put there."""
    own = set(_OWN_JSON)
    if "unit" in stated and "spacing" in stated:
        voxel_size = imagej.voxel_size(path, stated, picture.metadata)
        metadata = replace(picture.metadata, length_unit=known_length(stated["unit"]))
        own |= {"unit", "spacing"} if voxel_size else set()
    else:
        voxel_size, metadata = from_attributes(stated, picture.metadata)
    others = {key: value for key, value in stated.items() if key not in own}
    metadata = replace(
        metadata,
        linear=stated.get("linear") is True,
        records=tuple(dict.fromkeys(metadata.records + ("TIFF tags",) * bool(others))),
        native={**metadata.native, "json": others},
    )
    white = positive(stated.get("white"))
    picture = replace(picture, voxel_size=voxel_size, metadata=metadata)
    return with_depth(picture, white and int(white).bit_length())
