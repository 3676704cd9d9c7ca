"""Image and kernel as two blocks, at one scale.

Both are coupled by the residual m·(k∗x − b), with m = 0 outside the frame and on untrusted pixels.
Each block's metric is its Hessian with m left out, which bounds the true one and is a convolution.
"""

from itertools import islice

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from imgrecon.blind.crops import Crops
from imgrecon.common.threads import SERIAL
from imgrecon.model.problem import Problem
from imgrecon.solvers.fill import fill_grid
from imgrecon.splitting import Block, BlockForwardBackward, Metric
from imgrecon.transforms import (
    Field,
    aligned_zeros,
    fast_length,
    for_both_parts,
    fourier,
    round_up,
)
from imgrecon_kernels import blind
from imgrecon_kernels.lanes import LANES

_SINGLE = np.dtype(np.float32)
_DAMPING = 1e-3  # keeps the image's metric positive where the blur has a zero
# Squared lengths under which a gradient counts as none: edges are admitted strongest first.
_THRESHOLDS = 0.25**2 / 2.0 ** np.arange(10)
# The kernel is fitted on gradients, but no longer more so above this eigenvalue of LᵀL,
# where the noise is.
_KNEE = 1 / 3
_SWEEPS = 10
_FAINT = 0.08  # of the typical entry
_ISLAND = 0.1  # of the heaviest connected piece


class Level:
    """The image block is held as its spectrum, and the kernel as a square of odd side."""

    def __init__(self, crops: Crops, side: int) -> None:
        count, height, width = crops.values.shape
        grid = (1, fast_length(height + side), fast_length(width + side))
        self._transform = transform = fourier(grid, _SINGLE, SERIAL)
        self._field, self._edges = transform.field(count), transform.pixels(count)
        self._rows = aligned_zeros((2, transform.padded[2]), _SINGLE)
        self._data, self._trusted = transform.pixels(count), transform.pixels(count)
        self._trusted[:, 0, :height, :width] = crops.trusted
        blank = np.ones((1, 1, 1, 1))
        fill_grid(Problem(crops.values[:, None], blank, "unknown"), transform.inside(self._data))
        self._rough = transform.laplacian((1.0, 1.0, 1.0))
        self._emphasis = for_both_parts(self._rough / (self._rough + _KNEE))
        self._side = side

    def alternate(self, psf: NDArray, prices: NDArray) -> NDArray:
        """The kernel after one round for each of `prices`, the cost of a non-zero gradient."""
        self._prices = prices
        self._field.pixels[...] = self._data
        self._transform.forward(self._field)
        start = self._field.spectrum.copy()
        image = Block(self._image_gradient, metric=self._image_metric)
        kernel = Block(self._kernel_gradient, metric=self._kernel_metric)
        # The first image only settles the scene outside the frame, so the kernel waits for it.
        waiting = Block(lambda x, k: np.zeros_like(k))
        for second, rounds in ((waiting, 1), (kernel, len(prices))):
            method = BlockForwardBackward(image, second)
            for state in islice(method.iterates(method.start((start, psf))), rounds):
                start, psf = state.x
        return psf

    def _image_metric(self, step: float, x: NDArray, psf: NDArray) -> Metric:
        """KᵀK. Its prox alternates hard thresholds with exact solves, ever more tightly tied."""
        transform, field = self._transform, self._field
        self._response = transform.response(psf[None, None])
        parts = np.square(self._response).reshape(-1, 2, LANES)
        power = parts[:, 0] + parts[:, 1] + _DAMPING
        price = self._prices[int(step) - 1]

        def prox(anchor: NDArray) -> NDArray:
            field.spectrum[...] = x
            for least in _THRESHOLDS:
                transform.inverse(field)
                blind.strong_edges(self._edges, field.pixels, self._rows, transform.grid[2], least)
                transform.forward(Field(self._edges, field.spectrum))
                blind.blend(field.spectrum, anchor, power, self._rough, price / least)
            return field.spectrum.copy()

        return Metric(lambda g: g / for_both_parts(power).reshape(g.shape[1:]), prox)

    def _image_gradient(self, x: NDArray, psf: NDArray) -> NDArray:
        gradient = np.empty_like(x)
        self._transform.multiply(gradient, self._residual(x), self._response, adjoint=True)
        return gradient

    def _kernel_metric(self, step: float, x: NDArray, psf: NDArray) -> Metric:
        """The autocorrelation of the image's edges.

        It has no cheap inverse on the kernel's support, and the step needs none: `solve` keeps the
        gradient, and `prox` minimises the quadratic model that has this slope at the old kernel.
        """
        side = self._side
        self._weighted = x * self._emphasis.reshape(x.shape[1:])
        stride = round_up(side, LANES)
        gram = np.zeros((2 * side - 1, side + stride), _SINGLE)
        gram[:, : 2 * side - 1] = self._correlation(x, side - 1)
        slope = np.zeros((side, stride), _SINGLE)

        def solve(gradient: NDArray) -> NDArray:
            slope[:, :side] = gradient
            return np.zeros_like(gradient)

        def prox(moved: NDArray) -> NDArray:
            if gram[side - 1, side - 1] > 0:
                blind.nonnegative_sweeps(moved, slope, gram, _SWEEPS)
            return _pruned(moved) if moved.any() else psf

        return Metric(solve, prox)

    def _kernel_gradient(self, x: NDArray, psf: NDArray) -> NDArray:
        return self._correlation(self._residual(x), self._side // 2)

    def _residual(self, x: NDArray) -> NDArray:
        """The spectrum of m·(k∗x − b), in scratch."""
        pixels, spectrum = self._field
        self._transform.multiply(spectrum, x, self._response)
        self._transform.inverse(self._field)
        pixels -= self._data
        pixels *= self._trusted
        self._transform.forward(self._field)
        return spectrum

    def _correlation(self, spectrum: NDArray, reach: int) -> NDArray:
        """With the image's edges, summed over the crops, for shifts up to `reach`."""
        products = self._field.spectrum
        self._transform.multiply(products, spectrum, self._weighted, adjoint=True)
        for other in products[1:]:
            products[0] += other
        self._transform.inverse(Field(self._field.pixels[:1], products[:1]))
        shifts, (_, height, width) = np.arange(-reach, reach + 1), self._transform.grid
        return self._field.pixels[0, 0][shifts % height][:, shifts % width]


def _pruned(psf: NDArray) -> NDArray:
    """Sum 1, without faint neighbourhoods and light islands: a trail outlives a speck."""
    padded = np.zeros((len(psf) + 2,) * 2, _SINGLE)
    padded[1:-1, 1:-1] = psf
    rows = padded[:-2] + 3 * padded[1:-1] + padded[2:]
    smooth = rows[:, :-2] + 3 * rows[:, 1:-1] + rows[:, 2:]
    kept = psf * (smooth >= _FAINT * np.square(smooth).sum() / smooth.sum())
    # Left alone, a speck draws an echo into the image, which then feeds the speck.
    pieces = ndimage.label(kept, np.ones((3, 3), bool))[0]
    masses = np.bincount(pieces.ravel(), kept.ravel())
    kept *= (masses >= _ISLAND * masses.max())[pieces]
    return kept / kept.sum()
