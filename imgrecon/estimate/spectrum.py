"""Features of the power spectrum, which is the scene's times |H|², plus the noise's."""

import math
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from imgrecon.estimate.fields import FLOOR
from imgrecon.estimate.sample import Patch, Sample
from imgrecon.transforms import Shape
from imgrecon_kernels.measures import binned_sums

# Frequencies are pooled by octaves of the Laplacian's eigenvalue Λ, and by half decades of |H|².
_RINGS, _GAINS = 12, 14
_TIKHONOV_WEIGHTS = 10.0 ** np.arange(-6, 2)[:, None]
_TAPERED = 0.6  # share of each axis under the window's cosine


class _Bins(NamedTuple):
    window: NDArray
    adjoint: NDArray
    gain: NDArray
    """H̄ and |H|²."""
    laplacian: NDArray
    places: NDArray
    means: NDArray
    """Each bin's share of the frequencies, and that times its mean |H|² and Λ."""


class Spectrum:
    def __init__(self, sample: Sample) -> None:
        self._leads: list[tuple[_Bins, NDArray]] = []
        self._totals = np.zeros((5, _RINGS * _GAINS))
        for patch in sample.patches:
            for channel in range(channels := len(patch.problem.data)):
                bins, spectrum = _transformed(patch, channel)
                power = np.square(spectrum.real) + np.square(spectrum.imag)
                # What fills the holes has next to no noise.
                power /= 1 if patch.seen is None else max(patch.seen.mean(), 0.1)
                sums = _binned(bins.places, power, np.log10(power + FLOOR**2))
                self._totals += patch.share / channels * np.vstack([bins.means, sums])
                if channel == sample.lead:
                    self._leads.append((bins, spectrum * bins.adjoint))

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
        return [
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
        for bins, spectrum in self._leads:
            solved = spectrum * (1 / (bins.gain + weight * bins.laplacian))
            axes = _long_axes(bins.window.shape)
            solutions.append(
                np.fft.irfftn(solved, [bins.window.shape[a] for a in axes], axes, "ortho")
            )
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


def _transformed(patch: Patch, channel: int) -> tuple[_Bins, NDArray]:
    problem = patch.problem
    kernel = problem.psf[channel % len(problem.psf)].astype(float, copy=False)
    bins = _bins(problem.frame, problem.scales, kernel.shape, kernel.tobytes())
    # The mean would leak into the lowest frequencies.
    tapered = problem.data[channel] * bins.window
    tapered -= bins.window * (tapered.sum() / bins.window.sum())
    return bins, np.fft.rfftn(tapered, axes=_long_axes(problem.frame), norm="ortho")


def _long_axes(shape: Shape) -> list[int]:
    return [axis for axis in (0, 1) if shape[axis] > 1] + [2]


def _binned(places: NDArray, first: NDArray, second: NDArray) -> NDArray:
    binned_sums(places, first.ravel(), second.ravel(), sums := np.zeros((_RINGS * _GAINS, 2)))
    return sums.T / len(places)


@lru_cache(4)
def _bins(shape: Shape, scales: tuple[float, ...], psf_shape: Shape, psf: bytes) -> _Bins:
    wrapped = np.zeros(shape, np.float32)
    offsets = ((np.arange(k) - k // 2) % n for k, n in zip(psf_shape, shape, strict=True))
    np.add.at(wrapped, np.ix_(*offsets), np.frombuffer(psf).reshape(psf_shape))
    response = np.fft.rfftn(wrapped, axes=_long_axes(shape))
    gain = np.square(np.abs(response))
    sizes = zip(scales, shape, response.shape, strict=True)
    slopes = (np.square(2 * scale * np.sin(np.pi * np.arange(m) / n)) for scale, n, m in sizes)
    laplacian = reduce(np.add.outer, slopes).astype(np.float32)
    # The offsets keep round values off the bins' edges, where rounding would decide.
    ring = np.clip(np.log2(8.1 / (laplacian + 1e-9)), 0, _RINGS - 1).astype(int)
    level = np.clip(0.01 - 2 * np.log10(gain + 1e-30), 0, _GAINS - 1).astype(int)
    places = (ring * _GAINS + level).ravel()
    shares = np.bincount(places, minlength=_RINGS * _GAINS) / len(places)
    means = np.vstack([shares, _binned(places, gain, laplacian)])
    window = reduce(np.multiply.outer, map(_tukey, shape)).astype(np.float32)
    return _Bins(window, response.conj(), gain + 1e-12, laplacian, places, means)


def _tukey(length: int) -> NDArray:
    """With a mean square of 1."""
    places = np.arange(1, length + 1) / (length + 1)
    taper = np.sin(np.pi * np.minimum(np.minimum(places, 1 - places) / _TAPERED, 0.5)) ** 2
    return taper / math.sqrt(np.square(taper).mean())
