"""A part of a picture, with as much of the metadata as still holds for it."""

from copy import copy
from dataclasses import fields, replace
from typing import Any

import numpy as np

from imgrecon.common.notices import notify
from imgrecon.io.formats.zarr.reading import Store
from imgrecon.io.metadata import Metadata
from imgrecon.io.picture import Picture

# These say how pixels are stored and shown. The others may say where they lie, or how many.
_FOR_ANY_PART = {"captions", "colormap", "compressed", "inverted", "packed", "white is zero"}
_KEPT_RECORDS = {"IPTC captions", "PNG text", "colour space", "lookup table"}


def part_of(source: Picture | Store, index: tuple[Any, ...]) -> Picture:
    """`index` has a number or a slice without a step for each axis. Only the part is loaded."""
    parts = dict(zip(source.axes, index, strict=True))
    axes = "".join(letter for letter, part in parts.items() if isinstance(part, slice))
    image = np.asarray((source.image if isinstance(source, Picture) else source.array)[index])
    if isinstance(source, Picture) and image.shape == source.shape:
        return source
    alpha = getattr(source, "alpha", None)
    alpha = None if alpha is None else alpha[tuple(p for a, p in parts.items() if a != "S")]

    metadata = source.metadata
    native = {key: value for key, value in metadata.native.items() if key in _FOR_ANY_PART}
    if "FITS" in metadata.native and axes == source.axes:
        native["FITS"] = image.shape, _moved(metadata.native["FITS"][1], index)
    kept = _KEPT_RECORDS | ({"FITS header"} if "FITS" in native else set())
    if lost := [record for record in metadata.records if record not in kept]:
        notify(f"the {', '.join(lost)} of the whole image may not hold for a part, and is left out")
    metadata = replace(
        metadata, native=native, records=tuple(r for r in metadata.records if r in kept)
    )
    if isinstance(channel := parts.get("C"), int):
        metadata = _of_channel(metadata, channel)
    if isinstance(parts.get("S"), int):
        metadata = replace(metadata, colour="grey", icc=None)
    if "T" not in axes:
        metadata = replace(metadata, time_step=None)
    return Picture(image, axes, alpha, source.voxel_size, metadata)


def _of_channel(metadata: Metadata, channel: int) -> Metadata:
    own, optics = slice(channel, channel + 1), metadata.optics
    if optics is not None:
        stated: dict[str, Any] = {item.name: getattr(optics, item.name) for item in fields(optics)}
        lists: dict[str, Any] = {
            n: each[own] for n, each in stated.items() if isinstance(each, tuple)
        }
        optics = replace(optics, **lists)
    return replace(metadata, optics=optics, channel_names=metadata.channel_names[own])


def _moved(source: Any, index: tuple[slice, ...]) -> Any:
    """A FITS header whose world coordinates fit the part. The file's other parts no longer do."""
    if source.after:
        notify("the tables and images that follow in the FITS file are left out of a part")
    header = copy(source.header)
    for number, part in enumerate(reversed(index), 1):
        for key in [key for key in header if key[:6] == f"CRPIX{number}" or key == f"LTV{number}"]:
            header[key] -= part.start or 0
        if f"CNPIX{number}" in header:
            header[f"CNPIX{number}"] += part.start or 0
    return replace(source, header=header, after=b"")
