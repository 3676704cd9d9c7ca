"""Whether an estimate may be used, and whether a picture without one is sharp."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from imgrecon.blind.crops import Crops
from imgrecon.blind.spectrum import Spectrum
from imgrecon.blind.support import rms_radius

Evidence = tuple[tuple[float, float], ...]
# A blur counts if its rms radius is above the first number of a pair, and the spectrum's misfit
# with it is under the second times that with none. A sharp photo's own lens reaches the smaller
# radii, and a wrong kernel explains part of a blurred picture's spectrum too.
FOR_NAMED_KIND: Evidence = ((0.8, 0.7), (1.5, 0.95))
FOR_GUESSED_KIND: Evidence = ((1.8, 0.8),)
FOR_FREE_FORM: Evidence = ((1.3, 0.6), (2.0, 0.76))

_NEAR, _FAR = 2, 8  # pixels
_STRONGEST, _ITS_DEVIATIONS = 0.998, 3.1  # a quantile, and where it lies for normal noise
_LEAST_CRISPNESS = 0.37


class Candidate(NamedTuple):
    psf: NDArray
    fitted: dict[str, float]
    """Its numbers, by their names in a PSF text."""
    needs: Evidence


def is_supported(candidate: Candidate, spectrum: Spectrum) -> bool:
    left = spectrum.misfit(candidate.psf) / spectrum.misfit(np.ones((1, 1)))
    radius = rms_radius(candidate.psf)
    return any(radius > least and left < share for least, share in candidate.needs)


def looks_sharp(crops: Crops) -> bool:
    return crispness(crops) >= _LEAST_CRISPNESS


def crispness(crops: Crops) -> float:
    """The strongest bends over two pixels as a share of those over eight, in the worst direction.

    It is near 1 for a perfect step, and needs no estimate of the blur.
    """
    rows = crops.values[:, 1:] + crops.values[:, :-1]
    means = (rows[..., 1:] + rows[..., :-1]) / 4
    height, width = (length - 2 * _FAR for length in means.shape[1:])
    noise = _ITS_DEVIATIONS * crops.noise * math.sqrt(6) / 2

    def strongest(down: int, across: int) -> float:
        before, here, after = (
            means[:, _FAR + way * down :, _FAR + way * across :][:, :height, :width]
            for way in (-1, 0, 1)
        )
        bend = np.quantile(np.abs(before - 2 * here + after), _STRONGEST)
        return math.sqrt(max(bend**2 - noise**2, 1e-12))

    ways = ((0, 1), (1, 1), (1, 0), (1, -1))
    return min(strongest(_NEAR * y, _NEAR * x) / strongest(_FAR * y, _FAR * x) for y, x in ways)
