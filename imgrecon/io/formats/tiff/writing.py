"""Writing TIFF in the flavour that was read: plain, ImageJ or OME."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from numpy.typing import NDArray

from imgrecon.common.notices import notify
from imgrecon.io.atomic import CheckedFile
from imgrecon.io.attributes import as_attributes
from imgrecon.io.axes import order_like
from imgrecon.io.formats.tiff import imagej, ome
from imgrecon.io.formats.tiff.depth import packed_bits, widened
from imgrecon.io.formats.tiff.exif import ExifTags
from imgrecon.io.formats.tiff.tags import IMAGE_HISTORY, NODATA, RESOLUTION_UNITS, XMP
from imgrecon.io.metadata import as_text
from imgrecon.io.picture import Picture, join_alpha
from imgrecon.io.record import as_line

_LARGEST_CLASSIC = 2**32 - 2**26
_OME_TYPES = imagej.TYPES | {"int8", "int32", "uint32", "float64"}
_BYTE, _ASCII = 1, 2


def write(partial: Path, picture: Picture, path: Path) -> None:
    flavour = _flavour(picture, path)
    big = flavour != "imagej" and (
        picture.image.nbytes + np.asarray(picture.alpha).nbytes > _LARGEST_CLASSIC
        or picture.metadata.native.get("bigtiff", False)
        or path.suffix.lower() == ".btf"
    )
    exif = ExifTags(picture.metadata.exif, path)
    if (caption := as_text(exif.description)) not in picture.metadata.description:
        text = f"{caption}\n{picture.metadata.description}".strip()
        picture = replace(picture, metadata=replace(picture.metadata, description=text))
    with (
        CheckedFile(partial) as file,
        tifffile.TiffWriter(
            file, bigtiff=big, byteorder="<", imagej=flavour == "imagej", ome=flavour == "ome"
        ) as tiff,
    ):
        tags = exif.extratags(big)
        if picture.metadata.record and not flavour:
            tags.append((IMAGE_HISTORY, _ASCII, 0, as_line(picture.metadata.record), True))
        for part in (parts := _parts(picture, flavour, path)):
            _write_series(tiff, part, flavour, tags, path)
            tags = []
    if flavour == "ome":
        ome.complete(partial, parts, picture.metadata.record)
    elif picture.metadata.optics:
        notify(f"{path}: only OME-TIFF keeps the optics, so they are left out")
    exif.link(partial)


def _flavour(picture: Picture, path: Path) -> str:
    metadata, dtype = picture.metadata, picture.dtype.name
    named_ome = path.stem.lower().endswith(".ome")
    if metadata.flavour == "imagej":
        if not named_ome:
            if imagej.can_hold(picture) and picture.image.nbytes <= _LARGEST_CLASSIC:
                return "imagej"
            notify(
                f"{path}: ImageJ's own format cannot hold this {dtype} {picture.axes} image; "
                "open the file through Bio-Formats"
            )
        if imagej.has_annotations(metadata):
            notify(f"{path}: ImageJ's labels, overlays and channel colours are left out")
    calibrated = metadata.optics or as_attributes(picture.voxel_size, metadata)
    if not (named_ome or metadata.flavour or calibrated):
        return ""
    # OME has three axes besides the plane, and folds any other into one of them.
    if dtype in _OME_TYPES and len(set(picture.axes) - set("YXS")) <= 3:
        return "ome"
    notify(f"{path}: OME cannot hold {dtype} {picture.axes}, so the calibration is stored as JSON")
    return ""


def _parts(picture: Picture, flavour: str, path: Path) -> list[Picture]:
    """The picture, or the images that it was stacked from, each with its own metadata."""
    whole = picture.metadata
    owns = whole.native.get("parts", ())
    separate = picture.axes[0] == "R" if flavour == "ome" else not flavour and whole.axes_guessed
    if not (separate and len(owns) == picture.shape[0]):
        if "tags of each page" in whole.records:
            notify(f"{path}: its pages form one stack, which keeps only the first one's tags")
        return [picture]
    alphas = [None] * len(owns) if picture.alpha is None else picture.alpha
    return [
        Picture(
            image,
            picture.axes[1:],
            alpha,
            {**voxel_size, **picture.voxel_size},
            replace(own, bits=whole.bits, white=whole.white),
        )
        for image, alpha, (voxel_size, own) in zip(picture.image, alphas, owns, strict=True)
    ]


def _write_series(tiff: Any, picture: Picture, flavour: str, tags: list[tuple], path: Path) -> None:
    if not flavour:
        picture = widened(picture, path)
    metadata = picture.metadata
    inverted = bool(metadata.native.get("inverted")) and picture.dtype.kind == "u" and not flavour
    if inverted := inverted and picture.image.max() <= picture.white:
        picture = replace(picture, image=picture.dtype.type(picture.white) - picture.image)
    pixels, axes = _stored_order(picture, flavour, path)
    options = _samples(picture, axes, inverted or bool(metadata.native.get("white is zero")))
    options |= _lookup_table(picture, flavour, path)
    if metadata.resolution:
        x, y, unit = metadata.resolution
        code = next(code for code, name in RESOLUTION_UNITS.items() if name == unit)
        options |= {"resolution": (x, y), "resolutionunit": code}
    bits = None if flavour else packed_bits(picture, path)
    if bits == 1:
        pixels = pixels.astype(bool)
    elif bits:
        options["bitspersample"] = bits
    elif metadata.native.get("compressed") and flavour != "imagej":
        options |= {"compression": "zlib", "predictor": pixels.dtype.name in ("uint8", "uint16")}
    describe = {"imagej": imagej.options, "ome": ome.options, "": _plain_options}[flavour]
    options |= describe(picture, axes)
    if flavour and metadata.native.get("json"):
        notify(f"{path}: the entries {', '.join(metadata.native['json'])} of its JSON are left out")
    tags = [*tags, *metadata.native.get("tags", ())]
    if metadata.xmp:
        tags.append((XMP, _BYTE, len(metadata.xmp), metadata.xmp, True))
    if metadata.nodata is not None:
        tags.append((NODATA, _ASCII, 0, f"{metadata.nodata:.17g}", True))
    tiff.write(pixels, iccprofile=metadata.icc, extratags=tags, **options)


def _lookup_table(picture: Picture, flavour: str, path: Path) -> dict[str, Any]:
    table, dtype = picture.metadata.native.get("colormap"), picture.dtype
    if table is None:
        return {}
    if "S" not in picture.axes and picture.alpha is None:
        # ImageJ spreads 256 colours over the display range of a deeper image.
        if flavour == "imagej" and table.shape == (3, 256) and dtype in (np.uint16, np.float32):
            return {"colormap": table}
        size = 256 if flavour == "imagej" else 256**dtype.itemsize
        if flavour and dtype.kind == "u" and table.shape == (3, size):
            return {"colormap": table, "photometric": "palette"}
    notify(f"{path}: the lookup table does not fit this {dtype} file, and is left out")
    return {}


def _stored_order(picture: Picture, flavour: str, path: Path) -> tuple[NDArray, str]:
    """The pixels with the plane last, as TIFF needs them, and their axes."""
    pixels, axes = join_alpha(picture)
    planar = picture.metadata.native.get("planar", axes.endswith("SYX")) and flavour != "imagej"
    leading = "".join(letter for letter in axes if letter not in "YXS")
    stored, order = order_like(axes, leading + ("SYX" if planar else "YXS"))
    if stored.replace("S", "") != axes.replace("S", ""):
        notify(f"{path}: the axes {axes} are stored in the order {stored}")
    pixels = pixels.transpose(order)
    if "S" in stored and pixels.shape[stored.index("S")] == 1 and flavour:
        return pixels.squeeze(stored.index("S")), stored.replace("S", "")
    return pixels, stored


def _samples(picture: Picture, axes: str, inverted: bool) -> dict[str, Any]:
    """Say what the samples are, or tifffile would take any three planes for colour."""
    count = picture.shape[picture.axes.index("S")] if "S" in picture.axes else 1
    colour = picture.metadata.colour
    if colour == "CMYK" and count >= 4:
        photometric, used = "separated", 4
    elif colour != "grey" and count >= 3:
        photometric, used = "rgb", 3
    else:
        photometric, used = "miniswhite" if inverted else "minisblack", 1
    extras = ["unspecified"] * (count - used)
    if picture.alpha is not None:
        extras.append("assocalpha" if picture.metadata.premultiplied else "unassalpha")
    options: dict[str, Any] = {"photometric": photometric, "extrasamples": extras or None}
    if used + len(extras) > 1:
        options["planarconfig"] = "contig" if axes.endswith("S") else "separate"
    return options


def _plain_options(picture: Picture, axes: str) -> dict[str, Any]:
    metadata = picture.metadata
    stated = {**metadata.native.get("json", {}), **as_attributes(picture.voxel_size, metadata)}
    if metadata.linear:
        stated["linear"] = True
    if metadata.white and not metadata.bits and picture.dtype.kind == "u":
        stated["white"] = metadata.white
    # Some readers see only one of two descriptions, so the JSON yields where it says nothing.
    plane = axes.replace("S", "")
    evident = plane == "YX" or (plane == "ZYX" and metadata.axes_guessed and picture.shape[0] > 1)
    description = metadata.description.encode() or None
    if description and evident and not stated:
        return {"metadata": None, "description": description}
    if not metadata.axes_guessed:
        stated["axes"] = axes
    return {"metadata": stated, "description": description}
