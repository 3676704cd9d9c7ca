"""From a PSF text or a file to an array."""

import math
import os
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from imgrecon.common.messages import message_of
from imgrecon.common.notices import notify
from imgrecon.psf import _optics, models
from imgrecon.psf.acquisition import Acquisition, completed
from imgrecon.psf.arguments import PerAxis, by, listed, per_axis
from imgrecon.psf.grid import Grid
from imgrecon.psf.grid_file import holds_grid, read_grid
from imgrecon.psf.measured import mend, resample
from imgrecon.psf.preparation import normalised, window
from imgrecon.psf.spec import LENS, LENS_EXAMPLE, OPTICAL_AXES, Spec, is_spec, parse

_MODELS: dict[str, Callable[..., NDArray[np.float64]]] = {
    "gaussian": models.gaussian,
    "motion": models.motion,
    "disk": models.disk,
    "box": models.box,
    "airy": _optics.airy,
    "widefield": _optics.widefield,
    "confocal": _optics.confocal,
}
Name = str | os.PathLike
_BARE_ARRAY = Acquisition()
_SAME_SPACING = 0.005  # files round their voxel sizes


class Loaded(NamedTuple):
    """A PSF of sum 1, or with `has_channels` one for each index of the last axis."""

    array: NDArray[np.float64]
    has_channels: bool


def load(source: Name | Sequence[Name], spacing: PerAxis | None = None) -> Any:
    """The PSF that a text describes or a file holds.

    Parameters
    ----------
    source : str, path, or a list of them
        A text such as ``"disk:radius=9"``, or a picture, ``.npy``, ``.mat`` or text file.
        A list has one for each channel.
    spacing : float or sequence of float, optional
        The image's voxel size in micrometres. The optical models use it where the text states
        none, and a file that states another is resampled, with a notice.

    Returns
    -------
    array or Grid
        Of sum 1. A list or a colour file gives a kernel of sum 1 for each index of the last axis.

    Examples
    --------
    >>> load("gaussian:sigma=4,size=9").shape
    (9, 9)
    """
    loaded = load_with_channels(source, spacing)
    return loaded if isinstance(loaded, Grid) else loaded.array


def is_named(psf: object) -> bool:
    """Whether `psf` is a text, a path or a list of them, rather than numbers."""
    names = psf if isinstance(psf, list | tuple) else [psf]
    return bool(names) and all(isinstance(name, Name) for name in names)


def load_with_channels(
    source: Name | Sequence[Name],
    spacing: PerAxis | None = None,
    *,
    mended: bool = False,
    acquisition: Acquisition = _BARE_ARRAY,
) -> Loaded | Grid:
    """`load`, also saying whether there are channels. `mended` mends a file before resampling.

    The notices about offset and centre are left to `prepare`.
    """
    if not is_named(source):
        raise TypeError(
            f"the PSF must be a text, a path or a list of them, not {type(source).__name__}"
        )
    names = [source] if isinstance(source, Name) else source
    if grids := [name for name in names if not is_spec(name) and holds_grid(name)]:
        if len(names) > 1:
            raise ValueError(f"{os.fspath(grids[0])}: a grid serves all channels; give it alone")
        return mended_grid(read_grid(grids[0])) if mended else read_grid(grids[0])
    kernels: list[NDArray] = []
    for index, name in enumerate(names):
        if is_spec(name):
            channel = index if len(names) > 1 else None
            specs = completed(parse(str(name)), acquisition.optics, channel)
            kernels += [build(spec, spacing, acquisition) for spec in specs]
            continue
        own = _read(name, spacing, mended, acquisition.angular)
        if len(own) > 1 and len(names) > 1:
            raise ValueError(f"{os.fspath(name)}: it holds a PSF for each channel; give it alone")
        kernels += own
    if len({kernel.ndim for kernel in kernels}) > 1:
        raise ValueError("some of the channels' PSFs are 2-D and some 3-D; make them all the same")
    return Loaded(stacked(kernels), True) if len(kernels) > 1 else Loaded(kernels[0], False)


def mended_grid(grid: Grid) -> Grid:
    return Grid([[mend(kernel) for kernel in row] for row in grid.kernels])


def _read(
    source: Name, spacing: PerAxis | None, mended: bool, angular: bool | None
) -> list[NDArray]:
    """A kernel for each of the file's channels, on the image's grid."""
    from imgrecon.io import read_psf

    picture = read_psf(source)
    axis = picture.channel_axis
    planes = picture.image[None] if axis is None else np.moveaxis(picture.image, axis, 0)
    try:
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
    return kernels


def build(
    spec: Spec, spacing: PerAxis | None = None, acquisition: Acquisition = _BARE_ARRAY
) -> NDArray[np.float64]:
    """The array for a parsed text."""
    if spec.estimated:
        name = spec.kind if spec.kind == "blind" else f"{spec.kind}:auto"
        raise ValueError(
            f"the PSF {name!r} is estimated from an image, for all channels together; "
            "pass it alone to deblur, or use estimate_psf"
        )
    if spec.kind in OPTICAL_AXES:
        return _optical(spec, spacing, acquisition)
    return _MODELS[spec.kind](**spec.parameters)


def _optical(spec: Spec, spacing: PerAxis | None, acquisition: Acquisition) -> NDArray[np.float64]:
    """On the image's grid, unless the text states its own."""
    kind, parameters, ndim = spec.kind, spec.parameters, OPTICAL_AXES[spec.kind]
    if missing := [name for name in LENS if name not in parameters]:
        raise ValueError(
            f"the PSF {kind!r} needs {' and '.join(missing)}, which the image does not state for "
            f"every channel; give the numbers, as in {kind}:{LENS_EXAMPLE}"
        )
    model = partial(_MODELS[kind], **parameters)
    if "spacing" in parameters:
        return model()
    if spacing is None or acquisition.angular:
        stated = "one in arcseconds" if acquisition.angular else "none"
        raise ValueError(
            f"the PSF {kind!r} needs a voxel size and the image states {stated}; "
            f"add it in micrometres, as in spacing={by((0.2, 0.065, 0.065)[-ndim:])}"
        )
    sizes = listed(spacing)[-ndim:]
    if len(sizes) == 2 < ndim:
        if not acquisition.flat:
            raise ValueError(f"the PSF {kind!r} is 3-D and the image's spacing 2-D; use airy")
        notify(f"the image has no Z axis, so the PSF is the plane of focus of the {kind} model")
        volume = model(spacing=[parameters["wavelength"], *sizes])  # any step along Z would do
        return normalised(volume[len(volume) // 2])
    return model(spacing=sizes)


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


def stacked(kernels: Sequence[NDArray]) -> NDArray[np.float64]:
    """Kernels of any sizes along a new last axis, padded so that their centres coincide."""
    shape = np.max([kernel.shape for kernel in kernels], axis=0)
    stack = np.zeros((*shape, len(kernels)))
    for index, kernel in enumerate(kernels):
        stack[..., index][window(shape // 2, kernel.shape)] = kernel
    return stack
