"""Stars or spots on an even ground. Nothing in such a scene is darker than the ground."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from imgrecon.tuning.sample import Sample

_PATCH = 8  # pixels a side; their mean has an eighth of the noise
_CALM = 0.5  # of the noise: the typical step between neighbouring patches on a sky
_EXACT = 1e-5  # of the peak: the same where there is no noise
_SPARSE = 20  # the peak's height over the typical patch's, both above the darkest
_LEAST_PEAK = 8  # deviations of the noise
_EVEN = 0.5  # of the noise: four deviations of a patch's mean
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
    """The typical difference between neighbouring patches."""

    @classmethod
    def of(cls, planes: NDArray) -> "Ground | None":
        """None where too few patches are whole."""
        depth, rows, columns = len(planes), *(n // _PATCH for n in planes.shape[1:])
        cut = planes[:, : rows * _PATCH, : columns * _PATCH]
        bands = cut.reshape(depth, rows, _PATCH, columns * _PATCH).sum(axis=2)
        means = np.einsum("...i->...", bands.reshape(depth, rows, columns, _PATCH)) / _PATCH**2
        steps = np.abs(np.diff(means)).ravel()
        levels, steps = np.sort(means[~np.isnan(means)]), np.sort(steps[~np.isnan(steps)])
        if len(steps) < 8:
            return None
        return cls(float(levels[0]), float(levels[len(levels) // 2]), float(steps[len(steps) // 2]))

    def merged(self, other: "Ground", share: float) -> "Ground":
        """`share` is the other's part in the whole."""
        return Ground(
            min(self.darkest, other.darkest),
            self.typical + share * (other.typical - self.typical),
            self.step + share * (other.step - self.step),
        )

    def level(self, noise: float) -> float:
        """The darkest patch lies under an even ground by its own noise."""
        return min(self.typical, self.darkest + _EVEN * noise)

    def is_sky(self, peak: float, noise: float) -> bool:
        height = peak - self.darkest
        sparse = height > max(_SPARSE * (self.typical - self.darkest), _LEAST_PEAK * noise)
        return sparse and self.step <= _CALM * noise + _EXACT * height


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
