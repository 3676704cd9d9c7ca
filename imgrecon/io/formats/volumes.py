"""What FITS, MRC and NIfTI have in common on the way out. This is no format of its own."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from imgrecon.common.notices import notify
from imgrecon.common.units import saturate
from imgrecon.io.axes import order_like
from imgrecon.io.picture import Picture, join_alpha


def own_header(picture: Picture, name: str) -> Any:
    """What the reader of the format `name` put aside, if it still describes the picture."""
    shape, header = picture.metadata.native.get(name, (None, None))
    return header if shape == picture.shape else None


def in_order(path: Path, picture: Picture, template: str, name: str) -> tuple[NDArray, str]:
    """The pixels with their axes in the order of `template`, and those axes."""
    if picture.alpha is not None:
        notify(f"{path}: alpha is stored as the last channel")
    pixels, axes = join_alpha(picture)
    stored, order = order_like(axes, template)
    if stored not in (axes, axes[::-1]):
        notify(f"{path}: the axes {axes} are stored in the order {stored}, as {name} requires")
    return pixels.transpose(order), stored


def as_type(path: Path, pixels: NDArray, types: Collection[str], name: str) -> NDArray:
    """The pixels in the first of `types` that holds them exactly, failing that in the last."""
    if pixels.dtype.name in types:
        return pixels
    *_, widest = types
    dtype = next((kind for kind in types if np.can_cast(pixels.dtype, kind)), widest)
    notify(f"{path}: {name} has no {pixels.dtype}, so the values are stored as {dtype}")
    return saturate(pixels, dtype) if pixels.dtype.kind == "f" else pixels.astype(dtype)
