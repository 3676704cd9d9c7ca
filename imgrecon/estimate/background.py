"""The even ground on which stars, spots or a specimen stand. No such scene is darker than it."""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polygrid2d, polyvander2d
from numpy.typing import NDArray

from imgrecon.estimate.noise import noise_level

_PATCH = 8  # pixels a side
_EVEN = 4 / _PATCH  # of the noise: four deviations of a patch's mean
DETECTION = 2.0  # deviations of a faint star's flux
_FITS, _LEAST_PATCHES, _LEAST_EMPTY = 5, 36, 0.6  # for a sloping sky; the last is a share
_QUADRATIC = np.add.outer(range(3), range(3)).ravel() <= 2


class Ground(NamedTuple):
    level: float
    noise: float
    """On the ground, where that of photons is least."""

    @classmethod
    def of(cls, planes: NDArray) -> "Ground | None":
        """From the darkest patches of one channel; None where too few are whole."""
        patches, means = _patches(planes)
        order = np.argsort(means, axis=None)[: np.count_nonzero(~np.isnan(means))]
        if len(order) < _PATCH:
            return None
        z, y, x = np.unravel_index(order[:_PATCH], means.shape)
        noise, levels = noise_level(patches[z, y, :, x]), means.ravel()[order]
        alike = np.searchsorted(levels, levels[0] + 1.5 * _EVEN * noise, "right")
        return cls(float(levels[(alike - 1) // 2]), noise)

    def l1_penalty(self, psf: NDArray) -> float:
        """So much that the noise alone rarely makes a star. Unlike TV, it spreads none."""
        return DETECTION * self.noise * math.sqrt(np.square(psf).sum() / len(psf))


def rise_of_sky(values: NDArray, sky: float) -> NDArray | None:
    """By how much a sloping or vignetted sky lies above the level `sky`, in one flat channel.

    It is a quadratic surface, which cannot follow a galaxy or a cell. None where the sky is even,
    or where no such surface fits most of the patches.
    """
    if values.shape[:2] != (1, 1):
        return None
    means = _patches(values[0])[1][0]
    seen, even = ~np.isnan(means), _EVEN * noise_level(values[0])
    if min(means.shape) < 3 or np.count_nonzero(seen) < _LEAST_PATCHES:
        return None
    y, x = ((np.arange(n) + 0.5) / max(values.shape[2:]) for n in values.shape[2:])
    rows, columns = (np.indices(means.shape)[:, seen] + 0.5) * _PATCH / max(values.shape[2:])
    terms = polyvander2d(rows, columns, (2, 2)) * _QUADRATIC
    heights, kept = means[seen] - sky, np.ones(len(terms), bool)
    for _ in range(_FITS):
        factors = np.linalg.lstsq(terms[kept], heights[kept], rcond=None)[0]
        above = heights - terms @ factors
        kept = above <= np.median(above) + even / 2  # stars only add light
    fits = np.mean(np.abs(above) < even / 2) > _LEAST_EMPTY and above.min() > -2 * even
    if not fits or np.ptp(heights - above) < even:
        return None
    return polygrid2d(y, x, factors.reshape(3, 3)).astype(values.dtype)[None, None]


def _patches(planes: NDArray) -> tuple[NDArray, NDArray]:
    """As (depth, row, y, column, x), and their means."""
    depth, rows, columns = len(planes), *(n // _PATCH for n in planes.shape[1:])
    cut = planes[:, : rows * _PATCH, : columns * _PATCH]
    patches = cut.reshape(depth, rows, _PATCH, columns, _PATCH)
    return patches, np.einsum("...i->...", patches.sum(axis=2)) / _PATCH**2
