"""Stars or spots on an even ground. Nothing in such a scene is darker than the ground."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

_PATCH = 8  # pixels a side; their mean has an eighth of the noise
_CALM = 0.5  # of the noise: the typical step between neighbouring patches on a sky
_EXACT = 1e-5  # of the peak: the same where there is no noise
_SPARSE = 20  # the peak's height over the typical patch's, both above the darkest
_LEAST_PEAK = 8  # deviations of the noise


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

    def is_sky(self, peak: float, noise: float) -> bool:
        height = peak - self.darkest
        sparse = height > max(_SPARSE * (self.typical - self.darkest), _LEAST_PEAK * noise)
        return sparse and self.step <= _CALM * noise + _EXACT * height
