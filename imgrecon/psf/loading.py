"""From a PSF text or a file to an array."""

import os
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from imgrecon.psf.acquisition import NO_IMAGE, Acquisition, completed
from imgrecon.psf.arguments import PerAxis, listed
from imgrecon.psf.building import build
from imgrecon.psf.grid import Grid
from imgrecon.psf.grid_file import holds_grid, read_grid
from imgrecon.psf.kernel_file import Name, read_kernels
from imgrecon.psf.measured import mend
from imgrecon.psf.preparation import window
from imgrecon.psf.spec import is_spec, parse


class Loaded(NamedTuple):
    """A PSF of sum 1, or with `has_channels` one for each index of the last axis."""

    array: NDArray[np.float64]
    has_channels: bool
    texts: tuple[str, ...] = ()
    """Those that it was built from, with the numbers that the image's file gave them."""


def load(
    source: Name | Sequence[Name], spacing: PerAxis | None = None, *, stack: PerAxis | None = None
) -> Any:
    """The PSF that a text describes or a file holds.

    Parameters
    ----------
    source : str, path, or a list of them
        A text such as ``"disk:radius=9"``, or a picture, ``.npy``, ``.mat`` or text file.
        A list has one for each channel.
    spacing : float or sequence of float, optional
        The image's voxel size in micrometres. The optical models use it where the text states
        none, and a file that states another is resampled, with a notice.
    stack : (int, int, int), optional
        The shape of the stack to be deblurred. A microscope's model is then as large as `deblur`
        makes it.

    Returns
    -------
    array or Grid
        Of sum 1. A list or a colour file gives a kernel of sum 1 for each index of the last axis.

    Examples
    --------
    >>> load("gaussian:sigma=4,size=9").shape
    (9, 9)
    """
    acquisition = Acquisition(stack=None if stack is None else tuple(listed(stack)))
    loaded = load_with_channels(source, spacing, acquisition=acquisition)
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
    acquisition: Acquisition = NO_IMAGE,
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
    texts: list[str] = []
    for index, name in enumerate(names):
        if is_spec(name):
            channel = index if len(names) > 1 else None
            specs = completed(parse(str(name)), acquisition.optics, channel)
            kernels += [build(spec, spacing, acquisition) for spec in specs]
            texts += [spec.text for spec in specs]
            continue
        own = read_kernels(name, spacing, mended, acquisition.angular)
        if len(own) > 1 and len(names) > 1:
            raise ValueError(f"{os.fspath(name)}: it holds a PSF for each channel; give it alone")
        kernels += [as_signal(kernel) for kernel in own] if acquisition.signal else own
    return one_or_several(kernels)._replace(texts=tuple(texts))


def one_or_several(kernels: Sequence[NDArray]) -> Loaded:
    """From one kernel for all channels, or one for each."""
    check_same_axes(kernels)
    return Loaded(stacked(kernels), True) if len(kernels) > 1 else Loaded(kernels[0], False)


def check_same_axes(kernels: Sequence[NDArray]) -> None:
    if len({kernel.ndim for kernel in kernels}) > 1:
        raise ValueError("some of the channels' PSFs are 2-D and some 3-D; make them all the same")


def as_signal(kernel: NDArray) -> NDArray:
    """A single row or column as a 1-D kernel. Any other stays as it is."""
    return kernel.ravel() if kernel.size == max(kernel.shape) else kernel


def mended_grid(grid: Grid) -> Grid:
    return Grid([[mend(kernel) for kernel in row] for row in grid.kernels])


def stacked(kernels: Sequence[NDArray]) -> NDArray[np.float64]:
    """Kernels of any sizes along a new last axis, padded so that their centres coincide."""
    shape = np.max([kernel.shape for kernel in kernels], axis=0)
    stack = np.zeros((*shape, len(kernels)))
    for index, kernel in enumerate(kernels):
        stack[..., index][window(shape // 2, kernel.shape)] = kernel
    return stack
