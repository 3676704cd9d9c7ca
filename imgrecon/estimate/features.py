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
    others = np.delete(richest, sample.lead, 0)[:1] if len(richest) > 1 else richest
    own, other = (local_noise(each, _VALUES)[1] for each in (richest[sample.lead], others[0]))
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
        np.mean(np.sign(np.round(own / FLOOR)) * np.sign(np.round(other / FLOOR))),
        np.std(sparse_sample(others[0] - richest[sample.lead])),
        _blockiness(richest[sample.lead]),
    ]
    return np.nan_to_num(np.concatenate([*found, np.array(shape)], axis=None))


def _noise_by_level(local: list[tuple[NDArray, NDArray]]) -> NDArray:
    """From the darkest patches to the few brightest. It grows where photons are counted."""
    means, errors = (np.concatenate(part, axis=None) for part in zip(*local, strict=True))
    seen = ~np.isnan(means)
    means, sizes = means[seen], np.abs(errors[seen])
    if not means.size:
        return np.zeros(len(_QUANTILES))
    # Each level takes the patches near it, so that ties and rounding change little.
    levels = np.sort(means)[(_QUANTILES * len(means)).astype(int)]
    levels[-1] = (levels[-1] + means.max()) / 2
    places = np.interp(means, levels + FLOOR * np.arange(len(levels)), range(len(levels)))
    lower, upper = places.astype(int), places % 1
    sums, counts = (
        np.bincount(lower, each * (1 - upper), 8) + np.bincount(lower + 1, each * upper, 8)
        for each in (sizes, 1.0)
    )
    return _log((sums + sizes.mean()) / (counts + 1))[:-1]


def _blockiness(planes: NDArray) -> float:
    """How much more the rows bend at the worst place in JPEG's blocks than at the others."""
    bends = np.abs(np.diff(planes[:, ::2], 2)).sum(axis=(0, 1))
    phases = bends[: len(bends) // _JPEG_BLOCK * _JPEG_BLOCK].reshape(-1, _JPEG_BLOCK).sum(axis=0)
    return float(phases.std() / (phases.mean() + FLOOR * planes.size))


def _log(sizes: NDArray) -> NDArray:
    return np.log10(np.maximum(sizes, 0) + 10 * FLOOR)
