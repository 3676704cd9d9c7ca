"""Image and kernel as two blocks, at one scale.

They are coupled by the residual k∗x − b. The image pays a price for each non-zero gradient, and the
kernel is fitted at the image's strongest edges. Each block's metric is its Hessian, a convolution.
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
_WEAKEST_EDGE = 1e-5  # a squared length
_EDGE_GROWTH = 1.1  # times as many in each round
_SWEEPS = 10
_BARRIER = 100  # times the energy: a slope that no entry can climb


class Settings(NamedTuple):
    """How boldly a level is solved."""

    iterations: int
    l0_weight: float
    """Of a non-zero gradient, in the last round."""
    continuation: float
    """The first round's price over the last's."""
    edges: float
    """How many of each direction enter the kernel's fit, for each pixel of its side."""
    ridge: float
    """On the kernel, as a share of the edges' energy. It spreads mass into a faint trail."""
    debiasing: float
    """How far the edges that were not chosen may explain the data, from 0 to 1. At 0 the kernel
    must explain all, which drives it away from a point; at 1 the fit is unbiased."""
    cutoff: float
    """The eigenvalue of LᵀL above which the fit discounts the gradients, for their noise."""
    axial_damping: float
    """How much less the fit heeds upright and level lines. Thin ones ask for no blur across them,
    and a straight tail along them would give them that."""
    l1_weight: float
    """On the kernel's mass, as a share of the strongest correlation."""
    min_entry: float
    min_component: float
    """Both as for `pruned`."""
    thresholds: tuple[float, ...] = tuple(np.geomspace(0.03, 5e-4, 4).tolist())
    """Squared lengths under which a gradient counts as none: edges are admitted strongest first."""


def alternate(
    canvas: Canvas, psf: NDArray, settings: Settings, within: NDArray | bool = True
) -> NDArray:
    """The kernel, a square of odd side, after the recipe's rounds. It stays `within` a mask."""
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
        """KᵀK. Its prox alternates hard thresholds with exact solves, ever more tightly tied."""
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
    """The second block. `metric` chooses the edges, with which `gradient` then works."""

    def __init__(self, canvas: Canvas, settings: Settings, within: NDArray | bool) -> None:
        self._canvas, self._recipe, self._within = canvas, settings, within
        self._edges = canvas.transform.field(3 * canvas.count)
        self._frequency_weights = 1 / (
            (1 + canvas.laplacian / settings.cutoff) * (1 + settings.axial_damping * canvas.axial)
        )

    def metric(self, step: float, x: NDArray, psf: NDArray) -> Metric:
        """The autocorrelation of the chosen edges, plus the ridge.

        It has no cheap inverse on the kernel's support, and the step needs none: `solve` keeps the
        gradient, and `prox` minimises the quadratic model that has this slope at the old kernel.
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
        """The correlation of the chosen edges with the residual's gradient, and the penalties."""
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
        """One threshold for all, so low that each of four directions has `count` edges."""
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
