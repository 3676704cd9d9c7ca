"""Decide whether to accept an estimate, and whether a picture without a good one is sharp."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from imgrecon.blind.crops import Crops
from imgrecon.blind.support import rms_radius

Criteria = tuple[tuple[float, float], ...]
# Pairs of (least rms radius, greatest relative misfit). A blur is accepted if it meets any pair.
# Both limits are needed: a sharp photo's own lens blur reaches the smaller radii, and a wrong
# kernel also explains part of a blurred picture's spectrum.
FOR_NAMED_KIND: Criteria = ((0.8, 0.7), (1.5, 0.95))
FOR_UNNAMED_KIND: Criteria = ((1.8, 0.8), (4.0, 0.86))
FOR_FREE_FORM: Criteria = ((1.3, 0.6), (2.0, 0.76))
# Camera shake is one connected trail, so a kernel of that shape may have a larger misfit.
FOR_ONE_TRAIL: Criteria = (*FOR_FREE_FORM, (4.0, 0.83))
_NEAR_MISS: Criteria = ((4.0, 0.9),)

_NEAR, _FAR = 2, 8  # pixels
_QUANTILE, _Z_SCORE = 0.998, 3.1  # a quantile, and its z-score for normal noise
_LEAST_SHARPNESS, _CLEAR_SHARPNESS = 0.37, 0.47
_LEAST_CLEAR = 0.3  # of the pixels, away from clipped ones


class Candidate(NamedTuple):
    psf: NDArray
    fitted: dict[str, float]
    """The fitted parameters, by their names in a PSF text."""
    relative_misfit: float
    """1 where it explains the picture no better than no blur does, and less where it does."""

    def meets(self, criteria: Criteria) -> bool:
        radius = rms_radius(self.psf)
        return any(radius > least and self.relative_misfit < most for least, most in criteria)


def looks_sharp(crops: Crops, best: Candidate | None) -> bool:
    """Whether the edges are sharp. The threshold is higher if `best` was nearly accepted.

    That is because thin streaks of light look like sharp detail.
    """
    near_miss = best is not None and best.meets(_NEAR_MISS)
    return edge_sharpness(crops) >= (_CLEAR_SHARPNESS if near_miss else _LEAST_SHARPNESS)


def edge_sharpness(crops: Crops) -> float:
    """The ratio of the largest second differences over 2 and 8 pixels, in the worst direction.

    It is near 1 for a perfect step, and needs no estimate of the blur.
    """
    rows = crops.values[:, 1:] + crops.values[:, :-1]
    means = (rows[..., 1:] + rows[..., :-1]) / 4
    height, width = (length - 2 * _FAR for length in means.shape[1:])
    # The rim of a clipped light is sharp under any blur, so leave it out.
    clear = ndimage.minimum_filter(crops.trusted, (1, 2 * _FAR + 1, 2 * _FAR + 1))
    clear = clear[:, _FAR:, _FAR:][:, :height, :width]
    clear = clear if clear.mean() > _LEAST_CLEAR else np.ones_like(clear)
    noise = _Z_SCORE * crops.noise * math.sqrt(6) / 2

    def strongest(down: int, across: int) -> float:
        before, here, after = (
            means[:, _FAR + sign * down :, _FAR + sign * across :][:, :height, :width]
            for sign in (-1, 0, 1)
        )
        curvature = np.quantile(np.abs(before - 2 * here + after)[clear], _QUANTILE)
        return math.sqrt(max(curvature**2 - noise**2, 1e-12))

    directions = ((0, 1), (1, 1), (1, 0), (1, -1))
    return min(
        strongest(_NEAR * y, _NEAR * x) / strongest(_FAR * y, _FAR * x) for y, x in directions
    )
