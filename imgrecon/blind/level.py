"""Alternating minimisation over the image and the kernel, at one scale.

The two blocks are coupled by the residual k∗x − b. The image has an ℓ0 penalty on its gradient, and
the kernel is fitted at the image's strongest edges. Each block's metric is its Hessian, a
convolution.

TV would not do as the image's prior: blur does not raise it, so the best fit would be no blur. Blur
does raise the number of non-zero gradients.
"""

import math
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from imgrecon.blind.canvas import SINGLE, Canvas, parts
from imgrecon.blind.support import pruned
from imgrecon.splitting import Block, BlockForwardBackward, Metric
from imgrecon.transforms import Field, aligned_zeros, round_up
from imgrecon_kernels import blind
from imgrecon_kernels.lanes import LANES

_FIRST_RIDGE = 0.03  # of the smooth image that a level starts from
_WEAKEST_EDGE = 1e-5  # a squared gradient magnitude
_EDGE_GROWTH = 1.1  # each iteration selects this many times more edges
_SWEEPS = 10
_BARRIER = 100  # times the edges' energy: a gradient that holds entries off the support at 0


class Settings(NamedTuple):
    """The parameters of the alternating minimisation at one scale."""

    iterations: int
    l0_weight: float
    """The penalty for each non-zero gradient, in the last iteration."""
    continuation: float
    """The ratio of the first iteration's ℓ0 weight to the last's."""
    edges: float
    """How many edges of each direction enter the kernel's fit, for each pixel of its side."""
    ridge: float
    """The kernel's ℓ2 weight, as a share of the edges' energy. It preserves a long faint trail."""
    debiasing: float
    """How much of the data the unselected edges may explain, from 0 to 1. At 0 the selected ones
    must explain all, which drives the kernel away from a point; at 1 the fit is unbiased."""
    cutoff: float
    """The eigenvalue of LᵀL above which the fit down-weights frequencies, since they are noisy."""
    axial_damping: float
    """How much the fit down-weights vertical and horizontal lines. Thin ones suggest that there is
    no blur across them, which would add a false straight tail to the kernel."""
    l1_weight: float
    """On the kernel, as a share of the strongest correlation."""
    min_entry: float
    min_component: float
    """`min_entry` and `min_component` are the thresholds of `pruned`."""
    thresholds: tuple[float, ...] = tuple(np.geomspace(0.03, 5e-4, 4).tolist())
    """Hard thresholds on the squared gradient. They fall, so the strongest edges enter first."""


def alternate(
    canvas: Canvas, psf: NDArray, settings: Settings, within: NDArray | bool = True
) -> NDArray:
    """The kernel, a square of odd side, after the iterations. `within` limits its support."""
    image, kernel = _Image(canvas, settings), _Kernel(canvas, settings, within)
    method = BlockForwardBackward(
        Block(image.gradient, metric=image.metric), Block(kernel.gradient, metric=kernel.metric)
    )
    start = method.start((canvas.tikhonov_solution(psf, _FIRST_RIDGE), psf))
    return next(islice(method.iterates(start), settings.iterations - 1, None)).x[1]


class _Image:
    """The first block, held as its spectrum."""

    def __init__(self, canvas: Canvas, settings: Settings) -> None:
        self._canvas, self._thresholds = canvas, settings.thresholds
        self._l0_weights = np.geomspace(
            settings.continuation * settings.l0_weight, settings.l0_weight, settings.iterations
        )
        self._edges = canvas.transform.pixels(canvas.count)
        self._rows = aligned_zeros((2, canvas.transform.padded[2]), SINGLE)

    def gradient(self, x: NDArray, psf: NDArray) -> NDArray:
        canvas = self._canvas
        gradient = canvas.times(canvas.data, canvas.response, adjoint=True)
        np.subtract(parts(x) * canvas.power, parts(gradient), out=parts(gradient))
        return gradient

    def metric(self, step: float, x: NDArray, psf: NDArray) -> Metric:
        """KᵀK. Its prox is half-quadratic splitting: hard thresholds and exact solves."""
        canvas, l0_weight = self._canvas, self._l0_weights[int(step) - 1]
        transform, field = canvas.transform, canvas.field
        canvas.use(psf)

        def prox(anchor: NDArray) -> NDArray:
            field.spectrum[...] = x
            for least in self._thresholds:
                transform.inverse(field)
                blind.threshold_gradients(
                    self._edges, field.pixels, self._rows, transform.grid[2], least
                )
                transform.forward(Field(self._edges, field.spectrum))
                blind.quadratic_step(
                    field.spectrum, anchor, canvas.power, canvas.laplacian, l0_weight / least
                )
            moved = field.spectrum.copy()
            canvas.impute(moved)
            return moved

        return Metric(lambda g: (parts(g) / canvas.power).reshape(g.shape), prox)


class _Kernel:
    """The second block. `metric` selects the edges, and `gradient` then uses them."""

    def __init__(self, canvas: Canvas, settings: Settings, within: NDArray | bool) -> None:
        self._canvas, self._recipe, self._within = canvas, settings, within
        self._edges = canvas.transform.field(3 * canvas.count)
        self._frequency_weights = 1 / (
            (1 + canvas.laplacian / settings.cutoff) * (1 + settings.axial_damping * canvas.axial)
        )

    def metric(self, step: float, x: NDArray, psf: NDArray) -> Metric:
        """The autocorrelation of the selected edges, plus the ridge.

        It has no cheap inverse on the kernel's support, and the step needs none: `solve` stores the
        gradient, and `prox` minimises the quadratic model with that gradient at the old kernel.
        """
        canvas, settings, side = self._canvas, self._recipe, len(psf)
        self._choose_edges(x, settings.edges * side * _EDGE_GROWTH ** (step - 1))
        gradients = self._edges.spectrum[: 2 * canvas.count]
        self._gram = self._lags(canvas.times(gradients, gradients, adjoint=True), side - 1)
        energy = self._gram[side - 1, side - 1]
        self._ridge = settings.ridge * energy
        stride = round_up(side, LANES)
        hessian = np.zeros((2 * side - 1, side + stride), SINGLE)
        hessian[:, : 2 * side - 1] = self._gram
        hessian[side - 1, side - 1] += self._ridge
        slope = np.zeros((side, stride), SINGLE)

        def solve(gradient: NDArray) -> NDArray:
            slope[:, :side] = np.where(self._within, gradient, _BARRIER * energy)
            return np.zeros_like(gradient)

        def prox(moved: NDArray) -> NDArray:
            if energy > 0:
                blind.nonnegative_sweeps(moved, slope, hessian, _SWEEPS)
            moved *= self._within
            return pruned(moved, settings.min_entry, settings.min_component) if moved.any() else psf

        return Metric(solve, prox)

    def gradient(self, x: NDArray, psf: NDArray) -> NDArray:
        """The selected edges' correlation with the residual's gradient, plus the penalties."""
        canvas, settings, side = self._canvas, self._recipe, len(psf)
        target = canvas.data
        if settings.debiasing:
            target = target - settings.debiasing * canvas.times(x, canvas.response)
        divergence = self._edges.spectrum[2 * canvas.count :]
        seen = self._lags(canvas.times(target, divergence, adjoint=True), side // 2)
        shape = (fft.next_fast_len(2 * side - 1, True),) * 2
        explained = fft.irfft2(fft.rfft2(self._gram, shape) * fft.rfft2(psf, shape), shape)
        explained = explained[side - 1 : 2 * side - 1, side - 1 : 2 * side - 1]
        gradient = (1 - settings.debiasing) * explained - seen
        return gradient + self._ridge * psf + settings.l1_weight * (explained - gradient).max()

    def _choose_edges(self, x: NDArray, count: float) -> None:
        """Select edges by one threshold, so low that each of four directions has `count`.

        Only strong edges are used, because smooth shading and fine texture mislead the fit.
        """
        canvas = self._canvas
        image, counts = canvas.pixels(x), np.zeros((4, blind.BINS), np.int64)
        blind.count_edges(counts, image, canvas.trusted)
        at_least = 2 * counts[:, ::-1].cumsum(axis=1).min(axis=0)
        last_bin = max(blind.BINS - 1 - np.searchsorted(at_least, math.ceil(count)), 0)
        least = float(np.int32(last_bin << blind.BIN_SHIFT).view(SINGLE))
        blind.chosen_edges(self._edges.pixels, image, canvas.trusted, max(least, _WEAKEST_EDGE))
        canvas.transform.forward(self._edges)

    def _lags(self, spectrum: NDArray, reach: int) -> NDArray:
        parts(spectrum)[...] *= self._frequency_weights
        return self._canvas.lags(spectrum, reach)
