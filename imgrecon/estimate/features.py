"""What the networks see of a picture. No feature depends on the image's units or offset."""

import math
from functools import partial

import numpy as np
from numpy.typing import NDArray

from imgrecon.estimate.fields import FLOOR, binned, ends, power_means, slopes
from imgrecon.estimate.model import Setup
from imgrecon.estimate.noise import local_noise, sparse_sample
from imgrecon.estimate.sample import Sample
from imgrecon.estimate.spectrum import Spectrum
from imgrecon_kernels.measures import interpolated_sums

_VALUES = 4000  # in the samples that give quantiles
_QUANTILES = np.array([0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98])
_PREVIEWS = (0.5, 15.0)  # Tikhonov's weight over the squared ratio of noise to slope
_JPEG_BLOCK = 8


def picture_features(setup: Setup, sample: Sample) -> NDArray:
    """Of the data, their spectrum and two linear solutions."""
    patches, spectrum = sample.patches, Spectrum(sample)
    means = partial(power_means, patches)
    data = coarse = [patch.observed(patch.problem.data[sample.lead]) for patch in patches]
    local = [local_noise(d, patch.share * _VALUES) for d, patch in zip(data, patches, strict=True)]
    slope = means(map(slopes, data))
    noise = means((errors for _, errors in local), slope[0])
    found = [*spectrum.features(), noise, slope, _noise_by_level(local) - noise[0] - slope[0]]
    for factor in _PREVIEWS:
        solutions = spectrum.tikhonov_solutions(factor * 100 ** float(noise[0] - slope[1]))
        found += [means(map(slopes, solutions), slope[0]), np.arcsinh(ends(solutions))]
        coarse = [binned(each) for each in coarse]
        found += [means((local_noise(each, _VALUES)[1] for each in coarse), slope[0])]

    sizes = zip(data, patches, strict=True)
    values = np.sort(
        np.concatenate([sparse_sample(d, patch.share * _VALUES) for d, patch in sizes])
    )
    values = values if len(values) else np.zeros(1)
    levels, gaps = values[(_QUANTILES * len(values)).astype(int)], np.diff(values)
    low, high = ends(data)
    found += [_log(levels - low), _log(high - levels), np.arcsinh([low, high, sample.peak])]
    found += [np.sqrt([np.mean(values <= low), np.mean(values >= high), np.mean(gaps == 0)])]

    problem, richest = patches[-1].problem, patches[-1].problem.data
    # How far the noise and the scene of another channel go with the leading one's.
    alike = [1.0, 0.0]
    if len(richest) > 1:
        pair = richest[sample.lead], richest[sample.lead - 1]
        own, other = (np.rint(local_noise(each, _VALUES)[1] / FLOOR) for each in pair)
        alike = [np.sign(own * other).mean(), sparse_sample(np.subtract(*pair)).std()]
    widths = np.minimum(np.divide(setup.extents, problem.frame), 1)
    shape = [
        problem.frame[0] > 1,
        min(problem.frame[1:]) == 1,
        math.log(min(len(richest), 4)),
        math.log(min(richest[0].size, 200**2)),
        math.log(problem.mean_power),
        math.log(min(problem.scales[0] or 1, 1)) if problem.frame[0] > 1 else 0,
        math.sqrt(widths[2] * widths[1]),
        widths[0],
        math.sqrt(sum(p.share * (1 - p.seen.mean()) for p in patches if p.seen is not None)),
        *alike,
        _blockiness(richest[sample.lead]),
        _isotropy(coarse[-1]),
    ]
    return np.nan_to_num(np.concatenate([*found, np.array(shape)], axis=None))


def _noise_by_level(local: list[tuple[NDArray, NDArray]]) -> NDArray:
    """From the darkest patches to the few brightest. It grows where photons are counted."""
    means, errors = (np.concatenate(part, axis=None) for part in zip(*local, strict=True))
    ordered = np.sort(means[~np.isnan(means)])
    if not ordered.size:
        return np.zeros(len(_QUANTILES))
    # Each level takes the patches near it, so that ties and rounding change little.
    levels = ordered[(_QUANTILES * len(ordered)).astype(int)] + FLOOR * np.arange(len(_QUANTILES))
    levels[-1] = (levels[-1] + ordered[-1] + FLOOR * len(levels)) / 2
    interpolated_sums(means, errors, levels, totals := np.zeros((2, len(levels))))
    sums, counts = totals
    return _log((sums + sums.sum() / len(ordered)) / (counts + 1))


def _isotropy(planes: NDArray) -> float:
    """The structure tensor's determinant over its squared trace. Stripes have next to none."""
    corner = planes[:, :-1, :-1]
    down, across = (
        np.nan_to_num(d - corner).ravel() for d in (planes[:, 1:, :-1], planes[:, :-1, 1:])
    )
    yy, xx, yx = float(down @ down), float(across @ across), float(down @ across)
    return math.log10(max(yy * xx - yx**2, 0) / (yy + xx + FLOOR) ** 2 + 10 * FLOOR)


def _blockiness(planes: NDArray) -> float:
    """How much more the rows bend at the worst place in JPEG's blocks than at the others."""
    bends = np.abs(np.diff(planes[:, ::3], 2)).sum(axis=(0, 1))
    phases = bends[: len(bends) // _JPEG_BLOCK * _JPEG_BLOCK].reshape(-1, _JPEG_BLOCK).sum(axis=0)
    return float(phases.std() / (phases.mean() + FLOOR * planes.size))


def _log(sizes: NDArray) -> NDArray:
    return np.log10(np.maximum(sizes, 0) + 10 * FLOOR)
