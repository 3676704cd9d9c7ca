"""Depths that fill no whole word, in a plain TIFF. Few viewers open 10 or 12 packed bits."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from imgrecon.common.notices import notify
from imgrecon.common.units import saturate
from imgrecon.io.picture import Picture

_COMMON_PACKINGS = (1, 2, 4)


def widened(picture: Picture, path: Path) -> Picture:
    """In whole words, unless the picture came packed.

    A colour photo is scaled, or it would show nearly black. Grey is mostly a measurement, so it
    keeps its numbers.
    """
    metadata = picture.metadata
    if not _has_odd_depth(picture) or metadata.bits in _COMMON_PACKINGS:
        return picture
    if metadata.native.get("packed"):
        return picture
    if metadata.colour != "RGB" or picture.image.max() > picture.white:
        return replace(picture, metadata=replace(metadata, bits=None))
    top = np.iinfo(picture.dtype).max
    notify(
        f"{path}: few viewers open {metadata.bits} bits, so values 0 to {picture.white:g} were "
        f"stored as 0 to {top}; write .ome.tif or .npy to keep them exactly"
    )
    factor, alpha = top / picture.white, picture.alpha
    return replace(
        picture,
        image=saturate(picture.image * factor, picture.dtype),
        alpha=None if alpha is None else saturate(alpha * factor, picture.dtype),
        metadata=replace(metadata, bits=None, white=None),
    )


def packed_bits(picture: Picture, path: Path) -> int | None:
    """The depth at which to pack the samples, or None for whole words."""
    if not _has_odd_depth(picture):
        return None
    bits = picture.metadata.bits
    if picture.image.max() > picture.white:
        notify(
            f"{path}: values exceed the original's {bits} bits and are stored as {picture.dtype}"
        )
        return None
    return bits


def _has_odd_depth(picture: Picture) -> bool:
    bits = picture.metadata.bits
    return bool(bits and picture.dtype.kind == "u" and picture.white == 2**bits - 1)
