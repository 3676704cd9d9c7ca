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
_FOR_ANY_PART = {
    *("captions", "channels", "colormap", "compressed", "inverted", "lens", "ome", "packed"),
    *("stepless", "white is zero"),
}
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
    starts = [part.start or 0 if isinstance(part, slice) else part for part in index]
    native = {key: value for key, value in metadata.native.items() if key in _FOR_ANY_PART}
    kept = set(_KEPT_RECORDS)
    # A header holds as long as the axes that are left keep their numbers.
    if "FITS" in metadata.native and source.axes.endswith(axes):
        native["FITS"] = image.shape, _moved_fits(metadata.native["FITS"][1], starts)
        kept.add("FITS header")
    if "NIfTI" in metadata.native and axes[:3] == source.axes[:3] and source.axes.startswith(axes):
        native["NIfTI"] = image.shape, _moved_nifti(metadata.native["NIfTI"][1], starts)
        kept.add("affine")
    if lost := [record for record in metadata.records if record not in kept]:
        notify(f"what may not hold for a part is left out: the {', '.join(lost)}")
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
    native = dict(metadata.native)
    # OME has an entry for each channel. ImageJ has a table and two limits for each.
    if isinstance(shown := native.pop("channels", None), list):
        native["channels"] = shown[own]
    elif shown and isinstance(shown.get("LUTs"), list):
        native["channels"] = {"LUTs": shown["LUTs"][own]}
    return replace(
        metadata, optics=optics, channel_names=metadata.channel_names[own], native=native
    )


def _moved_fits(source: Any, starts: list[int]) -> Any:
    """A FITS header whose world coordinates fit the part. The file's other parts no longer do."""
    if source.after:
        notify("the tables and images that follow in the FITS file are left out of a part")
    header = copy(source.header)
    for number, start in enumerate(reversed(starts), 1):
        for key in [key for key in header if key[:6] == f"CRPIX{number}" or key == f"LTV{number}"]:
            header[key] -= start
        if f"CNPIX{number}" in header:
            header[f"CNPIX{number}"] += start
    return replace(source, header=header, after=b"")


def _moved_nifti(header: Any, starts: list[int]) -> Any:
    """A NIfTI header whose affines fit the part."""
    moved, shift = header.copy(), np.eye(4)
    shift[: len(starts[:3]), 3] = starts[:3]
    moved.set_qform(header.get_qform() @ shift, int(header["qform_code"]))
    moved.set_sform(header.get_sform() @ shift, int(header["sform_code"]))
    return moved
