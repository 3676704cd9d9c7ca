"""The kernels that a file holds, brought to the image's voxel size."""

import math
import os

import numpy as np
from numpy.typing import NDArray

from imgrecon.common.messages import message_of
from imgrecon.common.notices import notify
from imgrecon.psf.arguments import PerAxis, by, listed, per_axis
from imgrecon.psf.estimated import EstimatedPSF, from_record
from imgrecon.psf.measured import mend, resample
from imgrecon.psf.preparation import normalised
from imgrecon.psf.transfer_function import check_is_no_otf

Name = str | os.PathLike
_SAME_SPACING = 0.005  # files round their voxel sizes


def read_kernels(
    source: Name, spacing: PerAxis | None = None, mended: bool = False, angular: bool | None = None
) -> list[NDArray]:
    """A kernel for each of the file's channels, on the image's grid."""
    from imgrecon.io import read_psf

    picture = read_psf(source)
    axis = picture.channel_axis
    planes = picture.image[None] if axis is None else np.moveaxis(picture.image, axis, 0)
    try:
        for plane in planes:
            check_is_no_otf(plane)
        clean = mend if mended else normalised
        kernels = [clean(plane) for plane in planes]
        own = picture.spacing or [picture.voxel_size.get(letter, 0.0) for letter in "YX"]
        if all(own) and spacing is not None:
            unit = "arcseconds" if picture.metadata.angular else "µm"
            if angular in (None, picture.metadata.angular):
                kernels = on_image_grid(kernels, own, spacing, source, unit)
            else:
                notify(
                    f"{os.fspath(source)}: the PSF's pixel size is in {unit} and the image's is "
                    "not, so their pixels are taken to be equal"
                )
    except (TypeError, ValueError) as error:
        raise type(error)(f"{os.fspath(source)}: " + message_of(error)) from None
    verdict = from_record(picture.metadata.record)
    return [EstimatedPSF.of(kernel, verdict) for kernel in kernels] if verdict else kernels


def on_image_grid(
    kernels: list[NDArray], own: PerAxis, spacing: PerAxis, source: Name, unit: str = "µm"
) -> list[NDArray]:
    ndim = kernels[0].ndim
    old, new = listed(own), listed(spacing)
    if len(new) == 1:
        new *= ndim
    # Trailing axes correspond; an axis for which only one side states a size stays as it is.
    shared = min(len(old), len(new), ndim)
    stated, wanted = (per_axis("spacing", sizes[-shared:], shared) for sizes in (old, new))
    ratios = [
        1.0 if math.isclose(before, after, rel_tol=_SAME_SPACING) else after / before
        for before, after in zip(stated, wanted, strict=True)
    ]
    if all(ratio == 1 for ratio in ratios):
        return kernels
    kernels = [resample(kernel, 1, [1.0] * (ndim - shared) + ratios) for kernel in kernels]
    notify(
        f"{os.fspath(source)}: the PSF was resampled from its voxel size of {by(stated)} {unit} "
        f"to the image's {by(wanted)} {unit}"
    )
    return kernels
