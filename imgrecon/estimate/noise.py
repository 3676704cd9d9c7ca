"""The noise, from differences of which a blurred scene has hardly any."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from imgrecon_kernels.measures import patch_statistics

_MEDIAN_OF_NORMAL = 0.6745  # of its absolute value
_SAMPLE = 2000  # values; their median is good to 3%


def deviation_of(errors: NDArray, axis: int | None = None) -> Any:
    """The deviation of normal errors about 0, which a minority of wild ones cannot move."""
    sizes = np.abs(errors if axis is not None else errors.ravel())
    middle = sizes.shape[axis or 0] // 2
    return np.partition(sizes, middle, axis or 0).take(middle, axis or 0) / _MEDIAN_OF_NORMAL


def sparse_sample(values: NDArray, size: float = _SAMPLE) -> NDArray:
    """Observed values from all over, in a stride that no row length repeats."""
    stride = max(int(values.size / size), 1)
    while values.size and math.gcd(stride, 2 * values.shape[-1]) > 1:
        stride += 1
    sample = values.ravel()[::stride]
    return sample[~np.isnan(sample)]


def local_noise(planes: NDArray, patches: float) -> tuple[NDArray, NDArray]:
    """For 3×3 patches all over: the mean, and the second difference along both axes.

    The latter has the deviation of white noise. Patches with a hole give NaN.
    """
    # Whole rows are skipped, which is cheaper than picking patches.
    (depth, height, width), skip = planes.shape, max(3, round(planes.size / (3 * patches)))
    skip, rows = (skip, (height - 3) // skip + 1) if height > 2 else (1, height)
    means, errors = np.empty((2, depth, rows, width // 3 or width), planes.dtype)
    patch_statistics(np.require(planes, requirements=["C", "W"]), skip, means, errors)
    return means, errors


def noise_level(planes: NDArray) -> float:
    sizes = np.abs(local_noise(planes, _SAMPLE)[1], dtype=float)
    if not (sizes := sizes[~np.isnan(sizes)]).size:
        return 0.0
    # The median of whole numbers moves in jumps, so it only says what to leave out.
    return math.sqrt(math.pi / 2) * float(sizes[sizes <= 4 * deviation_of(sizes)].mean())
