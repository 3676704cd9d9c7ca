"""How strong the noise is, and whether it grows with the light as that of photons does."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

_MEDIAN_OF_NORMAL = 0.6745  # of its absolute value
_SAMPLE = 2000  # values; their median is good to 3%
_LEVELS, _LEAST_IN_LEVEL = 12, 60
_MOST_COLOUR = 1.25  # the noise between every other pixel, over that between neighbours
_MOST_SHARED = 0.2  # the correlation of two channels' signs
_FEWEST_PHOTONS = 3  # in a patch
_LEAST_GROWTH = 3.0  # of the variance from dark to bright; with less, least squares does as well
_HARDLY_LARGER = 1.3  # the same for the deviation, less its sampling error: saves the rest
_GROWN = 1.7  # the same, from which on a level tells the slope
_MOST_LEVELS, _MOST_STRAY = 0.7, 0.35  # so many levels give the slope to this, in its logarithm


def deviation_of(errors: NDArray, axis: int | None = None) -> Any:
    """The deviation of normal errors about 0, which a minority of wild ones cannot move."""
    sizes = np.abs(errors if axis is not None else errors.ravel())
    middle = sizes.shape[axis or 0] // 2
    return np.partition(sizes, middle, axis or 0).take(middle, axis or 0) / _MEDIAN_OF_NORMAL


def sparse_sample(values: NDArray) -> NDArray:
    """Some thousand observed values from all over, in a stride that no row length repeats."""
    stride = max(values.size // _SAMPLE, 1)
    while math.gcd(stride, 2 * values.shape[-1]) > 1:
        stride += 1
    sample = values.ravel()[::stride]
    return sample[~np.isnan(sample)]


def local_noise(planes: NDArray, patches: int) -> tuple[NDArray, NDArray]:
    """For 3×3 patches all over: the mean, and a difference with the noise's own deviation.

    It is the second difference along both axes, of which a blurred scene has hardly any.
    """
    if min(planes.shape[-2:]) < 3:
        return np.empty(0), np.empty(0)
    means, errors = _patch_noise(planes, patches)
    seen = ~np.isnan(means)
    return means[seen], errors[seen]


def _patch_noise(planes: NDArray, patches: int) -> tuple[NDArray, NDArray]:
    # Whole rows are skipped, which is cheaper than picking patches.
    skip = max(3, round(planes.size / (3 * patches)))
    height, width = planes.shape[-2:]
    top, middle, bottom = (planes[..., k : height - 2 + k : skip, :] for k in range(3))
    bends, sums = top - 2 * middle + bottom, top + middle + bottom
    left, centre, right = (np.s_[..., k : width - 2 + k : 3] for k in range(3))
    means = (sums[left] + sums[centre] + sums[right]) / 9
    errors = (bends[left] - 2 * bends[centre] + bends[right]) / 6
    return means, errors


def pooled_noise(crops: list[NDArray], patches: int) -> tuple[NDArray, NDArray]:
    parts = [local_noise(crop, patches // len(crops)) for crop in crops]
    means, errors = map(np.concatenate, zip(*parts, strict=True))
    return means, errors


def noise_level(planes: NDArray) -> float:
    return _trimmed_deviation(local_noise(planes, _SAMPLE)[1])


def _trimmed_deviation(errors: NDArray) -> float:
    if not errors.size:
        return 0.0
    # The median of whole numbers moves in jumps, so it only says what to leave out.
    sizes = np.abs(errors, dtype=float)
    kept = sizes[sizes <= 4 * deviation_of(sizes)]
    return math.sqrt(math.pi / 2) * float(kept.mean())


def is_white(crops: list[NDArray], patches: int) -> bool:
    """Whether the noise is as strong between neighbours as between every other pixel.

    A camera's processing smooths it, and then it tells nothing of photons.
    """
    deviations = []
    for step in (1, 2):
        means, errors = pooled_noise([crop[..., ::step, ::step] for crop in crops], patches)
        # The darker half has less of the scene's detail.
        deviations.append(_trimmed_deviation(errors[np.argsort(means)[: len(means) // 2]]))
    return deviations[1] <= _MOST_COLOUR * deviations[0]


def is_shared(crops: list[NDArray]) -> bool:
    """Whether the first two channels have much of their noise in common.

    Photons arrive in each channel on their own. Demosaicing and compression mix the channels.
    """
    if len(crops[0]) < 2:
        return False
    patches = _SAMPLE // len(crops)
    errors = [_patch_noise(crop[:2], 2 * patches)[1].reshape(2, -1) for crop in crops]
    first, second = np.sign(np.nan_to_num(np.concatenate(errors, axis=1)))
    return bool(np.sum(first * second) > _MOST_SHARED * np.count_nonzero(first * second))


def has_photon_noise(means: NDArray, errors: NDArray) -> bool:
    """Whether the variance of `local_noise` grows along a straight line with the mean."""
    # Where hardly a photon arrives, the mean size of the errors is no deviation.
    if not means.all():
        lit = means > _FEWEST_PHOTONS * means[means > 0].min(initial=math.inf)
        means, errors = means[lit], errors[lit]
    if means.size < 3 * _LEAST_IN_LEVEL:
        return False
    order = np.argsort(means)
    means, sizes = means[order].astype(float), np.abs(errors[order], dtype=float)
    if sizes[-_LEAST_IN_LEVEL:].mean() < _HARDLY_LARGER * sizes[: len(sizes) // _LEVELS].mean():
        return False
    # Levels of equal count, and then ever smaller ones for the few bright pixels of a sparse scene.
    ends = [len(means) * k // _LEVELS for k in range(_LEVELS)]
    while len(means) - ends[-1] > 3 * _LEAST_IN_LEVEL:
        ends.append(len(means) - (len(means) - ends[-1]) // 3)
    starts = np.unique(np.array(ends) // _LEAST_IN_LEVEL * _LEAST_IN_LEVEL)
    counts = np.diff(starts, append=len(means))
    level = np.add.reduceat(means, starts) / counts
    variance = (np.add.reduceat(sizes, starts) / counts) ** 2
    grown = (variance > _GROWN * variance[0]) & (level > level[0])
    if np.count_nonzero(grown) < 3 or variance[grown][-2] < _LEAST_GROWTH * variance[0]:
        return False
    # The scene's own detail adds to the brightest levels, so most slopes must agree, not all.
    slopes = np.log((variance[grown] - variance[0]) / (level[grown] - level[0]))
    return bool(np.quantile(np.abs(slopes - np.median(slopes)), _MOST_LEVELS) < _MOST_STRAY)
