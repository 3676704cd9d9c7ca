"""ImageJ's TIFF: read as ImageJ reads it, and the options that make tifffile write it so."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from imgrecon.common.messages import keyword
from imgrecon.common.notices import notify
from imgrecon.io.axes import order_like
from imgrecon.io.calibration import (
    in_unit,
    known_length,
    known_time,
    micrometres,
    seconds,
    symbol,
    voxel_size_from,
)
from imgrecon.io.metadata import Metadata
from imgrecon.io.picture import Picture
from imgrecon.io.record import MARK, as_line, from_line

TYPES = {"uint8", "uint16", "int16", "float32"}
_LAYOUT = {"ImageJ", "images", "channels", "slices", "frames", "hyperstack", "Info"}
_LENGTHS, _TIMES = {"unit", "yunit", "zunit", "spacing"}, {"finterval", "tunit"}
_PER_CHANNEL = {"LUTs", "Ranges", "mode"}
_ANNOTATIONS = {"Labels", "ROI", "Overlays", "Properties"}


def voxel_size(path: Path, stated: dict[str, Any], metadata: Metadata) -> dict[str, float]:
    unit = stated.get("unit", "")
    x, y, tag_unit = metadata.resolution or (1, 1, "")
    # ImageJ also "calibrates" a photo by its print resolution.
    if symbol(unit or tag_unit) == "in":
        return {}
    sizes = {"Z": (stated.get("spacing"), stated.get("zunit", unit))}
    sizes["Y"] = 1 / y, stated.get("yunit", unit or tag_unit)
    sizes["X"] = 1 / x, unit or tag_unit
    return voxel_size_from(path, sizes)


def described(path: Path, stated: dict[str, Any], picture: Picture) -> Picture:
    metadata = picture.metadata
    sizes = voxel_size(path, stated, metadata)
    time_unit = str(stated.get("tunit", "sec"))
    time_step = seconds(stated.get("finterval"), time_unit)
    # A calibration that was not understood goes back into the output as it came.
    rewritten = _LAYOUT | (_LENGTHS if sizes else set()) | (_TIMES if time_step else set())
    carried = {key: value for key, value in stated.items() if key not in rewritten}
    channels = {key: carried.pop(key) for key in _PER_CHANNEL if key in carried}
    tag_unit = metadata.resolution[2] if metadata.resolution else ""
    z_unit = stated.get("zunit", stated.get("unit")) if sizes and "spacing" not in stated else None
    lines = str(stated.get("Info", "")).split("\n")
    metadata = replace(
        metadata,
        flavour="imagej",
        resolution=None if sizes else metadata.resolution,
        length_unit=known_length(stated.get("unit", tag_unit)),
        time_step=time_step,
        time_unit=known_time(time_unit),
        description="\n".join(line for line in lines if not line.startswith(MARK)),
        record=next(filter(None, map(from_line, lines)), ""),
        native={**metadata.native, "imagej": carried, "channels": channels, "z unit": z_unit},
    )
    if _ANNOTATIONS & carried.keys() and "TIFF tags" not in metadata.records:
        metadata = replace(metadata, records=(*metadata.records, "TIFF tags"))
    return replace(picture, voxel_size=sizes, metadata=metadata)


def with_implied_z_step(path: Path, picture: Picture) -> Picture:
    """ImageJ states no Z step where it is one unit, which is also what it has if none was set."""
    unit = picture.metadata.native.get("z unit")
    if not unit or "Z" not in picture.axes or not (step := micrometres(1, unit)):
        return picture
    notify(
        f"{path}: it states no Z step, which to ImageJ means 1 {symbol(unit)}; "
        "if that is wrong, give " + keyword("spacing")
    )
    return replace(picture, voxel_size={"Z": step, **picture.voxel_size})


def can_hold(picture: Picture) -> bool:
    rgb = picture.shape[-1] == 3 and picture.dtype.name == "uint8"
    return (
        picture.dtype.name in TYPES
        and order_like(picture.axes, "TZCYXS")[0] == picture.axes
        and ("S" not in picture.axes or rgb)
        and picture.alpha is None
    )


def has_annotations(metadata: Metadata) -> bool:
    """Whether there is anything that only ImageJ's flavour holds."""
    own = {**metadata.native.get("imagej", {}), **metadata.native.get("channels", {})}
    return bool(own.keys() & {*_ANNOTATIONS, "LUTs"})


def options(picture: Picture, axes: str) -> dict[str, Any]:
    metadata, native = picture.metadata, picture.metadata.native
    stated = {**native.get("imagej", {}), **native.get("channels", {}), "axes": axes}
    chosen: dict[str, Any] = {"metadata": stated}
    unit = known_length(metadata.length_unit)
    sizes = {axis: in_unit(size, unit) for axis, size in picture.voxel_size.items()}
    if sizes:
        for key in _LENGTHS:
            stated.pop(key, None)
    if unit and (sizes or metadata.dpi):
        stated.setdefault("unit", unit)
    if "Z" in sizes:
        stated["spacing"] = sizes["Z"]
    if "X" in sizes and "Y" in sizes:
        chosen |= {"resolution": (1 / sizes["X"], 1 / sizes["Y"]), "resolutionunit": 1}
    if metadata.time_step:
        stated["finterval"] = in_unit(
            metadata.time_step, time_unit := known_time(metadata.time_unit)
        )
        if symbol(time_unit) != "s" or "tunit" in stated:
            stated["tunit"] = time_unit
    # Image > Show Info shows this text in full.
    if texts := [
        *filter(None, (metadata.description, metadata.record and as_line(metadata.record)))
    ]:
        stated["Info"] = "\n".join(texts)
    # The description must be ASCII; the capitalised entries go into a tag of their own.
    stated |= {k: _escaped(v) for k, v in stated.items() if k.islower() and type(v) is str}
    return chosen


def _escaped(text: str) -> str:
    return "".join(c if c.isascii() else f"\\u{ord(c):04X}" for c in text)
