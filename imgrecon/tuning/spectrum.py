"""The weight from the picture's power spectrum alone, before any solve.

The spectrum is the scene's times |H|², plus noise. A scene's falls with the frequency, so whatever
would make it rise again is noise too, or the error of the PSF. That gives the risk of each Tikhonov
solution (|H|² + λΛ)⁻¹H̄b, and the best λ times that solution's slope is nearly TV's best weight.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

# Frequencies are pooled by rings of half an octave of Λ, and by levels of 1.5 octaves of |H|².
_RINGS, _LEVELS = 24, 20
_LAMBDAS = 2.0 ** np.arange(-22, 4.1, 0.5)
_TAPERED = 0.6  # share of each axis under the window's cosine
_LEAK = 0.1  # of a frequency's power, to each neighbour, under that window
_RELIABLE_BIN, _RELIABLE_RING = 200, 6  # frequencies

# Fitted on simulated blurs of photos; docs/automatic.md says on which.
_FALL, _KNEE = 2.0, 0.02  # beyond what the blur passes, a scene falls as (Λ + knee)^−fall
_WELL_PASSED = 0.03  # |H|² from which on a ring is believed, whatever it holds
_SLACK = 3.0  # how far a real scene strays above that
_MEMORY = 0.9  # how much of a ring's dip the expectation follows
_TV_PER_TIKHONOV = 1.8
_PER_DROWNED, _MOST_FOR_DROWNED = 4.0, 1.6
_CHANNEL_POWER = 0.1  # TV takes all channels' slopes together, but so it averages their noise


class Crop(NamedTuple):
    planes: NDArray
    """(channel, height, width), with any holes filled."""
    observed: NDArray | None
    share: float
    """Of the picture."""


class Prediction(NamedTuple):
    weight: float
    """For least squares, in the units of the planes."""
    excess: float
    """By how much what the PSF does not explain has raised the weight; 1 if by nothing."""
    sees_noise: bool
    """Whether the noise stands clear of the scene at some frequencies."""
    tikhonov: float
    """The best λ."""


class _Bins(NamedTuple):
    window: NDArray
    places: NDArray
    laplacian: NDArray
    response: NDArray
    sums: NDArray
    """Of 1, |H|² and Λ in each bin."""


def predict_weight(crops: Sequence[Crop], psf: NDArray) -> Prediction:
    """`psf` has the axes (channel, height, width), and may have one channel for all."""
    channels, shares = len(crops[0].planes), sum(crop.share for crop in crops)
    totals = np.zeros((4, _RINGS * _LEVELS))
    for crop, channel in product(crops, range(channels)):
        bins = _bins_for(crop, psf[channel % len(psf)])
        # Weighted by Λ, lest a ring's lowest frequencies outweigh the rest.
        power = _periodogram(crop, channel, bins.window) * bins.laplacian
        sums = [*bins.sums, np.bincount(bins.places, power.ravel(), _RINGS * _LEVELS)]
        totals += crop.share / shares * np.array(sums)
    count = totals[0].reshape(_RINGS, _LEVELS) / channels
    passed, laplacian = (totals[1:3] / np.maximum(totals[0], 1e-30)).reshape(2, _RINGS, _LEVELS)
    power = (totals[3] / np.maximum(totals[2], 1e-30)).reshape(_RINGS, _LEVELS)
    found = _predict(count, np.maximum(passed, 1e-30), laplacian, power)
    return found._replace(weight=found.weight * channels**_CHANNEL_POWER)


def preview(crop: Crop, psf: NDArray, tikhonov: float) -> tuple[NDArray, NDArray]:
    """The crop under the window, and its Tikhonov solution, which the window frees of the frame."""
    pairs = []
    for channel, plane in enumerate(crop.planes):
        bins = _bins_for(crop, psf[channel % len(psf)])
        tapered, response = _tapered(plane, bins.window), bins.response
        gains = response.conj() / (np.square(np.abs(response)) + tikhonov * bins.laplacian)
        pairs.append((tapered, np.fft.irfft2(np.fft.rfft2(tapered) * gains, plane.shape)))
    before, after = map(np.stack, zip(*pairs, strict=True))
    return before, after


def _predict(count: NDArray, passed: NDArray, laplacian: NDArray, power: NDArray) -> Prediction:
    reliable = count >= min(_RELIABLE_BIN, count.max())
    quietest = np.unravel_index(np.where(reliable, power, np.inf).argmin(), power.shape)
    noise = power[quietest]
    signal = np.maximum(power - noise, 0)
    expected = _expected_scene(count, passed, laplacian, np.maximum(signal, 0.05 * power))[:, None]
    scene = np.minimum(signal / passed, _SLACK * expected)
    sees_noise = bool((passed * expected)[quietest] < 0.3 * noise)

    used = count > 0
    count, passed, laplacian, power, scene = (
        each[used] for each in (count, passed, laplacian, power, scene)
    )
    gains = 1 / (passed + _LAMBDAS[:, None] * laplacian)
    squares = count * passed * gains**2
    benefit = 2 * (gains * (count * passed * scene)).sum(axis=1)
    wary = _least((squares * power).sum(axis=1) - benefit)
    trusting = _least((squares * (passed * scene + noise)).sum(axis=1) - benefit)
    slopes = count * passed * power * laplacian / (passed + wary * laplacian) ** 2
    slope = math.sqrt(slopes.sum() / count.sum())
    # Where noise drowns the scene, its slopes are steeper than those of the linear solution.
    drowned = noise * count.sum() / max((count * passed * scene).sum(), 1e-30)
    factor = _TV_PER_TIKHONOV * min(math.sqrt(1 + _PER_DROWNED * drowned), _MOST_FOR_DROWNED)
    return Prediction(factor * wary * slope, wary / trusting, sees_noise, wary)


def _expected_scene(
    count: NDArray, passed: NDArray, laplacian: NDArray, signal: NDArray
) -> NDArray:
    """The scene's power in each ring. It may rise only as far as the blur lets the ring pass."""
    sizes, weights = count.sum(axis=1), count * passed
    norms = np.maximum((weights * passed).sum(axis=1), 1e-60)
    fall = ((count * laplacian).sum(axis=1) / np.maximum(sizes, 1e-30) + _KNEE) ** _FALL
    implied = fall * (weights * signal).sum(axis=1) / norms
    belief = np.minimum(norms / np.maximum(weights.sum(axis=1), 1e-30) / _WELL_PASSED, 1)
    level, levels = 0.0, []
    for size, seen, believed in zip(sizes, implied.tolist(), belief.tolist(), strict=True):
        if size >= _RELIABLE_RING and seen > 0:
            level = (
                level * (seen / level) ** (believed if seen > level else _MEMORY) if level else seen
            )
        levels.append(level or math.inf)
    return np.array(levels) / fall


def _least(risks: NDArray) -> float:
    """The λ at the vertex of a parabola through the least risk and its neighbours."""
    at = min(max(int(risks.argmin()), 1), len(risks) - 2)
    before, least, after = risks[at - 1 : at + 2].tolist()
    bend = before - 2 * least + after
    shift = min(max((before - after) / (2 * bend), -1), 1) if bend > 0 else 0.0
    return float(_LAMBDAS[at] * (_LAMBDAS[1] / _LAMBDAS[0]) ** shift)


def _periodogram(crop: Crop, channel: int, window: NDArray) -> NDArray:
    """What fills its holes has next to no noise and detail."""
    seen = 1.0 if crop.observed is None else float(np.square(window)[crop.observed[channel]].sum())
    spectrum = np.fft.rfft2(_tapered(crop.planes[channel], window))
    return (np.square(spectrum.real) + np.square(spectrum.imag)) / max(seen, 0.25)


def _tapered(plane: NDArray, window: NDArray) -> NDArray:
    """Without its mean, which would leak into the lowest frequencies."""
    tapered = plane * window
    tapered -= window * (tapered.sum() / window.sum())
    return tapered


def _bins_for(crop: Crop, kernel: NDArray) -> _Bins:
    return _bins(crop.planes.shape[1:], kernel.shape, kernel.astype(float).tobytes())


@lru_cache(4)
def _bins(shape: tuple[int, int], psf_shape: tuple[int, int], psf: bytes) -> _Bins:
    window = np.outer(*map(_taper, shape)).astype(np.float32)
    response = np.fft.fft2(np.frombuffer(psf).reshape(psf_shape), shape)
    passed = np.abs(response) ** 2
    for axis in (0, 1):
        passed += _LEAK * (np.roll(passed, 1, axis) + np.roll(passed, -1, axis) - 2 * passed)
    passed, response = (each[:, : shape[1] // 2 + 1] for each in (passed, response))
    frequencies = np.fft.fftfreq(shape[0]), np.fft.rfftfreq(shape[1])
    laplacian = np.add.outer(*(2 - 2 * np.cos(2 * np.pi * each) for each in frequencies))

    ring = _RINGS - 1 - np.minimum(2 * np.log2(8 / (laplacian + 1e-9)), _RINGS - 1).astype(int)
    level = np.clip(-np.log2(passed + 1e-30) / 1.5, 0, _LEVELS - 1).astype(int)
    index, counted = (ring * _LEVELS + level).ravel(), laplacian > 0
    sums = [
        np.bincount(index, (counted * each).ravel(), _RINGS * _LEVELS)
        for each in (1.0, passed, laplacian)
    ]
    return _Bins(
        window, index, laplacian.astype(np.float32), response.astype(np.complex64), np.array(sums)
    )


def _taper(length: int) -> NDArray:
    """Tukey's window, with an energy of 1."""
    places = np.arange(1, length + 1) / (length + 1)
    taper = np.sin(np.pi * np.minimum(np.minimum(places, 1 - places) / _TAPERED, 0.5)) ** 2
    return taper / math.sqrt(np.square(taper).sum())
