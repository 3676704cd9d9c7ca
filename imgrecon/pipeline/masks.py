"""Which pixels of an array were observed."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from imgrecon.common.arrays import as_numpy
from imgrecon.common.units import full_scale
from imgrecon.pipeline.axes import check_image


def pixels_and_mask(image: ArrayLike, mask: ArrayLike | None) -> tuple[NDArray, NDArray | None]:
    """A user's image, checked, and its mask: the given one, or that of a masked array."""
    image, mask = as_numpy(image), as_numpy(mask)
    pixels = np.asarray(image)
    check_image(pixels)
    if (hidden := hidden_in(image)) is not None:
        return np.where(hidden, 0, pixels), mask_from_hidden(mask, hidden)
    return pixels, None if mask is None else np.asarray(mask)


def hidden_in(image: Any) -> NDArray | None:
    """Where an array's own mask hides pixels, as NumPy's masked arrays and astropy's have one."""
    own = getattr(image, "mask", None)
    if own is None or callable(own) or not np.any(own):  # a table's `mask` is a method
        return None
    return np.broadcast_to(np.asarray(own, bool), np.shape(image))


def mask_from_hidden(mask: ArrayLike | None, hidden: NDArray) -> NDArray:
    """What a masked array shows, provided that no `mask` competes with it."""
    if mask is not None:
        raise ValueError("the image is a masked array and a mask is given too; give only one")
    return ~hidden


def observed_in(mask: NDArray) -> NDArray:
    """A mask of any type, as booleans."""
    if mask.dtype.kind == "b":
        return mask
    if mask.dtype.kind not in "iuf" or not np.isin(mask, (0, 1, full_scale(mask.dtype))).all():
        raise ValueError(
            "the mask must be True or 1 where a pixel was observed, and else False or 0"
        )
    return mask != 0
