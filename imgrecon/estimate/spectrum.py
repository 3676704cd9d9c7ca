"""Features of the power spectrum, which is the scene's times |H|², plus the noise's."""

import math
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from imgrecon.common.threads import SERIAL
from imgrecon.estimate.fields import FLOOR
from imgrecon.estimate.sample import Patch, Sample
from imgrecon.transforms import Field, Fourier, Shape, fast_length, fourier
from imgrecon_kernels import spectra
from imgrecon_kernels.measures import binned_sums

# Frequencies are pooled by octaves of the Laplacian's eigenvalue Λ, and by half decades of |H|².
_RINGS, _GAINS = 12, 14
_TIKHONOV_WEIGHTS = 10.0 ** np.arange(-6, 2)[:, None]
_TAPERED = 0.6  # share of each axis under the window's cosine


class _Bins(NamedTuple):
    window: NDArray
    response: NDArray
    places: NDArray
    """Each frequency's bin. A spectrum's padding goes to one beyond the last."""
    means: NDArray
    """Each bin's share of the frequencies, and that times its mean |H|² and Λ."""


class Spectrum:
    def __init__(self, sample: Sample) -> None:
        self._leads: list[tuple[Fourier, _Bins, Field]] = []
        self._totals = np.zeros((5, _RINGS * _GAINS))
        self._scales = sample.patches[0].problem.scales
        for patch in sample.patches:
            for channel in range(channels := len(patch.problem.data)):
                _, bins, field = transformed = _transformed(patch, channel)
                # What fills the holes has next to no noise.
                seen = 1 if patch.seen is None else max(patch.seen.mean(), 0.1)
                power = spectra.power(field.spectrum, 1 / (seen * bins.window.size))
                sums = _binned(bins.places, power, np.log(power + FLOOR**2))
                sums[1] /= math.log(10)
                self._totals += patch.share / channels * np.concatenate([bins.means, sums])
                if channel == sample.lead:
                    self._leads.append(transformed)

    def features(self) -> list[NDArray]:
        totals = self._totals.reshape(5, _RINGS, _GAINS)
        shares, gains, _, powers, logs = totals.sum(axis=2)
        # A small frame has no low rings. They repeat the lowest that it has.
        known = np.maximum.accumulate(np.arange(_RINGS) * (shares > 0))
        gains, powers, logs = (
            each[known] / (shares[known] + 1e-30) for each in (gains, powers, logs)
        )
        # Within a ring the power should follow |H|² down to the noise, if the PSF fits.
        departures = totals[4] - totals[0] * logs[:, None]
        cells = np.add.reduceat([totals[0], departures], [0, 1, 2, 3, 5], 1)
        cells = np.add.reduceat(cells, np.arange(0, _GAINS, 2), 2)
        # Where the picture's slopes lie. A blur along stripes leaves them all untouched.
        slopes = (totals[3] * totals[2] / (totals[0] + 1e-30)).sum(axis=0).reshape(-1, 2).sum(1)
        return [
            np.log10(slopes / (slopes.sum() + 1e-30) + FLOOR),
            np.log10(gains + FLOOR**2),
            np.log10(powers + FLOOR**2) - logs,
            np.diff(logs, prepend=0),
            np.sqrt(cells[0] / (cells[0].sum(axis=1, keepdims=True) + 1e-30)),
            cells[1] / (cells[0] + 2e-4),
            np.diff(np.log10(self._tikhonov_path() + FLOOR**2), prepend=0),
        ]

    def tikhonov_solutions(self, weight: float) -> list[NDArray]:
        """Of the leading channel under the window, which frees them of the frame."""
        solutions = []
        for transform, bins, (pixels, spectrum) in self._leads:
            solved, laplacian = transform.spectrum(1), transform.laplacian(self._scales)
            spectra.tikhonov(solved, spectrum, bins.response, laplacian, weight)
            transform.inverse(Field(pixels, solved))
            solutions.append(transform.inside(pixels)[0].copy())
        return solutions

    def _tikhonov_path(self) -> NDArray:
        """For each weight: cross-validation's score, the noise, the quasi-optimality, the slope."""
        share, gain, laplacian, power, _ = self._totals[:, self._totals[0] > 0]
        gain, laplacian = gain / share, laplacian / share
        inverse = 1 / (gain + _TIKHONOV_WEIGHTS * laplacian + 1e-30)
        unfitted, solution = _TIKHONOV_WEIGHTS * laplacian * inverse, power * gain * inverse**2
        freedom = unfitted @ share + 1e-30
        residual = unfitted**2 @ power / freedom
        change = (unfitted**2 * solution).sum(axis=1)
        return np.array([residual / freedom, residual, change, solution @ laplacian])


def _transformed(patch: Patch, channel: int) -> tuple[Fourier, _Bins, Field]:
    """Of the largest part whose FFT is fast."""
    problem = patch.problem
    shape = tuple(fast_length(length, way=-1) for length in problem.frame)
    kernel = problem.psf[channel % len(problem.psf)].astype(float, copy=False)
    bins = _bins(shape, problem.scales, kernel.shape, kernel.tobytes())
    transform = fourier(shape, bins.window.dtype, SERIAL)
    field, part = transform.field(1), problem.data[channel][tuple(map(slice, shape))]
    # The mean would leak into the lowest frequencies.
    mean = np.einsum("zyx,zyx", part, bins.window) / bins.window.sum()
    np.multiply(part - mean, bins.window, out=transform.inside(field.pixels)[0])
    transform.forward(field)
    return transform, bins, field


def _binned(places: NDArray, first: NDArray, second: NDArray) -> NDArray:
    """Each bin's sums over the count of all frequencies."""
    binned_sums(places, first, second, sums := np.zeros((_RINGS * _GAINS + 1, 2)))
    return sums[:-1].T / np.count_nonzero(places < _RINGS * _GAINS)


@lru_cache(4)
def _bins(shape: Shape, scales: tuple[float, ...], psf_shape: Shape, psf: bytes) -> _Bins:
    window = reduce(np.multiply.outer, map(_tukey, shape))
    transform = fourier(shape, window.dtype, SERIAL)
    response = transform.response(np.frombuffer(psf).reshape(1, *psf_shape))
    gain, laplacian = spectra.power(response, 1.0), transform.laplacian(scales).ravel()
    # The offsets keep round values off the bins' edges, where rounding would decide.
    ring = np.clip(np.log(8.1 / (laplacian + 1e-9)) / math.log(2), 0, _RINGS - 1)
    level = np.clip(0.01 - np.log(gain + 1e-30) * (2 / math.log(10)), 0, _GAINS - 1)
    places = ring.astype(np.uint8) * _GAINS + level.astype(np.uint8)
    places[transform.padding()] = _RINGS * _GAINS
    counts = np.bincount(places, minlength=_RINGS * _GAINS + 1)[:-1]
    means = np.vstack([counts / counts.sum(), _binned(places, gain, laplacian)])
    return _Bins(window, response, places, means)


def _tukey(length: int) -> NDArray:
    """With a mean square of 1."""
    places = np.arange(1, length + 1) / (length + 1)
    taper = np.sin(np.pi * np.minimum(np.minimum(places, 1 - places) / _TAPERED, 0.5)) ** 2
    return (taper / math.sqrt(np.square(taper).mean())).astype(np.float32)
