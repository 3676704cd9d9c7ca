"""Blurs of a known kind: search for the numbers that explain the spectrum best."""

import math
from collections.abc import Callable
from itertools import product

import numpy as np
from numpy.typing import NDArray

from imgrecon.psf import disk, gaussian, motion
from imgrecon.restoration.blind.spectrum import Spectrum

_STEP = 1.06  # between the sizes tried: fine enough that the dips of one overlap the truth's
_PITS, _ANGLES, _POLISHED = 6, 12, 2
_SHORTEST = 2.0


def fit(kind: str, spectrum: Spectrum, size: int) -> dict[str, float]:
    """The model's parameters, by their names in a PSF text, for a blur up to `size` across."""
    if kind == "motion":
        return _motion(spectrum, size)
    model: Callable[[float], NDArray]
    if kind == "disk":
        name, model, least, most = "radius", disk, 0.5, size / 2
    else:
        name, model, least, most = "sigma", gaussian, 0.3, (size - 1) / 8
    values = _ladder(min(least, most), most)
    best = min(values, key=lambda value: spectrum.misfit(model(value)))
    values = np.geomspace(best / _STEP, min(best * _STEP, most), 13)
    return {name: round(float(min(values, key=lambda value: spectrum.misfit(model(value)))), 2)}


def _ladder(least: float, most: float) -> NDArray:
    return np.geomspace(least, most, 1 + math.ceil(math.log(most / least, _STEP)))


def _motion(spectrum: Spectrum, size: int) -> dict[str, float]:
    """Lines are searched as the offset (right, up) between their ends, so that steps are pixels."""
    from scipy.optimize import minimize

    def polar(offset: NDArray) -> tuple[float, float]:
        length = min(max(math.hypot(*offset), 0.1), size - 1)
        return length, math.degrees(math.atan2(offset[1], offset[0]))

    def misfit(offset: NDArray) -> float:
        return spectrum.misfit(motion(*polar(offset)))

    turns = np.pi / _ANGLES * np.arange(_ANGLES)
    directions = np.stack([np.cos(turns), np.sin(turns)], axis=1)
    starts = [length * way for length, way in product((3, 7, 16), directions) if length <= size]
    starts = sorted(starts + _pits(spectrum.cepstrum(), size), key=misfit)[:_POLISHED]

    def polished(start: NDArray) -> NDArray:
        options = {"initial_simplex": start + np.eye(3, 2, -1), "xatol": 0.05, "fatol": math.inf}
        return minimize(misfit, start, method="Nelder-Mead", options=options).x

    # The direction shows even where the length is wrong, so look along it once more.
    best = min(map(polished, starts), key=misfit)
    way = best / max(math.hypot(*best), 1e-9)
    along = min((length * way for length in _ladder(_SHORTEST, size - 1)), key=misfit)
    length, angle = polar(min(best, polished(along), key=misfit))
    return {"length": round(length, 1), "angle": round(angle % 180, 1) % 180}


def _pits(cepstrum: NDArray, size: int) -> list[NDArray]:
    """The offsets of the deepest local minima, in the upper half."""
    around = [np.roll(cepstrum, shift, (0, 1)) for shift in product((-1, 0, 1), repeat=2)]
    rows, columns = np.nonzero(cepstrum == np.min(around, axis=0))
    offsets = np.stack([columns - len(cepstrum) // 2, len(cepstrum) // 2 - rows], axis=1)
    lengths = np.hypot(*offsets.T)
    allowed = (offsets[:, 1] >= 0) & (lengths >= _SHORTEST) & (lengths <= size)
    deepest = np.argsort(cepstrum[rows, columns][allowed])[:_PITS]
    return list(offsets[allowed][deepest].astype(float))
