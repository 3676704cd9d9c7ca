"""The attributes that make a Zarr group an OME image."""

import copy
from pathlib import Path
from typing import Any

from imgrecon.common.notices import notify
from imgrecon.common.units import full_scale
from imgrecon.io.attributes import KEYS, as_attributes
from imgrecon.io.axes import SPATIAL, order_like
from imgrecon.io.formats.zarr.nodata import DIMENSIONS
from imgrecon.io.formats.zarr.reading import Store, named_axes, scale_of
from imgrecon.io.picture import Picture
from imgrecon.io.stores import ome_part

ORDER = "TCZYX"


def wants_ome(path: Path, like: Store | Picture) -> bool:
    if path.stem.lower().endswith(".ome"):
        return True
    if isinstance(like, Store):
        return bool(like.levels)
    return bool(like.metadata.flavour or as_attributes(like.voxel_size, like.metadata))


def ome_attributes(path: Path, like: Store | Picture, version: int) -> dict[str, Any] | None:
    """The attributes of the group, or None for a plain array."""
    if not wants_ome(path, like):
        return None
    if like.metadata.native.get("labels"):
        notify(f"{path}: the input's label images are not copied")
    source = like if isinstance(like, Store) and like.levels else None
    if not (source and not source.renamed) and order_like(like.axes, ORDER)[0] != like.axes:
        lost = ", without the input's OME attributes" if source else ""
        notify(
            f"{path}: OME-Zarr cannot hold axes {like.axes}, so this is a plain Zarr array{lost}"
        )
        return None
    if source is None:
        own = like.attributes if isinstance(like, Store) else {}
        carried = {key: own[key] for key in own.keys() - KEYS - {DIMENSIONS}}
        return carried | _new_image(like, version)
    attributes = copy.deepcopy(dict(source.attributes))
    multiscales = ome_part(attributes)["multiscales"]
    if len(multiscales) > 1:
        notify(f"{path}: only the first of the input's {len(multiscales)} images is written")
    del multiscales[1:]
    if source.renamed:
        _rename(path, ome_part(attributes), source.metadata.native["stated axes"], source.axes)
    return attributes


def _axis(letter: str) -> dict[str, str]:
    return {"name": letter.lower(), "type": {"T": "time", "C": "channel"}.get(letter, "space")}


def _new_image(like: Store | Picture, version: int) -> dict[str, Any]:
    axes, scale = [], []
    for letter in like.axes:
        axis = _axis(letter)
        step = like.metadata.time_step if letter == "T" else like.voxel_size.get(letter)
        if step and letter == "T":
            axis["unit"] = "second"
        elif step and letter in SPATIAL and like.metadata.length_unit:
            axis["unit"] = "micrometer"
        axes.append(axis)
        scale.append(float(step or 1))
    dataset = {"path": "0", "coordinateTransformations": [{"type": "scale", "scale": scale}]}
    multiscale: dict[str, Any] = {"axes": axes, "datasets": [dataset]}
    ome: dict[str, Any] = {"multiscales": [multiscale]}
    if like.metadata.channel_names:
        white = like.metadata.white or full_scale(like.dtype)
        shown = {"color": "FFFFFF", "window": {"min": 0, "max": white, "start": 0, "end": white}}
        ome["omero"] = {"channels": [{"label": n, **shown} for n in like.metadata.channel_names]}
    if version == 3:
        return {"ome": {"version": "0.5", **ome}}
    multiscale["version"] = "0.4"
    return ome


def _rename(path: Path, ome: dict[str, Any], old: str, new: str) -> None:
    """Give the image the axes `new`. A unit, step and position stay with their letter."""
    multiscale, count = ome["multiscales"][0], len(new)
    origins = [old.find(letter) for letter in new]
    stated = named_axes(multiscale)
    multiscale["axes"] = [
        _axis(letter) if origin < 0 else _axis(letter) | stated[origin]
        for letter, origin in zip(new, origins, strict=True)
    ]
    if multiscale.get("version", "0.4") < "0.4":
        multiscale["version"] = "0.4"  # The first with axes of this form.

    def moved(values: Any, neutral: float) -> list[float]:
        return [neutral if origin < 0 else float(values[origin]) for origin in origins]

    finest = scale_of(multiscale["datasets"][0], count)
    for owner in (multiscale, *multiscale["datasets"]):
        for step in owner.get("coordinateTransformations", ()):
            if "translation" in step:
                step["translation"] = moved(step["translation"], 0.0)
            elif "scale" in step and owner is multiscale:
                step["scale"] = moved(step["scale"], 1.0)
            elif "scale" in step:
                # How much a level is reduced belongs to the array's axis, whatever its name.
                step["scale"] = (step["scale"] / finest * moved(finest, 1.0)).tolist()
    if old.find("C") != new.find("C") and ome.pop("omero", None):
        notify(f"{path}: the channels' names and colours are left out, as their axis was renamed")
