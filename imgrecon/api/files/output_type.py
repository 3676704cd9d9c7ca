"""What `dtype` writes. `deblur` keeps units, but an integer file should still show."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from imgrecon.common.notices import notify
from imgrecon.common.units import full_scale, saturate
from imgrecon.io import Picture
from imgrecon.io.display import developed, displayed_range, needs_developing


def working_type(picture: Picture, wanted: np.dtype | None) -> np.dtype | None:
    """The type to ask `deblur` for: None for the input's, or else floats to convert."""
    if wanted is None or wanted == picture.dtype:
        return None
    if {wanted.kind, picture.dtype.kind} <= set("iu") and wanted.itemsize < picture.dtype.itemsize:
        return None  # Floats would lift the upper bound, and the input's type is fine enough.
    return np.dtype(wanted if wanted.kind == "f" else np.float32)


def finished(picture: Picture, image: NDArray, wanted: np.dtype | None) -> Picture:
    """`picture` with the new pixels, which are in its units, stored as the `wanted` type."""
    if wanted is None or wanted == picture.dtype:
        return picture.with_image(image)
    if wanted.kind == "f":
        if picture.white != 1:
            notify(f"{wanted} keeps the input's units, so white is {picture.white:g} and not 1")
        return picture.with_image(image)

    if wanted == np.uint8 and needs_developing(picture):  # Linear, its shadows would have no steps.
        return developed(picture.with_image(image), wanted)
    top = full_scale(wanted)
    if picture.metadata.white or picture.dtype in (bool, np.uint8, np.uint16):
        black, white = 0.0, picture.white
    else:
        black, white = displayed_range(replace(picture, image=image, alpha=None), top)
        if 2 < white <= top and np.nanmin(picture.image) >= 0:
            black, white = 0.0, top  # counts that fit keep their numbers
    values = (image - black) * (top / (white - black))
    clipped = np.count_nonzero((values < -0.5) | (values > top + 0.5))
    notify(
        f"{picture.dtype} values {black:g} to {white:g} were stored as 0 to {top:g} in {wanted}"
        + (f", and {clipped} outside were clipped" if clipped else "")
    )
    return picture.with_image(saturate(values, wanted))


def streamed_type(dtype: np.dtype, wanted: np.dtype | None) -> np.dtype | None:
    """A store's range is not known before it is written, so its numbers stay as they are."""
    if wanted is not None and wanted.kind != "f" and wanted != dtype:
        notify(
            f"from store to store the values are not scaled, but rounded to {wanted} and clipped "
            f"at 0 and {full_scale(wanted):g}"
        )
    return wanted
