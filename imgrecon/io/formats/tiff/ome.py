"""OME-TIFF: what its XML says about an image, and the options that make tifffile say it again."""

from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import tifffile

from imgrecon.io.calibration import (
    in_unit,
    is_unknown,
    known_length,
    known_time,
    micrometres,
    positive,
    seconds,
    symbol,
    voxel_size_from,
)
from imgrecon.io.metadata import Optics, names_if_any, stated_optics
from imgrecon.io.picture import Picture, with_depth
from imgrecon.io.record import KEY

# For each of a channel's numbers in `Optics`, its attribute and OME's default unit.
_CHANNEL_OPTICS = {
    "wavelengths": ("EmissionWavelength", "nm"),
    "excitations": ("ExcitationWavelength", "nm"),
    "pinholes": ("PinholeSize", "µm"),
}
_STEPS = ("PhysicalSizeZ", "PhysicalSizeY", "PhysicalSizeX", "TimeIncrement")
_NOT_WRITTEN = ("Instrument", "Plane", "ROI", "Plate", "MapAnnotation", "CommentAnnotation")
_RECORD = f"{{*}}StructuredAnnotations/{{*}}CommentAnnotation[@Namespace='{KEY}']"


@lru_cache(maxsize=1)  # A file may have thousands of series, all described in one text.
def _parsed(xml: str) -> tuple[Any, list[Any], tuple[str, ...]]:
    root = ElementTree.fromstring(xml)
    found = {element for name in _NOT_WRITTEN for element in root.iterfind(f".//{{*}}{name}")}
    more = found - set(root.findall(_RECORD))
    return root, root.findall("{*}Image"), ("rest of the OME-XML",) if more else ()


def is_ome(tiff: Any, series: Any) -> bool:
    return series.kind in ("ome", "mmstack") and bool(tiff.ome_metadata)


def _image_of(tiff: Any, series: Any) -> Any:
    """None where the description lives in a companion file."""
    images = _parsed(tiff.ome_metadata)[1]
    return images[min(tiff.series.index(series), len(images) - 1)] if images else None


def image_names(tiff: Any, all_series: list[Any]) -> list[str]:
    images = [_image_of(tiff, series) if is_ome(tiff, series) else None for series in all_series]
    pairs = zip(images, all_series, strict=True)
    return [series.name if image is None else image.get("Name", "") for image, series in pairs]


def described(path: Path, tiff: Any, series: Any, picture: Picture) -> Picture:
    metadata = replace(picture.metadata, flavour="ome")
    if (image := _image_of(tiff, series)) is None:
        return replace(picture, metadata=metadata)
    root, _, records = _parsed(tiff.ome_metadata)
    pixels = image.find("{*}Pixels")
    stated = pixels.attrib
    sizes = {
        axis: (stated.get(f"PhysicalSize{axis}"), stated.get(f"PhysicalSize{axis}Unit", "µm"))
        for axis in "ZYX"
    }
    channels = [
        {key: value for key, value in channel.items() if key not in ("ID", "SamplesPerPixel")}
        for channel in pixels.findall("{*}Channel")
    ]
    time_unit = stated.get("TimeIncrementUnit", "s")
    carried = {"Name": image.get("Name"), "AcquisitionDate": image.findtext("{*}AcquisitionDate")}
    for step in _STEPS:
        if is_unknown(stated.get(step), unit := stated.get(step + "Unit")):
            carried |= {step: stated[step], step + "Unit": unit}
    metadata = replace(
        metadata,
        length_unit=known_length(sizes["X"][1]),
        time_step=seconds(stated.get("TimeIncrement"), time_unit),
        time_unit=known_time(time_unit),
        channel_names=names_if_any([channel.pop("Name", "") for channel in channels]),
        description=image.findtext("{*}Description") or "",
        record=root.findtext(_RECORD + "/{*}Value") or "",
        optics=_optics(root, image, channels),
        records=metadata.records + records,
        native={**metadata.native, "ome": carried, "channels": channels},
    )
    picture = replace(picture, voxel_size=voxel_size_from(path, sizes), metadata=metadata)
    return with_depth(picture, positive(stated.get("SignificantBits")))


def _optics(root: Any, image: Any, channels: list[dict[str, str]]) -> Optics | None:
    settings: dict[str, str] = next((e.attrib for e in image.findall("{*}ObjectiveSettings")), {})
    objectives = [element.attrib for element in root.findall("{*}Instrument/{*}Objective")]
    used = [o for o in objectives if o.get("ID") == settings.get("ID")] or objectives
    objective = used[0] if len(used) == 1 else {}
    return stated_optics(
        objective.get("LensNA"),
        positive(settings.get("RefractiveIndex")) or objective.get("Immersion"),
        **{
            field: [micrometres(c.get(name), c.get(name + "Unit", unit)) for c in channels]
            for field, (name, unit) in _CHANNEL_OPTICS.items()
        },
    )


def options(picture: Picture, axes: str) -> dict[str, Any]:
    metadata = picture.metadata
    stated: dict[str, Any] = {**metadata.native.get("ome", {}), "axes": axes}
    unit = symbol(known_length(metadata.length_unit)) or "pixel"
    for axis, size in picture.voxel_size.items():
        stated |= {f"PhysicalSize{axis}": in_unit(size, unit), f"PhysicalSize{axis}Unit": unit}
    if metadata.time_step:
        unit = symbol(known_time(metadata.time_unit)) or "s"
        stated |= {"TimeIncrement": in_unit(metadata.time_step, unit), "TimeIncrementUnit": unit}
    if metadata.white and picture.dtype.kind == "u":
        stated["SignificantBits"] = int(metadata.white).bit_length()
    # XML cannot hold most control characters.
    text = "".join(c if c >= " " or c in "\t\n\r" else " " for c in metadata.description)
    stated["Description"] = text or None
    stated["Channel"] = _channels(
        picture, picture.shape[picture.axes.index("C")] if "C" in axes else 1
    )
    return {"metadata": {key: value for key, value in stated.items() if value is not None}}


def complete(written: Path, picture: Picture) -> None:
    """Add to the finished file's XML what tifffile has no options for."""
    if not picture.metadata.record:
        return
    root = ElementTree.fromstring(str(tifffile.tiffcomment(written)))
    # Without their namespace in each name, the elements are written with no prefix.
    root.set("xmlns", root.tag[1:].partition("}")[0])
    for element in root.iter():
        element.tag = element.tag.partition("}")[2]
    _add_record(root, picture.metadata.record)
    xml = ElementTree.tostring(root, "us-ascii").replace(b"\r", b"&#13;")
    tifffile.tiffcomment(written, b'<?xml version="1.0" encoding="UTF-8"?>' + xml)


def _add_record(root: Any, record: str) -> None:
    add, name = ElementTree.SubElement, f"Annotation:{KEY}"
    if (annotations := root.find("StructuredAnnotations")) is None:
        annotations = add(root, "StructuredAnnotations")
    add(add(annotations, "CommentAnnotation", ID=name, Namespace=KEY), "Value").text = record
    for image in root.findall("Image"):
        add(image, "AnnotationRef", ID=name)


def _channels(picture: Picture, count: int) -> list[dict[str, Any]]:
    metadata = picture.metadata
    channels: list[dict[str, Any]] = [{} for _ in range(count)]
    if metadata.flavour == "ome":
        for channel, stated in zip(channels, metadata.native.get("channels", ()), strict=False):
            channel |= stated
    for channel, name in zip(channels, metadata.channel_names, strict=False):
        channel |= {"Name": name} if name else {}
    for field, (name, unit) in _CHANNEL_OPTICS.items():
        for channel, size in zip(channels, getattr(metadata.optics, field, ()), strict=False):
            if size and name not in channel:
                channel[name] = in_unit(size, unit)
    return channels
