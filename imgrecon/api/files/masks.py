"""Which pixels of a file count as observed: by its alpha, its nodata value, and `mask`."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from imgrecon import io
from imgrecon.api.arrangement import Arrangement
from imgrecon.api.files.white import Stretch
from imgrecon.common.notices import notify
from imgrecon.io.errors import about
from imgrecon.io.picture import can_hold

# Soft brushes and JPEG leave a little grey. More than this is a picture given by mistake.
_MOST_GREY = 0.05


def visible_part(picture: io.Picture, arrangement: Arrangement) -> tuple[NDArray, NDArray | None]:
    """The stretched pixels and their mask, as stored. A frame that shows nothing is made blank."""
    pixels, visible = Stretch(picture).picture().image, picture.visible
    if (holes := _holes(picture)) is not None:
        visible = ~holes if visible is None else visible & ~holes
    if visible is None:
        return pixels, None
    return without_empty_frames(pixels, visible, picture.axes, arrangement.space)


def without_empty_frames(pixels: Any, visible: Any, axes: str, space: str) -> tuple[Any, Any]:
    """NumPy or Dask pixels and their mask, with each wholly hidden frame blank and observed."""
    within = tuple(axis for axis, letter in enumerate(axes) if letter in space + "S")
    hidden = ~np.asarray(visible.any(axis=within, keepdims=True))
    if not hidden.any():
        return pixels, visible
    return np.where(hidden, pixels.dtype.type(0), pixels), visible | hidden


def with_holes_of(original: io.Picture, restored: io.Picture) -> io.Picture:
    """The nodata value where the original had it, and nowhere else."""
    nodata = kept_nodata(original.metadata.nodata, restored.dtype)
    image = restored.image if nodata is None else marked(restored.image, _holes(original), nodata)
    return replace(restored, image=image, metadata=replace(restored.metadata, nodata=nodata))


def kept_nodata(nodata: float | None, dtype: np.dtype) -> float | None:
    if nodata is None or can_hold(dtype, nodata):
        return nodata
    notify(f"{dtype} cannot hold the nodata value {nodata:g}; such pixels were filled")
    return None


def marked(image: NDArray, holes: NDArray | None, nodata: float) -> NDArray:
    if image.dtype.kind in "iu":
        image = np.where(image == nodata, int(nodata) + (-1 if nodata > 0 else 1), image)
    return image if holes is None else np.where(holes, image.dtype.type(nodata), image)


def holes_in(pixels: Any, nodata: float) -> Any:
    return np.isnan(pixels) if np.isnan(nodata) else pixels == nodata


def _holes(picture: io.Picture) -> NDArray | None:
    if (nodata := picture.metadata.nodata) is None:
        return None
    holes = holes_in(picture.image, nodata)
    return holes if holes.any() else None


def given_mask(
    given: Any, arrangement: Arrangement, shape: tuple[int, ...], max_pixels: int | None
) -> NDArray | None:
    """A file or an array as a mask of the image's stored `shape`; None stays None."""
    if not isinstance(given, str | os.PathLike):
        # `deblur` checks an array's values.
        return None if given is None else arrangement.spread(np.asarray(given), shape)
    path = Path(given)
    drawn = io.read(path, max_pixels=max_pixels)
    with about(path):
        mask = _white(drawn)
        if drawn.metadata.colour == "RGB" and mask.shape != shape:
            mask = np.asarray(mask.all(axis=drawn.channel_axis))
        return arrangement.spread(mask, shape)


def _white(drawn: io.Picture) -> NDArray:
    values = drawn.image
    if values.dtype.kind == "b":
        return values
    # Programs save 0 and 1, or 0 and 255, in any type.
    top = values.max()
    white = float(top) if top in (1, 255) else drawn.white
    mask = values > white / 2
    dark, bright = abs(values) <= white / 8, mask & (abs(values - white) <= white / 8)
    if np.mean(dark | bright) < 1 - _MOST_GREY:
        raise ValueError("the mask must be white or 1 where a pixel was observed, and else black")
    if ((values != 0) & (values != white)).any():
        notify("the mask has grey pixels; those brighter than half of white count as observed")
    return mask
