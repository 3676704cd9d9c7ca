"""Writing TIFF in the flavour that was read: plain, ImageJ or OME."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from numpy.typing import NDArray

from imgrecon.common.notices import notify
from imgrecon.io._attributes import as_attributes
from imgrecon.io._picture import Picture, join_alpha
from imgrecon.io._tiff_exif import ExifTags
from imgrecon.io._tiff_metadata import RESOLUTION_UNITS, XMP
from imgrecon.io.atomic import CheckedFile
from imgrecon.io.axes import order_like
from imgrecon.io.calibration import in_unit, symbol

_LARGEST_CLASSIC = 2**32 - 2**26
_IMAGEJ_TYPES = {"uint8", "uint16", "int16", "float32"}
_OME_TYPES = _IMAGEJ_TYPES | {"int8", "int32", "uint32", "float64"}
_BYTE = 1


def write_tiff(partial: Path, picture: Picture, path: Path) -> None:
    """Write to `partial` the file that will be named `path`."""
    metadata = picture.metadata
    flavour = _flavour(picture, path)
    inverted = bool(metadata.native.get("inverted")) and picture.dtype.kind == "u" and not flavour
    if inverted := inverted and picture.image.max() <= picture.white:
        picture = replace(picture, image=picture.dtype.type(picture.white) - picture.image)
    pixels, axes = _stored_order(picture, flavour, path)
    options = _samples(picture, axes, inverted)
    if metadata.resolution:
        x, y, unit = metadata.resolution
        code = next(code for code, name in RESOLUTION_UNITS.items() if name == unit)
        options |= {"resolution": (x, y), "resolutionunit": code}
    bits = None if flavour else _packed_bits(picture, path)
    if bits == 1:
        pixels = pixels.astype(bool)
    elif bits:
        options["bitspersample"] = bits
    elif metadata.native.get("compressed") and flavour != "imagej":
        options |= {"compression": "zlib", "predictor": pixels.dtype.name in ("uint8", "uint16")}
    as_series = flavour == "ome" and metadata.native.get("series") and axes[0] == "R"
    describe = {"imagej": _imagej_options, "ome": _ome_options, "": _plain_options}[flavour]
    options |= describe(picture, axes[1:] if as_series else axes)
    big = flavour != "imagej" and (
        pixels.nbytes > _LARGEST_CLASSIC
        or metadata.native.get("bigtiff", False)
        or path.suffix.lower() == ".btf"
    )
    exif = ExifTags(metadata.exif, path)
    tags = exif.extratags(big)
    if metadata.xmp:
        tags.append((XMP, _BYTE, len(metadata.xmp), metadata.xmp, True))
    with (
        CheckedFile(partial) as file,
        tifffile.TiffWriter(
            file, bigtiff=big, byteorder="<", imagej=flavour == "imagej", ome=flavour == "ome"
        ) as tiff,
    ):
        for series in pixels if as_series else [pixels]:
            tiff.write(series, iccprofile=metadata.icc, extratags=tags, **options)
            tags = []
    exif.link(partial)


def _flavour(picture: Picture, path: Path) -> str:
    metadata, dtype = picture.metadata, picture.dtype.name
    named_ome = path.stem.lower().endswith(".ome")
    if metadata.flavour == "imagej" and not named_ome:
        rgb = picture.shape[-1] == 3 and dtype == "uint8"
        if (
            dtype in _IMAGEJ_TYPES
            and order_like(picture.axes, "TZCYXS")[0] == picture.axes
            and ("S" not in picture.axes or rgb)
            and picture.alpha is None
            and picture.image.nbytes <= _LARGEST_CLASSIC
        ):
            return "imagej"
        notify(
            f"{path}: ImageJ's own format cannot hold this {dtype} {picture.axes} image; "
            "open the file through Bio-Formats"
        )
    if not (named_ome or metadata.flavour or as_attributes(picture.voxel_size, metadata)):
        return ""
    # OME has three axes besides the plane, and folds any other into one of them.
    if dtype in _OME_TYPES and len(set(picture.axes) - set("YXS")) <= 3:
        return "ome"
    notify(f"{path}: OME cannot hold {dtype} {picture.axes}, so the calibration is stored as JSON")
    return ""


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


def _packed_bits(picture: Picture, path: Path) -> int | None:
    bits = picture.metadata.bits
    if not bits or picture.dtype.kind != "u" or picture.white != 2**bits - 1:
        return None
    if picture.image.max() > picture.white:
        notify(
            f"{path}: values exceed the original's {bits} bits and are stored as {picture.dtype}"
        )
        return None
    return bits


def _plain_options(picture: Picture, axes: str) -> dict[str, Any]:
    described = as_attributes(picture.voxel_size, picture.metadata)
    if not picture.metadata.axes_guessed:
        described["axes"] = axes
    return {"metadata": described}


def _imagej_options(picture: Picture, axes: str) -> dict[str, Any]:
    metadata, native = picture.metadata, picture.metadata.native
    described = {**native.get("imagej", {}), **native.get("channels", {}), "axes": axes}
    options: dict[str, Any] = {"metadata": described}
    unit = metadata.length_unit
    sizes = {axis: in_unit(size, unit) for axis, size in picture.voxel_size.items()}
    if unit and (sizes or metadata.dpi):
        described["unit"] = _escaped(unit)
    if "Z" in sizes:
        described["spacing"] = sizes["Z"]
    if "X" in sizes and "Y" in sizes:
        options |= {"resolution": (1 / sizes["X"], 1 / sizes["Y"]), "resolutionunit": 1}
    if metadata.time_step:
        described["finterval"] = in_unit(metadata.time_step, metadata.time_unit)
        if symbol(metadata.time_unit) != "s":
            described["tunit"] = _escaped(metadata.time_unit)
    # The description must be ASCII; the capitalised entries go into a tag of their own.
    described |= {k: _escaped(v) for k, v in described.items() if k.islower() and type(v) is str}
    if native.get("colormap") is not None and picture.dtype == np.uint8:
        options |= {"colormap": native["colormap"], "photometric": "palette"}
    return options


def _escaped(text: str) -> str:
    return "".join(c if c.isascii() else f"\\u{ord(c):04X}" for c in text)


def _ome_options(picture: Picture, axes: str) -> dict[str, Any]:
    metadata = picture.metadata
    described: dict[str, Any] = {"axes": axes}
    unit = symbol(metadata.length_unit) or "pixel"
    for axis, size in picture.voxel_size.items():
        described[f"PhysicalSize{axis}"] = in_unit(size, unit)
        described[f"PhysicalSize{axis}Unit"] = unit
    if metadata.time_step:
        unit = symbol(metadata.time_unit) or "s"
        described |= {"TimeIncrement": in_unit(metadata.time_step, unit), "TimeIncrementUnit": unit}
    if metadata.white and picture.dtype.kind == "u":
        described["SignificantBits"] = int(metadata.white).bit_length()
    if metadata.native.get("name"):
        described["Name"] = metadata.native["name"]
    count = picture.shape[picture.axes.index("C")] if "C" in axes else 1
    channels: list[dict[str, str]] = [{} for _ in range(count)]
    if metadata.flavour == "ome":
        for channel, stated in zip(channels, metadata.native.get("channels", ()), strict=False):
            channel |= stated
    for channel, name in zip(channels, metadata.channel_names, strict=False):
        channel |= {"Name": name} if name else {}
    return {"metadata": described | {"Channel": channels}}
