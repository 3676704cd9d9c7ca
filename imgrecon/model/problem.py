"""One deblurring problem, in the units and axes that the iterations work in."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from imgrecon.model.convolution import Convolution
from imgrecon.transforms import Shape, fast_length
from imgrecon_kernels.gradient import divergence, gradient

SECOND_ORDER_SHARE = 0.3
"""The weight of the Hessian's norm beside TV's, in the prior "tv2"."""


def padded_length(length: int, psf_side: int) -> int:
    """The grid's length along one axis under the unknown boundary."""
    return fast_length(length + psf_side - 1)


@dataclass(frozen=True)
class Problem:
    """Minimise fit(Kx, data) + α·prior(x) between `low` and `high`.

    Arrays have the axes (channel, depth, height, width); `psf` may have one channel for all.
    """

    data: NDArray
    """NaN where unobserved."""
    psf: NDArray
    boundary: str
    complete: bool = True
    """Whether every pixel of `data` is observed and below `clipped`."""
    low: float = -math.inf
    high: float = math.inf
    clipped: float = math.inf
    """Data from here up only say that Kx is at least as bright; `high` is lifted around them."""
    scales: tuple[float, float, float] = (1.0, 1.0, 1.0)
    """The factor on the differences along each axis."""
    second_order: bool = False
    poisson: bool = False
    background: float = 0.0
    contrast: float = 1.0
    """The typical range of the values, which sets the steps."""

    @property
    def frame(self) -> Shape:
        return self.data.shape[1:]

    @cached_property
    def grid(self) -> Shape:
        """Where x lives: the frame, and for the unknown boundary the scene after its far ends."""
        if self.boundary != "unknown":
            return self.frame
        sizes = zip(self.frame, self.psf.shape[1:], strict=True)
        return tuple(padded_length(n, k) for n, k in sizes)

    @property
    def wraps(self) -> bool:
        return self.boundary != "reflect"

    @property
    def boxed(self) -> bool:
        return self.low > -math.inf or self.high < math.inf

    @cached_property
    def lopsided(self) -> bool:
        """Whether the scene is mirrored while the PSF is not symmetric in each axis."""
        if self.wraps:
            return False
        psf = np.pad(self.psf, [(0, 0), *((0, 1 - side % 2) for side in self.psf.shape[1:])])
        slack = 1e-12 * np.abs(psf).max()
        return any(np.abs(psf - np.flip(psf, axis)).max() > slack for axis in (1, 2, 3))

    @cached_property
    def black_share(self) -> float:
        return float(np.mean(self.data == 0))

    @property
    def mean_power(self) -> float:
        """The mean of |H|²: 1 without blur, and about one over the blur's area."""
        return float(np.square(self.psf).sum()) / len(self.psf)

    @property
    def active_scales(self) -> tuple[float, ...]:
        return self.scales if self.grid[0] > 1 else self.scales[1:]

    def convolution(self) -> Convolution:
        return Convolution(self.psf, self.frame, self.grid, "wrap" if self.wraps else "reflect")

    def gradient(self, x: NDArray) -> NDArray:
        return gradient(x, periodic=self.wraps, scales=self.active_scales)

    def divergence(self, y: NDArray) -> NDArray:
        return divergence(y, periodic=self.wraps, scales=self.active_scales)

    def misfit(self, blurred: NDArray) -> NDArray:
        """Kx − b, and zero where the data have no objection."""
        difference = blurred + self.background - self.data
        if not self.complete:
            np.copyto(difference, np.fmin(difference, 0), where=~(self.data < self.clipped))
        return difference

    def framed(self, values: NDArray) -> NDArray:
        """The part of an array on the grid that lies in the frame."""
        depth, height, width = self.frame
        return values[..., :depth, :height, :width]

    def on_grid(self, values: NDArray, fill: float) -> NDArray:
        out = np.full((len(values), *self.grid), fill, values.dtype)
        self.framed(out)[...] = values
        return out

    def ceilings(self) -> NDArray | None:
        """`high` for each pixel of the grid, or None if it holds everywhere.

        A highlight that was clipped after the blur was brighter still before it.
        """
        if self.complete or self.clipped == math.inf or self.high == math.inf:
            return None
        near = self.on_grid(self.data >= self.clipped, False)
        if not near.any():
            return None
        for axis, side in enumerate(self.psf.shape[1:], 1):
            near = _dilated(near, side // 2, axis)
        return np.where(near, *np.array([math.inf, self.high], self.data.dtype))


def _dilated(flags: NDArray, reach: int, axis: int) -> NDArray:
    """Spread True by `reach` both ways, in doubling strides."""
    done = 0
    while done < reach:
        stride = min(done + 1, reach - done)
        flags = flags | np.roll(flags, stride, axis) | np.roll(flags, -stride, axis)
        done += stride
    return flags
