"""Stars or spots on an even ground. Nothing in such a scene is darker than the ground."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polygrid2d, polyvander2d
from numpy.typing import NDArray

from imgrecon.tuning.noise import noise_level
from imgrecon.tuning.sample import Sample

_PATCH = 8  # pixels a side; their mean has an eighth of the noise
_CALM = 0.5  # of the noise: the typical step between neighbouring patches on a sky
_EXACT = 1e-5  # of the peak: the same where there is no noise
_SPARSE = 20  # the peak's height over the typical patch's, both above the darkest
_LEAST_PEAK = 8  # deviations of the noise
_EVEN = 0.5  # of the noise: four deviations of a patch's mean
_NEAR_GROUND = 0.02  # of the peak's height
_FITS, _LEAST_PATCHES = 5, 36  # for a sloping sky
_QUADRATIC = np.add.outer(range(3), range(3)).ravel() <= 2
_LEAST_EMPTY = 0.6  # share of the patches
_POINT_LIKE = 0.35  # how fast the correlation falls, over the PSF's own: points 1, lines 0.5
_DARK_SKY = 10  # times the glow
_DETECTION = 2.0  # deviations of a faint star's flux
# The weight that keeps a sky calmer than it came, over the noise in that flux. The likelihood
# trusts bright stars less than least squares does, so that TV spreads them sooner.
_CALMING_WEIGHT, _CALMING_WEIGHT_FOR_PHOTONS = 0.15, 0.08


class Ground(NamedTuple):
    """From the means of small patches of one channel."""

    darkest: float
    typical: float
    step: float
    """The typical difference between neighbouring patches, beyond an even slope."""
    low: float | None = None
    """In a volume, the level under which a tenth of the patches lie."""

    @classmethod
    def of(cls, planes: NDArray) -> "Ground | None":
        """None where too few patches are whole."""
        means = _patch_means(planes)
        steps = np.diff(means).ravel()
        levels, steps = np.sort(means[~np.isnan(means)]), np.sort(steps[~np.isnan(steps)])
        if len(steps) < 8:
            return None
        step = float(steps[3 * len(steps) // 4] - steps[len(steps) // 4]) / 2
        low = float(levels[len(levels) // 10]) if len(planes) > 1 else None
        return cls(float(levels[0]), float(levels[len(levels) // 2]), step, low)

    def merged(self, other: "Ground", share: float) -> "Ground":
        """`share` is the other's part in the whole."""
        return Ground(
            min(self.darkest, other.darkest),
            self.typical + share * (other.typical - self.typical),
            self.step + share * (other.step - self.step),
            self.low and other.low and self.low + share * (other.low - self.low),
        )

    def level(self, noise: float) -> float:
        """The darkest patch lies under an even ground by its own noise, unless haze lifts it."""
        if self.low is not None:
            return min(self.low, self.darkest + _EVEN * min(noise, self.low - self.darkest))
        return min(self.typical, self.darkest + _EVEN * noise)

    def is_sky(self, peak: float, noise: float) -> bool:
        height = peak - self.darkest
        if self.low is not None and self.low - self.darkest < _NEAR_GROUND * height:
            # A specimen's haze fills most of a stack, and the ground shows only around it.
            return height > _LEAST_PEAK * noise
        sparse = height > max(_SPARSE * (self.typical - self.darkest), _LEAST_PEAK * noise)
        return sparse and self.step <= _CALM * noise + _EXACT * height


def rise_of_sky(values: NDArray, sky: float) -> NDArray | None:
    """By how much a sloping or vignetted sky lies above the level `sky`, in one flat channel.

    It is a quadratic surface, which cannot follow a galaxy or a cell. None where the sky is even,
    or where no such surface fits most of the patches.
    """
    if values.shape[:2] != (1, 1):
        return None
    means = _patch_means(values[0])[0]
    seen, noise = ~np.isnan(means), noise_level(values[0])
    if min(means.shape) < 3 or np.count_nonzero(seen) < _LEAST_PATCHES:
        return None
    y, x = ((np.arange(n) + 0.5) / max(values.shape[2:]) for n in values.shape[2:])
    rows, columns = (np.indices(means.shape)[:, seen] + 0.5) * _PATCH / max(values.shape[2:])
    terms = polyvander2d(rows, columns, (2, 2)) * _QUADRATIC
    heights, kept = means[seen] - sky, np.ones(len(terms), bool)
    for _ in range(_FITS):
        factors = np.linalg.lstsq(terms[kept], heights[kept], rcond=None)[0]
        above = heights - terms @ factors
        kept = above <= np.median(above) + _EVEN * noise / 2  # stars only add light
    fits = (
        np.mean(np.abs(above) < _EVEN * noise / 2) > _LEAST_EMPTY
        and above.min() > -2 * _EVEN * noise
    )
    if not fits or np.ptp(heights - above) < _EVEN * noise:
        return None
    return polygrid2d(y, x, factors.reshape(3, 3)).astype(values.dtype)[None, None]


def is_star_field(planes: NDArray, sky: float, noise: float, psf: NDArray) -> bool:
    """Points on a sky that is mostly empty. A price on light would dim a galaxy or a nebula."""
    if len(planes) > 1:
        return False
    rise = rise_of_sky(planes[None], sky)
    heights = planes - (sky if rise is None else sky + rise[0])
    means = _patch_means(heights)
    seen = means[~np.isnan(means)]
    empty = np.count_nonzero(seen <= _EVEN * noise) >= _LEAST_EMPTY * seen.size
    return bool(empty) and is_point_like(heights, 0.0, psf)


def is_point_like(planes: NDArray, ground: float, psf: NDArray) -> bool:
    """Whether what stands on the ground is hardly wider than the PSF."""
    return _fall(np.nan_to_num(planes - ground)) > _POINT_LIKE * _fall(np.pad(psf, 3))


def _fall(planes: NDArray) -> float:
    """Of the correlation from a distance of one pixel to three. White noise adds to neither."""
    planes = planes / (np.abs(planes).max() or 1.0)
    near, far = (
        float((planes[..., lag:] * planes[..., :-lag]).sum())
        + float((planes[..., lag:, :] * planes[..., :-lag, :]).sum())
        for lag in (1, 3)
    )
    return 1 - far / near if near > 0 else 1.0


def _patch_means(planes: NDArray) -> NDArray:
    depth, rows, columns = len(planes), *(n // _PATCH for n in planes.shape[1:])
    cut = planes[:, : rows * _PATCH, : columns * _PATCH]
    bands = cut.reshape(depth, rows, _PATCH, columns * _PATCH).sum(axis=2)
    return np.einsum("...i->...", bands.reshape(depth, rows, columns, _PATCH)) / _PATCH**2


def detection_limit(noise: float, psf: NDArray) -> float:
    """A glow that is taken off the data, so that the noise alone rarely makes a star.

    With the ground as the lower bound this is a price on light, and unlike TV it spreads no star.
    """
    return _DETECTION * noise * float(np.sqrt(np.square(psf).sum() / len(psf)))


def sky_floor(glow: float, sky: float, sample: Sample) -> float:
    """The least weight for a scene on a sky. Both levels are in the problem's units."""
    noise = glow / _DETECTION / sample.per_weight
    if sample.problem.data_term.quadratic:
        return _CALMING_WEIGHT * noise
    # Under some ten photons the sky is too dark to be rough.
    return _CALMING_WEIGHT_FOR_PHOTONS * noise / max(sky, _DARK_SKY * glow, 1e-30)
