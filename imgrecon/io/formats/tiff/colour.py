"""From the samples as a TIFF stores them to the colours as they are shown."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from tifffile import EXTRASAMPLE, PHOTOMETRIC

from imgrecon.io.errors import FileError
from imgrecon.io.picture import Picture, split_alpha

_COLOURS = {
    PHOTOMETRIC.MINISBLACK: "grey",
    PHOTOMETRIC.MINISWHITE: "grey",
    PHOTOMETRIC.PALETTE: "grey",
    PHOTOMETRIC.RGB: "RGB",
    PHOTOMETRIC.SEPARATED: "CMYK",
}
_JPEG_COMPRESSIONS = (6, 7, 33007, 34892)


def colour_model(path: Path, page: Any) -> str:
    if page.photometric == PHOTOMETRIC.YCBCR and page.compression in _JPEG_COMPRESSIONS:
        return "RGB"  # The decoder converts.
    if page.photometric not in _COLOURS:
        name = getattr(page.photometric, "name", page.photometric)
        raise FileError.about(path, f"its colour model {name} is not read; convert it to RGB")
    return _COLOURS[page.photometric]


def as_shown(picture: Picture, page: Any) -> Picture:
    """Samples last and alpha apart; palettes expanded; white high."""
    image, axes, metadata, alpha = picture.image, picture.axes, picture.metadata, None
    native = dict(metadata.native)
    if image.dtype == bool:
        image, metadata = image.astype(np.uint8), replace(metadata, bits=1, white=1)
    if "S" in axes:
        native["planar"] = axes.endswith("SYX")
        image, axes = np.moveaxis(image, axes.index("S"), -1), axes.replace("S", "")
        extras = page.extrasamples if metadata.colour else ()
        marked = [i - len(extras) for i, kind in enumerate(extras) if kind]
        if marked:
            image, alpha = split_alpha(image, marked[0])
            metadata = replace(metadata, premultiplied=extras[marked[0]] == EXTRASAMPLE.ASSOCALPHA)
        axes += "S" * (image.ndim - len(axes))
    # In microscopy these only colour the display; the values are the measurement.
    if metadata.flavour:
        native["colormap"] = page.colormap
        native["white is zero"] = page.photometric == PHOTOMETRIC.MINISWHITE
        if native["white is zero"] or page.colormap is not None:
            metadata = replace(metadata, records=(*metadata.records, "lookup table"))
    elif page.photometric == PHOTOMETRIC.PALETTE:
        image, axes = _palette(page.colormap)[image], axes + "S"
        if alpha is not None:
            alpha = (alpha * (np.iinfo(image.dtype).max / picture.white)).astype(image.dtype)
        metadata = replace(metadata, bits=None, white=None, colour="RGB")
    elif page.photometric == PHOTOMETRIC.MINISWHITE:
        native["inverted"] = image.dtype.kind == "u"
        if native["inverted"]:
            image = image.dtype.type(metadata.white or np.iinfo(image.dtype).max) - image
    return Picture(image, axes, alpha, picture.voxel_size, replace(metadata, native=native))


def _palette(colormap: NDArray) -> NDArray:
    """TIFF palettes have 16 bits, but most were made from 8, in one of three ways."""
    table = colormap.T
    if table.max() < 256:
        return table.astype(np.uint8)
    if not (table % 257).any() or not (table % 256).any():
        return (table >> 8).astype(np.uint8)
    return table
