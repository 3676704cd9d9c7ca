"""Statistics of fields, one for each of a sample's patches. NaN marks what was not observed."""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from imgrecon.estimate.moments import extremes
from imgrecon.estimate.sample import Patch
from imgrecon_kernels import measures

FLOOR = 1e-5
"""Of the deviation. Smaller magnitudes are rounding errors."""
_POWERS = (1, 2, 0.5, 4, 0.25)


def power_means(patches: list[Patch], fields: Iterable[NDArray], unit: float = 0.0) -> NDArray:
    """Logarithms: the mean magnitude over 10^`unit`, then four other power means over that one."""
    means = [0.0] * len(_POWERS)
    for patch, field in zip(patches, fields, strict=True):
        sums = np.zeros(len(_POWERS))
        count = measures.power_sums(field.astype(np.float32, copy=False).ravel(), FLOOR, sums)
        share = patch.share / (count or 1)
        means = [mean + share * own for mean, own in zip(means, sums.tolist(), strict=True)]
    pairs = zip(means, _POWERS, strict=True)
    first, *others = (math.log10(max(mean ** (1 / power), FLOOR)) for mean, power in pairs)
    return np.array([first - unit, *(other - first for other in others)])


def ends(fields: Iterable[NDArray]) -> NDArray:
    least, most = zip(*map(extremes, fields), strict=True)
    return np.array([min(least), max(most)])


def slopes(planes: NDArray) -> NDArray:
    """In every other row."""
    if min(planes.shape[1:]) < 2:
        return np.diff(planes, axis=int(np.argmax(planes.shape)))
    depth, height, width = planes.shape
    out = np.empty((depth, height // 2, width - 1), planes.dtype)
    measures.slopes(np.require(planes, requirements=["C", "W"]), out)
    return out


def binned(planes: NDArray, times: int = 1) -> NDArray:
    """Means of 2×2 pixels."""
    for _ in range(times):
        if planes.shape[1] > 1:
            planes = (planes[:, :-1:2] + planes[:, 1::2]) / 2
        if planes.shape[2] > 1:
            planes = (planes[..., :-1:2] + planes[..., 1::2]) / 2
    return planes
