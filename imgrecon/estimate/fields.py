"""Statistics of fields, one for each of a sample's patches. NaN marks what was not observed."""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from imgrecon.estimate.moments import extremes
from imgrecon.estimate.sample import Patch
from imgrecon_kernels.measures import power_sums

FLOOR = 1e-5
"""Of the deviation. Smaller magnitudes are rounding errors."""
_POWERS = np.array([1, 2, 0.5, 4, 0.25])


def power_means(patches: list[Patch], fields: Iterable[NDArray], unit: float = 0.0) -> NDArray:
    """Logarithms: the mean magnitude over 10^`unit`, then four other power means over that one."""
    means = np.zeros(len(_POWERS))
    for patch, field in zip(patches, fields, strict=True):
        sums = np.zeros_like(means)
        count = power_sums(field.astype(np.float32, copy=False).ravel(), FLOOR, sums)
        means += patch.share / (count or 1) * sums
    logs = np.maximum(np.log10(means + 1e-30) / _POWERS, math.log10(FLOOR))
    return logs - [unit, *[logs[0]] * 4]


def ends(fields: Iterable[NDArray]) -> NDArray:
    least, most = zip(*map(extremes, fields), strict=True)
    return np.array([min(least), max(most)])


def slopes(planes: NDArray) -> NDArray:
    """In every other row."""
    if min(planes.shape[1:]) < 2:
        return np.diff(planes, axis=int(np.argmax(planes.shape)))
    corner = planes[:, :-1:2, :-1]
    return np.sqrt(
        np.square(planes[:, 1::2, :-1] - corner) + np.square(planes[:, :-1:2, 1:] - corner)
    )


def binned(planes: NDArray, times: int = 1) -> NDArray:
    """Means of 2×2 pixels."""
    for _ in range(times):
        if planes.shape[1] > 1:
            planes = (planes[:, :-1:2] + planes[:, 1::2]) / 2
        if planes.shape[2] > 1:
            planes = (planes[..., :-1:2] + planes[..., 1::2]) / 2
    return planes
