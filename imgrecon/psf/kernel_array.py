"""The ways in which kernels come as arrays: in a list, or in the shapes of torch's weights."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from imgrecon.psf.acquisition import Acquisition
from imgrecon.psf.arguments import PerAxis
from imgrecon.psf.kernel_file import Name
from imgrecon.psf.loading import Loaded, load_with_channels
from imgrecon.psf.preparation import real_array


def is_kernel_list(psf: Any) -> bool:
    """Whether `psf` lists whole kernels, rather than the rows or the numbers of one."""
    if not isinstance(psf, list | tuple) or not psf:
        return False
    return all(getattr(entry, "ndim", 0) >= 2 or isinstance(entry, Name) for entry in psf)


def listed_kernels(
    entries: Any, spacing: PerAxis | None, acquisition: Acquisition
) -> list[NDArray]:
    """The arrays of such a list as they are, and its texts and files loaded."""
    kernels = []
    for entry in entries:
        if not isinstance(entry, Name):
            kernels.append(_without_batch_axes(real_array("the PSF", entry)))
            continue
        loaded = load_with_channels(entry, spacing, acquisition=acquisition)
        if not isinstance(loaded, Loaded) or loaded.has_channels:
            raise ValueError(f"{entry}: it is not a single PSF; give it alone, not in a list")
        kernels.append(loaded.array)
    return kernels


def are_planes(kernels: list[NDArray]) -> bool:
    """Whether they could also be the planes of one volume."""
    return kernels[0].ndim == 2 and len({kernel.shape for kernel in kernels}) == 1


def _without_batch_axes(kernel: NDArray) -> NDArray:
    """One kernel without the leading axes of length 1 that torch wants."""
    while kernel.ndim > 2 and len(kernel) == 1:
        kernel = kernel[0]
    return kernel


def torch_kernels(array: NDArray, channels: int) -> NDArray | None:
    """From (1, 1, …), (C, 1, …) or (1, C, …) with 2 or 3 more axes: the kernels along one axis."""
    if array.ndim not in (4, 5) or array.shape[:2] not in ((1, 1), (channels, 1), (1, channels)):
        return None
    return np.reshape(array, (-1, *array.shape[2:]))
