"""Calibration as JSON, for the TIFF files and Zarr arrays that OME's layouts cannot describe."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from imgrecon.io.calibration import positive
from imgrecon.io.metadata import Metadata

KEYS = {"voxel_size_um", "time_step_s", "channel_names"}


def as_attributes(voxel_size: Mapping[str, float], metadata: Metadata) -> dict[str, Any]:
    stated = {
        "voxel_size_um": {axis: float(size) for axis, size in voxel_size.items()},
        "time_step_s": metadata.time_step,
        "channel_names": list(metadata.channel_names),
    }
    return {key: value for key, value in stated.items() if value}


def from_attributes(
    stated: Mapping[str, Any], metadata: Metadata
) -> tuple[dict[str, float], Metadata]:
    sizes, names = stated.get("voxel_size_um"), stated.get("channel_names")
    sizes = sizes if isinstance(sizes, dict) else {}
    return {axis: size for axis in sizes if (size := positive(sizes[axis]))}, replace(
        metadata,
        time_step=positive(stated.get("time_step_s")),
        channel_names=tuple(map(str, names)) if isinstance(names, list) else (),
    )
