"""From a PSF text or a file to an array."""

import math
import os
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from imgrecon.common.notices import notify
from imgrecon.psf import _optics, models
from imgrecon.psf._measured import mend, resample
from imgrecon.psf.arguments import PerAxis, by, listed, per_axis
from imgrecon.psf.preparation import normalised
from imgrecon.psf.spec import Spec, is_spec, parse

_MODELS: dict[str, Callable[..., NDArray[np.float64]]] = {
    "gaussian": models.gaussian,
    "motion": models.motion,
    "disk": models.disk,
    "box": models.box,
    "airy": _optics.airy,
    "widefield": _optics.widefield,
    "confocal": _optics.confocal,
}
_OPTICAL_AXES = {"airy": 2, "widefield": 3, "confocal": 3}
_SAME_SPACING = 0.005  # files round their voxel sizes


class Loaded(NamedTuple):
    """A PSF of sum 1, or with `has_channels` one for each index of the last axis."""

    array: NDArray[np.float64]
    has_channels: bool


def load(source: str | os.PathLike, spacing: PerAxis | None = None) -> NDArray[np.float64]:
    """The PSF that a text describes or a file holds.

    Parameters
    ----------
    source : str or path
        A text such as ``"disk:radius=9"``, or a picture, ``.npy``, ``.mat`` or text file.
    spacing : float or sequence of float, optional
        The image's voxel size in micrometres. The optical models use it where the text states
        none, and a file that states another is resampled, with a notice.

    Returns
    -------
    array
        Of sum 1. A colour file gives a kernel of sum 1 for each index of the last axis.

    Examples
    --------
    >>> load("gaussian:sigma=4,size=9").shape
    (9, 9)
    """
    return load_with_channels(source, spacing).array


def load_with_channels(
    source: str | os.PathLike, spacing: PerAxis | None = None, *, mended: bool = False
) -> Loaded:
    """`load`, also saying whether there are channels. `mended` mends a file before resampling.

    The notices about offset and centre are left to `prepare`.
    """
    if is_spec(source):
        return Loaded(build(parse(str(source)), spacing), False)
    if not isinstance(source, str | os.PathLike):
        raise TypeError(f"the PSF must be a text or a path, not {type(source).__name__}")

    from imgrecon.io import read_psf

    picture = read_psf(source)
    axis = picture.channel_axis
    has_channels = axis is not None
    planes = picture.image[None] if axis is None else np.moveaxis(picture.image, axis, 0)
    try:
        clean = mend if mended else normalised
        kernels = [clean(plane) for plane in planes]
        own = picture.spacing or [picture.voxel_size.get(letter, 0.0) for letter in "YX"]
        if all(own) and spacing is not None:
            kernels = on_image_grid(kernels, own, spacing, source)
    except (TypeError, ValueError) as error:
        raise type(error)(f"{os.fspath(source)}: {error}") from None
    return Loaded(stacked(kernels) if has_channels else kernels[0], has_channels)


def build(spec: Spec, spacing: PerAxis | None = None) -> NDArray[np.float64]:
    """The array for a parsed text."""
    if spec.estimated:
        name = spec.kind if spec.kind == "blind" else f"{spec.kind}:auto"
        raise ValueError(
            f"the PSF {name!r} is estimated from an image; pass it to deblur, or use estimate_psf"
        )
    parameters = spec.parameters
    if spec.kind in _OPTICAL_AXES and "spacing" not in parameters:
        ndim = _OPTICAL_AXES[spec.kind]
        if spacing is None:
            example = by((0.2, 0.065, 0.065)[-ndim:])
            raise ValueError(
                f"the PSF {spec.kind!r} needs a voxel size and the image states none; "
                f"add it in micrometres, as in spacing={example}"
            )
        if len(listed(spacing)) == 2 < ndim:
            raise ValueError(f"the PSF {spec.kind!r} is 3-D and the image's spacing 2-D; use airy")
        parameters = {**parameters, "spacing": listed(spacing)[-ndim:]}
    return _MODELS[spec.kind](**parameters)


def on_image_grid(
    kernels: list[NDArray], own: PerAxis, spacing: PerAxis, source: str | os.PathLike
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
        f"{os.fspath(source)}: the PSF was resampled from its voxel size of {by(stated)} µm "
        f"to the image's {by(wanted)} µm"
    )
    return kernels


def stacked(kernels: list[NDArray]) -> NDArray[np.float64]:
    """Channels last. Mending pads each kernel evenly on both sides, but by its own amount."""
    shape = np.max([kernel.shape for kernel in kernels], axis=0)
    padded = [np.pad(kernel, (shape - kernel.shape)[:, None] // 2) for kernel in kernels]
    return np.stack(padded, axis=-1)
