"""The box: bounds on every pixel of the scene."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from imgrecon.transforms import Shape


class Box(NamedTuple):
    low: float = -math.inf
    high: float = math.inf

    @property
    def binds(self) -> bool:
        return self.low > -math.inf or self.high < math.inf

    def lifted_around(self, clipped: NDArray, psf_shape: Shape, dtype: np.dtype) -> NDArray:
        """`high` for each pixel, with none within the PSF's reach of a `clipped` one.

        A highlight that was clipped after the blur was brighter still before it.
        """
        for axis, side in enumerate(psf_shape, 1):
            clipped = dilated(clipped, side // 2, axis)
        return np.where(clipped, *np.array([math.inf, self.high], dtype))


def dilated(flags: NDArray, reach: int, axis: int) -> NDArray:
    """Spread True by `reach` both ways, in doubling strides. The axis wraps around."""
    done = 0
    while done < reach:
        stride = min(done + 1, reach - done)
        flags = flags | np.roll(flags, stride, axis) | np.roll(flags, -stride, axis)
        done += stride
    return flags
