"""The numbers that the networks see. None depends on the image's units or offset."""

import math
from collections.abc import Callable, Iterable
from functools import partial

import numpy as np
from numpy.typing import NDArray

from imgrecon.common.threads import SERIAL, ThreadPool
from imgrecon.estimate.model import Setup
from imgrecon.estimate.moments import extremes
from imgrecon.estimate.noise import local_noise, sparse_sample
from imgrecon.estimate.sample import Patch, Sample
from imgrecon.estimate.spectrum import FLOOR, Spectrum
from imgrecon.solvers.fbf import begin
from imgrecon_kernels.measures import power_sums

_VALUES = 4000  # in the samples that give quantiles
_QUANTILES = np.array([0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98])
_PREVIEWS = (0.5, 15.0)  # Tikhonov's weight over the squared ratio of noise to slope
_PATH, _PATH_STEPS = (0.9, 0.45, 0.0, -0.45, -0.9), 3  # decades from the first guess
_JPEG_BLOCK = 8


def picture_features(setup: Setup, sample: Sample) -> NDArray:
    """Of the data, their spectrum and two linear solutions."""
    patches, spectrum = sample.patches, Spectrum(sample)
    pooled = partial(_pooled, patches)
    data = [_seen(patch, patch.problem.data[sample.lead]) for patch in patches]
    coarse = [_binned(each) for each in data]
    local = [local_noise(d, patch.share * _VALUES) for d, patch in zip(data, patches, strict=True)]
    noise, slope = pooled(errors for _, errors in local), pooled(map(_slopes, data))
    found = [*spectrum.features(), noise, slope, _noise_by_level(local)]
    for planes in (coarse, [_binned(each) for each in coarse]):
        found += [pooled(local_noise(each, _VALUES)[1] for each in planes)]
    for factor in _PREVIEWS:
        solutions = spectrum.tikhonov_solutions(factor * 100 ** float(noise[1] - slope[2]))
        found += [pooled(map(_slopes, solutions)), np.arcsinh(_extremes(solutions))]

    sizes = zip(data, patches, strict=True)
    values = np.sort(
        np.concatenate([sparse_sample(d, patch.share * _VALUES) for d, patch in sizes])
    )
    values = values if len(values) else np.zeros(1)
    levels, gaps = values[(_QUANTILES * len(values)).astype(int)], np.diff(values)
    ends = _extremes(data)
    found += [_log(levels - ends[0]), _log(ends[1] - levels), np.arcsinh([*ends, sample.peak])]
    found += [np.sqrt([np.mean(values <= ends[0]), np.mean(values >= ends[1]), np.mean(gaps == 0)])]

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


def path_features(
    sample: Sample, guess: float, pool: ThreadPool, tick: Callable[[float], None] | None = None
) -> NDArray:
    """Of a few steps at each of several weights along the central path, around 10^`guess`."""
    patches, found = sample.patches, [np.array([guess])]
    pool = pool if len(patches) > 1 else SERIAL
    iterations = [begin(patch.problem, 10 ** (guess + _PATH[0])) for patch in patches]
    before = [patch.problem.data[sample.lead] for patch in patches]
    for done, decades in enumerate(_PATH, 1):

        def walk(index: int, alpha: float = 10 ** (guess + decades)) -> tuple[NDArray, NDArray]:
            iteration, patch = iterations[index], patches[index]
            iteration.retune(alpha)
            for _ in range(_PATH_STEPS):
                iteration.step(alpha)
            x = patch.problem.framed(iteration.solution())[sample.lead]
            return _seen(patch, x), _seen(patch, iteration.residual()[sample.lead])

        after, residuals = zip(*pool.map(walk, range(len(patches))), strict=True)
        changes = map(np.subtract, after, before)
        fields = (changes, map(_slopes, after), residuals, map(_binned, map(_binned, residuals)))
        found += [*(_pooled(patches, each)[:4] for each in fields), np.arcsinh(_extremes(after))]
        before = list(after)
        if tick is not None:
            tick(done / len(_PATH))
    return np.nan_to_num(np.concatenate(found))


def _pooled(patches: list[Patch], fields: Iterable[NDArray]) -> NDArray:
    """The logarithms of the magnitudes' power means, for the powers ½, 1, 2, 4 and ¼."""
    means = np.zeros(5)
    for patch, field in zip(patches, fields, strict=True):
        count = power_sums(field.astype(np.float32, copy=False).ravel(), FLOOR, sums := np.zeros(5))
        means += patch.share / (count or 1) * sums
    return np.maximum(np.log10(means + 1e-30) / [0.5, 1, 2, 4, 0.25], math.log10(FLOOR))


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


def _slopes(planes: NDArray) -> NDArray:
    """In every other row."""
    if min(planes.shape[1:]) < 2:
        return np.diff(planes, axis=int(np.argmax(planes.shape)))
    corner = planes[:, :-1:2, :-1]
    return np.sqrt(
        np.square(planes[:, 1::2, :-1] - corner) + np.square(planes[:, :-1:2, 1:] - corner)
    )


def _binned(planes: NDArray) -> NDArray:
    """Means of 2×2 pixels."""
    if planes.shape[1] > 1:
        planes = (planes[:, :-1:2] + planes[:, 1::2]) / 2
    return (planes[..., :-1:2] + planes[..., 1::2]) / 2 if planes.shape[2] > 1 else planes


def _extremes(fields: Iterable[NDArray]) -> NDArray:
    least, most = zip(*map(extremes, fields), strict=True)
    return np.array([min(least), max(most)])


def _seen(patch: Patch, planes: NDArray) -> NDArray:
    return planes if patch.seen is None else np.where(patch.seen, planes, math.nan)


def _log(sizes: NDArray) -> NDArray:
    return np.log10(np.maximum(sizes, 0) + 10 * FLOOR)
