"""Parametric blurs: search for the parameters that fit the power spectrum best."""

import math
from collections.abc import Callable
from itertools import product

import numpy as np
from numpy.typing import NDArray

from imgrecon.blind.spectrum import Spectrum
from imgrecon.psf import disk, gaussian, motion

# The ratio between the sizes tried. It is small enough that the spectral zeros of one of them
# overlap those of the true blur.
_STEP = 1.06
_MINIMA, _ANGLES, _REFINED = 6, 12, 2
_SHORTEST = 2.0
_FINE, _COARSE = 0.05, 0.25  # how closely a line's end is located, in pixels


def fit(kind: str, spectrum: Spectrum, size: int, distrusted: bool) -> dict[str, float]:
    """The model's parameters, by their names in a PSF text, for a blur up to `size` across.

    If the limit is `distrusted`, a width that only runs into it is passed over.
    """
    if kind == "motion":
        return _Lines(spectrum, size).search()
    if kind == "disk":
        return {"radius": _best_width(disk, spectrum, 0.5, size / 2, distrusted)}
    return {"sigma": _best_width(gaussian, spectrum, 0.3, (size - 1) / 8, distrusted)}


def quick_fits(spectrum: Spectrum, size: int) -> dict[str, dict[str, float]]:
    """Each kind from a short search, to compare with a free-form kernel."""
    # A Gaussian has no zeros that a scan could step over.
    sigma = _best_width(gaussian, spectrum, _SHORTEST / 2, (size - 1) / 8, True, 5, _STEP**4)
    return {
        "motion": _Lines(spectrum, size).quick_search(),
        "disk": {"radius": _best_width(disk, spectrum, _SHORTEST, size / 2, True, 5)},
        "gaussian": {"sigma": sigma},
    }


def _best_width(
    model: Callable[[float], NDArray],
    spectrum: Spectrum,
    least: float,
    most: float,
    distrusted: bool,
    finer: int = 13,
    step: float = _STEP,
) -> float:
    def misfit(width: float) -> float:
        return spectrum.misfit(model(width))

    widths = _geometric_grid(min(least, most), most, step)
    misfits = list(map(misfit, widths))
    while distrusted and len(misfits) > 1 and misfits[-1] < misfits[-2]:
        misfits.pop()
    best = widths[np.argmin(misfits)]
    around = np.geomspace(best / step, min(best * step, most), finer)
    return round(float(min(around, key=misfit)), 2)


def _geometric_grid(least: float, most: float, step: float = _STEP) -> NDArray:
    return np.geomspace(least, most, 1 + math.ceil(math.log(most / least, step)))


class _Lines:
    """Fits a line as the offset (right, up) between its ends, so that steps are in pixels."""

    def __init__(self, spectrum: Spectrum, size: int) -> None:
        self._spectrum, self._size = spectrum, size
        self._cepstral_minima = _cepstral_minima(spectrum.cepstrum(), size)

    def quick_search(self) -> dict[str, float]:
        start = min(self._cepstral_minima, key=self._misfit, default=np.array([_SHORTEST, 0]))
        best = self._refined(start, _COARSE)
        longer = self._along(best, self._polar(best)[0])
        if self._misfit(longer) < self._misfit(best):
            best = self._refined(longer, _COARSE)
        return self._parameters(best)

    def search(self) -> dict[str, float]:
        size, misfit = self._size, self._misfit
        angles = np.pi / _ANGLES * np.arange(_ANGLES)
        directions = np.stack([np.cos(angles), np.sin(angles)], axis=1)
        starts = [
            length * direction
            for length, direction in product((3, 7, 16), directions)
            if length <= size
        ]
        starts = sorted(starts + self._cepstral_minima, key=misfit)[:_REFINED]
        best = min(map(self._refined, starts), key=misfit)
        return self._parameters(min(best, self._refined(self._along(best, _SHORTEST)), key=misfit))

    def _along(self, offset: NDArray, shortest: float) -> NDArray:
        """Scan the lengths in this direction: the angle is often right when the length is not."""
        direction = offset / max(math.hypot(*offset), 1e-9)
        lengths = _geometric_grid(max(shortest, _SHORTEST), self._size - 1)
        return min((length * direction for length in lengths), key=self._misfit)

    def _refined(self, start: NDArray, pixels: float = _FINE) -> NDArray:
        from scipy.optimize import minimize

        options = {"initial_simplex": start + np.eye(3, 2, -1), "xatol": pixels, "fatol": math.inf}
        return minimize(self._misfit, start, method="Nelder-Mead", options=options).x

    def _misfit(self, offset: NDArray) -> float:
        return self._spectrum.misfit(motion(*self._polar(offset)))

    def _polar(self, offset: NDArray) -> tuple[float, float]:
        length = min(max(math.hypot(*offset), 0.1), self._size - 1)
        return length, math.degrees(math.atan2(offset[1], offset[0]))

    def _parameters(self, offset: NDArray) -> dict[str, float]:
        length, angle = self._polar(offset)
        return {"length": round(length, 1), "angle": round(angle % 180, 1) % 180}


def _cepstral_minima(cepstrum: NDArray, size: int) -> list[NDArray]:
    """The offsets of the deepest local minima, in the upper half."""
    around = [np.roll(cepstrum, shift, (0, 1)) for shift in product((-1, 0, 1), repeat=2)]
    rows, columns = np.nonzero(cepstrum == np.min(around, axis=0))
    offsets = np.stack([columns - len(cepstrum) // 2, len(cepstrum) // 2 - rows], axis=1)
    lengths = np.hypot(*offsets.T)
    allowed = (offsets[:, 1] >= 0) & (lengths >= _SHORTEST) & (lengths <= size)
    deepest = np.argsort(cepstrum[rows, columns][allowed])[:_MINIMA]
    return list(offsets[allowed][deepest].astype(float))
