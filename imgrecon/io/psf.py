"""Reading a PSF from any kind of file that people keep one in."""

import math
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from imgrecon.common.notices import notify
from imgrecon.io.axes import FRAMES, MOST_COLOURS, SPATIAL, complete_axes, guess_axes, order_like
from imgrecon.io.errors import FileError, PathLike, about, local_path, reading
from imgrecon.io.formats import BY_SUFFIX, Format
from imgrecon.io.metadata import Metadata
from imgrecon.io.picture import Picture
from imgrecon.io.reading import identify, read_as
from imgrecon.io.request import Request

MAX_PSF_PIXELS = 512**3
_NAMES = ("psf", "kernel")
_MATLAB, _TEXT = BY_SUFFIX[".mat"], BY_SUFFIX[".txt"]


def read_psf(
    path: PathLike, *, axes: str | None = None, max_pixels: int | None = MAX_PSF_PIXELS
) -> Picture:
    """Read a point spread function, without normalising it.

    Parameters
    ----------
    path : str or path
        Anything that `read` takes, or a table of numbers as text. Of several arrays in a ``.npz``,
        ``.mat`` or FITS file, the one named ``psf`` or ``kernel`` is taken.
    axes : str, optional
        The axes as stored, such as ``"YXZ"`` for a volume in MATLAB's order.
    max_pixels : int or None
        Refuse a larger PSF.

    Returns
    -------
    Picture
        In float64, with the spatial axes in the order (Z,) Y, X. It has a `channel_axis` only if
        the file holds a PSF for each channel: grey saved as RGB comes back grey.
    """
    path = local_path(path)
    request = Request(path, axes, None, max_pixels, _NAMES)
    with reading(path):
        form = identify(path)
        if form is None:
            # MATLAB's format 4 has no signature.
            form = _MATLAB if path.suffix.lower() == ".mat" and _is_binary(path) else _TEXT
        if hasattr(form.load(path), "read_array"):
            return _as_kernel(path, _read_bare(form, request))
        return _as_kernel(path, read_as(form, request))


def _is_binary(path: Path) -> bool:
    with path.open("rb") as file:
        return b"\0\0" in file.read(20)


def bare_axes(shape: tuple[int, ...]) -> str:
    """The axes for which a PSF is taken if its file names none."""
    letters = guess_axes(shape)
    if "S" in letters and shape[-1] > 1 and min(shape[-3:-1]) <= MOST_COLOURS < math.prod(shape):
        # No last axis stands out as short, so 3 × 3 × 3 is a volume.
        return complete_axes("YX".rjust(len(shape), "?"))
    return letters


def _read_bare(form: Format, request: Request) -> Picture:
    path, axes = request.path, request.axes
    module = form.load(path)
    array = np.atleast_2d(module.read_array(request))
    record = module.read_record(path) if hasattr(module, "read_record") else ""
    with about(path):
        letters = axes or bare_axes(array.shape)
        picture = Picture(array, letters, metadata=Metadata(axes_guessed=not axes, record=record))
    planes_last = letters == "ZYX" and array.shape[0] == array.shape[1] != array.shape[2]
    if form is _MATLAB and planes_last and not axes:
        notify(
            f"{path}: the shape {array.shape} is read as Z, Y, X; "
            "if Z is last, save permute(psf, [3 1 2]) instead"
        )
    return picture


def _as_kernel(path: Path, picture: Picture) -> Picture:
    if picture.metadata.colour == "CMYK":
        raise FileError.about(path, "CMYK holds ink, not light; save the PSF as grey or RGB")
    kernel, axes = _light(path, picture), picture.axes
    for letter in picture.axes.replace("Y", "").replace("X", ""):
        planes = np.moveaxis(kernel, axes.index(letter), 0)
        if len(planes) == 1 or (letter == "S" and (planes == planes[0]).all()):
            kernel, axes = planes[0], axes.replace(letter, "")
    frames = [letter for letter in axes if letter in FRAMES]
    if len(frames) == 1 and "Z" not in axes:
        if not picture.metadata.axes_guessed:
            notify(f"{path}: a PSF has no {frames[0]} axis, so its frames were taken for Z planes")
        axes = axes.replace(frames[0], "Z")
    elif frames or set("CS") <= set(axes):
        grid = ', or a grid with np.savez("grid.npz", grid=kernels)' * (kernel.ndim == 4)
        problem = f"axes {axes} of shape {kernel.shape} are too many for a PSF; save just one PSF"
        raise FileError.about(path, problem + grid)
    spatial = iter(order_like(axes, SPATIAL)[0])
    template = "".join(next(spatial) if letter in SPATIAL else letter for letter in axes)
    axes, order = order_like(axes, template)
    kept = picture.metadata
    return Picture(
        np.ascontiguousarray(kernel.transpose(order)),
        axes,
        voxel_size=picture.voxel_size,
        metadata=Metadata(
            length_unit=kept.length_unit, axes_guessed=kept.axes_guessed, record=kept.record
        ),
    )


def _light(path: Path, picture: Picture) -> NDArray[np.float64]:
    """The values, dimmed by alpha: a shape drawn on a transparent ground lies in the alpha."""
    kernel = picture.image.astype(np.float64, copy=False)
    alpha = picture.alpha
    if alpha is None or picture.metadata.premultiplied or (alpha == picture.opaque).all():
        return kernel
    notify(f"{path}: the PSF has transparent pixels, which count as dark")
    if "S" in picture.axes:
        alpha = np.expand_dims(alpha, picture.axes.index("S"))
    return kernel * (alpha / picture.opaque)
