"""What TIFF tags, ImageJ and OME say about an image."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from imgrecon.io._attributes import from_attributes
from imgrecon.io._picture import Metadata
from imgrecon.io._tiff_exif import read_exif
from imgrecon.io.calibration import measure, voxel_size_from

XMP = 700
RESOLUTION_UNITS = {1: "", 2: "inch", 3: "cm"}
_IMAGEJ_REWRITTEN = {
    *("ImageJ", "images", "channels", "slices", "frames", "hyperstack"),
    *("unit", "yunit", "zunit", "spacing", "finterval", "tunit"),
}
_IMAGEJ_PER_CHANNEL = {"LUTs", "Ranges", "mode"}

Described = tuple[dict[str, float], Metadata]


def read_metadata(path: Path, tiff: Any, series: Any, pixels: NDArray) -> Described:
    """The voxel size and all other metadata of one series."""
    page = series.keyframe
    bits = page.bitspersample
    packed = pixels.dtype.kind == "u" and isinstance(bits, int) and bits < 8 * pixels.itemsize
    xmp = page.tags.valueof(XMP)
    metadata = Metadata(
        bits=bits if packed else None,
        white=2**bits - 1 if packed else None,
        icc=page.iccprofile,
        exif=read_exif(path, page),
        xmp=xmp.encode() if isinstance(xmp, str) else xmp and bytes(xmp),
        resolution=_resolution(page),
        native={"compressed": page.compression != 1, "bigtiff": tiff.is_bigtiff},
    )
    if series.kind in ("ome", "mmstack") and tiff.ome_metadata:
        return _from_ome(tiff.ome_metadata, tiff.series.index(series), metadata, pixels)
    if tiff.is_imagej:
        return _from_imagej(tiff.imagej_metadata, metadata)
    if series.kind == "shaped":
        return _from_json(tiff.shaped_metadata[0], metadata)
    return {}, metadata


def _resolution(page: Any) -> tuple[float, float, str] | None:
    ratios = [page.tags.valueof(name) for name in ("XResolution", "YResolution")]
    if not all(isinstance(ratio, tuple) and len(ratio) == 2 and all(ratio) for ratio in ratios):
        return None
    x, y = (top / bottom for top, bottom in ratios)
    unit = RESOLUTION_UNITS.get(page.resolutionunit, "")
    return None if x == y == 1 else (x, y, unit)


def _imagej_voxel_size(stated: dict[str, Any], metadata: Metadata) -> dict[str, float]:
    unit = stated.get("unit", "")
    x, y, tag_unit = metadata.resolution or (1, 1, "")
    # ImageJ also "calibrates" a photo by its print resolution.
    if unit in ("inch", "inches") or (not unit and tag_unit == "inch"):
        return {}
    sizes = {"Z": (stated.get("spacing"), stated.get("zunit", unit))}
    sizes["Y"] = 1 / y, stated.get("yunit", unit or tag_unit)
    sizes["X"] = 1 / x, unit or tag_unit
    return voxel_size_from(sizes)


def _from_imagej(stated: dict[str, Any], metadata: Metadata) -> Described:
    voxel_size = _imagej_voxel_size(stated, metadata)
    time_unit = str(stated.get("tunit", "sec"))
    carried = {key: value for key, value in stated.items() if key not in _IMAGEJ_REWRITTEN}
    channels = {key: carried.pop(key) for key in _IMAGEJ_PER_CHANNEL if key in carried}
    tag_unit = metadata.resolution[2] if metadata.resolution else ""
    return voxel_size, replace(
        metadata,
        flavour="imagej",
        resolution=None if voxel_size else metadata.resolution,
        length_unit=str(stated.get("unit", tag_unit)),
        time_step=measure(stated.get("finterval"), time_unit),
        time_unit=time_unit,
        native={**metadata.native, "imagej": carried, "channels": channels},
    )


def _from_json(stated: dict[str, Any], metadata: Metadata) -> Described:
    """tifffile's own description: ours where OME would not do, or ImageJ's keys put there."""
    if "unit" in stated and "spacing" in stated:
        voxel_size = _imagej_voxel_size(stated, metadata)
        return voxel_size, replace(metadata, length_unit=str(stated["unit"]))
    return from_attributes(stated, metadata)


def _from_ome(xml: str, index: int, metadata: Metadata, pixels: NDArray) -> Described:
    from xml.etree import ElementTree

    images = ElementTree.fromstring(xml).findall("{*}Image")
    if not images:  # The description lives in a companion file.
        return {}, replace(metadata, flavour="ome")
    image = images[min(index, len(images) - 1)]
    element = image.findall("{*}Pixels")[0]
    stated = element.attrib
    sizes = {
        axis: (stated.get(f"PhysicalSize{axis}"), stated.get(f"PhysicalSize{axis}Unit", "µm"))
        for axis in "ZYX"
    }
    channels = [
        {key: value for key, value in channel.items() if key not in ("ID", "SamplesPerPixel")}
        for channel in element.findall("{*}Channel")
    ]
    names = tuple(channel.pop("Name", "") for channel in channels)
    time_unit = stated.get("TimeIncrementUnit", "s")
    bits = stated.get("SignificantBits", "")
    shallow = pixels.dtype.kind == "u" and bits.isdigit() and 0 < int(bits) < 8 * pixels.itemsize
    # Some cameras put their significant bits at the top of the word.
    if shallow and int(pixels.max()) < 2 ** int(bits):
        metadata = replace(metadata, white=2 ** int(bits) - 1)
    return voxel_size_from(sizes), replace(
        metadata,
        flavour="ome",
        length_unit=sizes["X"][1],
        time_step=measure(stated.get("TimeIncrement"), time_unit),
        time_unit=time_unit,
        channel_names=names if any(names) else (),
        native={**metadata.native, "name": image.get("Name"), "channels": channels},
    )
