"""One deblurring problem, in the units and axes that the iterations work in."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from imgrecon.model.box import Box
from imgrecon.model.convolution import Convolution
from imgrecon.model.data_terms import ActiveSet, DataTerm, LeastSquares, StepFactors
from imgrecon.model.priors import PRIORS, Prior
from imgrecon.model.varying import VaryingBlur, VaryingConvolution
from imgrecon.transforms import Shape, fast_length
from imgrecon_kernels.gradient import divergence, gradient


def padded_length(length: int, psf_side: int) -> int:
    """The grid's length along one axis under the unknown boundary."""
    return fast_length(length + psf_side - 1)


@dataclass(frozen=True)
class Problem:
    """Minimise Σ wᵢ·f(Kx, data)ᵢ + α·prior(x) within the box, where f is the data term's loss.

    Arrays have the axes (channel, depth, height, width); `psf` may have one channel for all.
    """

    data: NDArray
    """NaN where unobserved."""
    psf: NDArray
    boundary: str
    complete: bool = True
    """Whether every pixel of `data` is observed and below `clipped`, and there are no `weights`."""
    data_term: DataTerm = field(default_factory=LeastSquares)
    prior: Prior = PRIORS["tv"]
    box: Box = field(default_factory=Box)
    clipped: float = math.inf
    """Data from here up only say that Kx is at least as bright; the box is lifted around them."""
    lifted_from: float = math.inf
    """The box is also lifted around data from here up, though they count as they are."""
    scales: tuple[float, float, float] = (1.0, 1.0, 1.0)
    """The factor on the differences along each axis."""
    contrast: float = 1.0
    """The typical range of the values, which sets the steps."""
    active_set: ActiveSet = field(default_factory=ActiveSet)
    """It tunes the step sizes and the stopping rule. The minimiser does not depend on it."""
    varying: VaryingBlur | None = None
    """Where the blur varies, this is K, and `psf` is only its mean."""
    cut_axes: tuple[int, ...] = ()
    """The spatial axes along which both ends of the frame are only a tile's halo."""
    weights: NDArray | None = None
    """Each pixel's w, in (0, 1], with the shape and dtype of `data`. None means 1 everywhere.

    The step sizes assume that a typical pixel's weight is near 1.
    """

    def __post_init__(self) -> None:
        # The kernels read the weights without checking bounds.
        if self.weights is not None and self.weights.shape != self.data.shape:
            raise ValueError(f"weights of shape {self.weights.shape} for data of {self.data.shape}")

    @property
    def is_unweighted_least_squares(self) -> bool:
        """Whether a transform can diagonalise the data term's resolvent, holes aside."""
        return self.data_term.has_linear_resolvent and self.weights is None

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

    @cached_property
    def holes(self) -> NDArray | None:
        """Where nothing was observed; None if that is nowhere."""
        return holes if not self.complete and (holes := np.isnan(self.data)).any() else None

    @property
    def wraps(self) -> bool:
        return self.boundary != "reflect"

    @cached_property
    def asymmetric(self) -> bool:
        """Whether the scene is mirrored while the PSF is not symmetric in each axis."""
        if self.wraps:
            return False
        psf = np.pad(self.psf, [(0, 0), *((0, 1 - side % 2) for side in self.psf.shape[1:])])
        slack = 1e-12 * np.abs(psf).max()
        return any(np.abs(psf - np.flip(psf, axis)).max() > slack for axis in (1, 2, 3))

    @cached_property
    def step_factors(self) -> StepFactors:
        return self.data_term.step_factors(self.data)

    @property
    def mean_power(self) -> float:
        """The mean of |H|²: 1 without blur, and about one over the blur's area."""
        return float(np.square(self.psf).sum()) / len(self.psf)

    @property
    def active_scales(self) -> tuple[float, ...]:
        return self.scales if self.grid[0] > 1 else self.scales[1:]

    def convolution(self) -> Convolution:
        edge = "wrap" if self.wraps else "reflect"
        if self.varying is not None:
            return VaryingConvolution(self.varying, self.frame, self.grid, edge)
        return Convolution(self.psf, self.frame, self.grid, edge)

    def gradient(self, x: NDArray) -> NDArray:
        return gradient(x, periodic=self.wraps, scales=self.active_scales)

    def divergence(self, y: NDArray) -> NDArray:
        return divergence(y, periodic=self.wraps, scales=self.active_scales)

    def misfit(self, blurred: NDArray) -> NDArray:
        """Kx − b, unweighted. It is zero at unobserved pixels, and at most zero at clipped ones."""
        difference = blurred + self.data_term.background - self.data
        if not self.complete:
            np.copyto(difference, np.fmin(difference, 0), where=~(self.data < self.clipped))
        return difference

    def misfit_from_dual(self, dual: NDArray, blurred: NDArray) -> NDArray:
        """Estimate Kx − b at the solution from the data's `dual`, which tends to w·(Kx − b).

        Dividing by a small w would amplify the dual's error. So the current Kx, `blurred`,
        supplies the missing fraction 1 − w.
        """
        return dual if self.weights is None else dual + (1 - self.weights) * self.misfit(blurred)

    def framed(self, values: NDArray) -> NDArray:
        """The part of an array on the grid that lies in the frame."""
        depth, height, width = self.frame
        return values[..., :depth, :height, :width]

    def on_grid(self, values: NDArray, fill: float) -> NDArray:
        out = np.full((len(values), *self.grid), fill, values.dtype)
        self.framed(out)[...] = values
        return out

    def ceilings(self) -> NDArray | None:
        """The box's top for each pixel of the grid, or None if it is the same everywhere."""
        level = min(self.lifted_from, math.inf if self.complete else self.clipped)
        if math.inf in (level, self.box.high):
            return None
        clipped = self.on_grid(self.data >= level, False)
        if not clipped.any():
            return None
        return self.box.lifted_around(clipped, self.psf.shape[1:], self.data.dtype)
