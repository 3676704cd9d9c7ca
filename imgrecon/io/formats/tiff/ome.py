"""OME-TIFF: what its XML says about an image, and the options that make tifffile say it again."""

import json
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
from imgrecon.io.metadata import (
    Optics,
    converted_pinholes,
    immersion_index,
    names_if_any,
    stated_optics,
)
from imgrecon.io.picture import Picture, with_depth
from imgrecon.io.record import KEY

# For each of a channel's numbers in `Optics`, its attribute and OME's default unit.
_CHANNEL_OPTICS = {
    "wavelengths": ("EmissionWavelength", "nm"),
    "excitations": ("ExcitationWavelength", "nm"),
    "pinholes": ("PinholeSize", "µm"),
}
_STEPS = ("PhysicalSizeZ", "PhysicalSizeY", "PhysicalSizeX", "TimeIncrement")
_NOT_WRITTEN = ("Instrument/{*}*", "Plane", "ROI", "Plate", "MapAnnotation", "CommentAnnotation")
_RECORD = f"{{*}}StructuredAnnotations/{{*}}CommentAnnotation[@Namespace='{KEY}']"
# This holds the fields of `Optics` that OME has no attributes for.
_OWN_OPTICS = f"{{*}}StructuredAnnotations/{{*}}MapAnnotation[@Namespace='{KEY}']"


@lru_cache(maxsize=1)  # A file may have thousands of series, all described in one text.
def _parsed(xml: str) -> tuple[Any, list[Any], tuple[str, ...]]:
    root = ElementTree.fromstring(xml)
    images = root.findall("{*}Image")
    found = {element for name in _NOT_WRITTEN for element in root.iterfind(f".//{{*}}{name}")}
    kept = {*root.findall(_RECORD), *root.findall(_OWN_OPTICS)}
    kept |= {_objective(root, image) for image in images}
    return root, images, ("rest of the OME-XML",) if found - kept else ()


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
    lens = _attributes(_objective(root, image)), _attributes(image.find("{*}ObjectiveSettings"))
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
        optics=_optics(root, image, lens, channels),
        records=metadata.records + records,
        native={**metadata.native, "ome": carried, "channels": channels, "lens": lens},
    )
    count = picture.shape[picture.axes.index("C")] if "C" in picture.axes else 1
    if len(channels) != count and set(series.axes) - set("TZCYXS"):
        metadata = metadata.without_channels()  # Another axis is folded into its channels.
    picture = replace(picture, voxel_size=voxel_size_from(path, sizes), metadata=metadata)
    return with_depth(picture, positive(stated.get("SignificantBits")))


def _objective(root: Any, image: Any) -> Any:
    """The one that the image names, or else the only one; None if that is not clear."""
    named = {settings.get("ID") for settings in image.findall("{*}ObjectiveSettings")}
    objectives = root.findall("{*}Instrument/{*}Objective")
    used = [element for element in objectives if not named or element.get("ID") in named]
    return used[0] if len(used) == 1 else None


def _attributes(element: Any) -> dict[str, str]:
    return {} if element is None else {key: text for key, text in element.items() if key != "ID"}


def _lens_optics(objective: dict[str, str], settings: dict[str, str]) -> dict[str, float | None]:
    # All three describe the immersion: the first two as it was, the last as it should be.
    media = settings.get("RefractiveIndex"), settings.get("Medium"), objective.get("Immersion")
    return {
        "na": positive(objective.get("LensNA")),
        "index": immersion_index(*media),
        "magnification": positive(objective.get("CalibratedMagnification"))
        or positive(objective.get("NominalMagnification")),
    }


def _optics(root: Any, image: Any, lens: Any, channels: list[dict[str, str]]) -> Optics | None:
    stated: dict[str, Any] = _lens_optics(*lens)
    for field, (name, unit) in _CHANNEL_OPTICS.items():
        stated[field] = [micrometres(c.get(name), c.get(name + "Unit", unit)) for c in channels]
    linked = {reference.get("ID") for reference in image.findall("{*}AnnotationRef")}
    for annotation in root.findall(_OWN_OPTICS):
        if annotation.get("ID") in linked:
            stated |= {e.get("K"): json.loads(e.text) for e in annotation.iterfind(".//{*}M")}
    return stated_optics(**stated)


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


def complete(written: Path, parts: list[Picture], record: str) -> None:
    """Add to the finished file's XML what tifffile has no options for."""
    if not record and not any(any(_lens(part)) or part.metadata.optics for part in parts):
        return
    root = ElementTree.fromstring(str(tifffile.tiffcomment(written)))
    # Without their namespace in each name, the elements are written with no prefix.
    root.set("xmlns", root.tag[1:].partition("}")[0])
    for element in root.iterfind(f".//{{{root.get('xmlns')}}}*"):
        element.tag = element.tag.partition("}")[2]
    root.tag, images = "OME", root.findall("Image")
    for number, (image, part) in enumerate(zip(images, parts, strict=True)):
        _add_objective(root, image, number, *_lens(part))
        if entries := _beyond_ome(part.metadata.optics or Optics()):
            value = _annotate(root, [image], "MapAnnotation", f"optics{number}")
            for key, entry in entries.items():
                ElementTree.SubElement(value, "M", K=key).text = json.dumps(entry)
    if record:
        _annotate(root, images, "CommentAnnotation", "record").text = record
    xml = ElementTree.tostring(root, "us-ascii").replace(b"\r", b"&#13;")
    tifffile.tiffcomment(written, b'<?xml version="1.0" encoding="UTF-8"?>' + xml)


def _lens(picture: Picture) -> tuple[dict[str, str], dict[str, str]]:
    """The attributes of the objective and of its settings: the input's, where they still hold."""
    objective, settings = map(dict, picture.metadata.native.get("lens", ({}, {})))
    calibrated = "CalibratedMagnification" in objective
    places = {
        "na": (objective, "LensNA"),
        "index": (settings, "RefractiveIndex"),
        "magnification": (objective, ("Calibrated" if calibrated else "Nominal") + "Magnification"),
    }
    for field, old in _lens_optics(objective, settings).items():
        if (new := getattr(picture.metadata.optics, field, None)) and new != old:
            owner, name = places[field]
            owner[name] = str(new)
    return objective, settings


def _beyond_ome(optics: Optics) -> dict[str, Any]:
    entries: dict[str, Any] = {"sample_index": optics.sample_index} if optics.sample_index else {}
    if optics.pinholes_airy and optics.pinholes_airy != converted_pinholes(optics):
        entries["pinholes_airy"] = optics.pinholes_airy
    return entries


def _add_objective(
    root: Any, image: Any, number: int, objective: dict[str, str], settings: dict[str, str]
) -> None:
    """The schema wants instruments before images, and the links to them before the pixels."""
    if not (objective or settings):
        return
    instrument = ElementTree.Element("Instrument", ID=f"Instrument:{number}")
    ElementTree.SubElement(instrument, "Objective", objective, ID=f"Objective:{number}")
    root.insert(list(root).index(root.find("Image")), instrument)
    place = list(image).index(image.find("Pixels"))
    image[place:place] = [
        ElementTree.Element("InstrumentRef", instrument.attrib),
        ElementTree.Element("ObjectiveSettings", settings, ID=f"Objective:{number}"),
    ]


def _annotate(root: Any, images: list[Any], kind: str, name: str) -> Any:
    """Link a new annotation to the images, and return its empty value."""
    add, name = ElementTree.SubElement, f"Annotation:{KEY}-{name}"
    if (annotations := root.find("StructuredAnnotations")) is None:
        annotations = add(root, "StructuredAnnotations")
    for image in images:
        add(image, "AnnotationRef", ID=name)
    return add(add(annotations, kind, ID=name, Namespace=KEY), "Value")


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
