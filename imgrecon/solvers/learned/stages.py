"""The network's stages. Each looks at the data through the PSF, and corrects the scene."""

import math

import numpy as np
from numpy.typing import NDArray

from imgrecon.common.threads import ThreadPool
from imgrecon.solvers.learned.start import Start
from imgrecon.solvers.learned.weights import Stage, stages
from imgrecon.transforms import (
    Field,
    aligned_zeros,
    briefly,
    for_both_parts,
    fourier,
    recycled_zeros,
    round_up,
)
from imgrecon_kernels import network, spectra
from imgrecon_kernels.network import BLOCK

# These are part of the network's definition. To change one, train it again.
RIDGE = 0.3
"""An inverse of strength t is H̄/(|H|² + t·α·(Λ + this))."""
DETAIL_GAIN, DETAIL_FROM = 0.3, 0.4
"""The scene's detail is its filter by gain·Λ/(Λ + from)."""
LEVEL_STRENGTHS, ALPHA_PER_VARIANCE = (0.5, 30.0), 11.0
"""The levels of noise are σ, as α implies it, and what inverses of these strengths make of it."""
GATE_SLOPE = 2.0
"""A gate y multiplies the state by 1 + u/(1 + |u|), where u is this times y over a threshold."""

Window = tuple[int, int, int, int]
"""Top, left, height and width."""
_SINGLE = np.dtype(np.float32)
_ABSOLUTE, _RECTIFIED = -1.0, 0.0  # the slopes of the two activations below zero


def correction(start: Start, window: Window, pool: ThreadPool) -> NDArray:
    """What to add to the scene, of one channel or three. The network sees only the `window`."""
    with briefly():
        views = _Views(start, pool)
        maps = FeatureMaps(stages(len(start.scene))[0], window, pool)
        levels, change = views.noise_levels(), np.zeros_like(start.scene)
        for stage in stages(len(start.scene)):
            seen = views(change, stage.strengths)
            maps.correct(stage, levels, seen.reshape(-1, *seen.shape[-2:]), change)
            for share, inverse in zip(stage.shares, views.inside(seen[1:]), strict=True):
                inverse *= share
                change += inverse
    return change


class _Views:
    """The scene's detail, and two regularised inverses of its residual."""

    def __init__(self, start: Start, pool: ThreadPool) -> None:
        self._start, channels = start, len(start.scene)
        self._transform = transform = fourier((1, *start.scene.shape[1:]), _SINGLE, pool)
        transform.reserve(5 * channels)
        self._pixels = transform.pixels(3, channels)
        self._spectrum, self._filtered = transform.spectrum(channels), transform.spectrum(channels)
        self._response = transform.shared_response(start.psf)
        laplacian = transform.laplacian((1.0, 1.0, 1.0))
        self._prior = laplacian + RIDGE
        detail = for_both_parts(DETAIL_GAIN * laplacian / (laplacian + DETAIL_FROM))
        self._detail = detail.reshape(transform.spectrum_shape)

    def inside(self, pixels: NDArray) -> NDArray:
        return self._transform.inside(pixels)[..., 0, :, :]

    def noise_levels(self) -> NDArray:
        real, alpha = ~self._transform.padding(), self._start.alpha
        gain = spectra.power(self._response, 1.0).reshape(len(self._response), -1).mean(0)[real]
        prior = self._prior.ravel()[real]
        gains = [np.mean(gain / np.square(gain + t * alpha * prior)) for t in LEVEL_STRENGTHS]
        return np.sqrt(alpha / ALPHA_PER_VARIANCE * np.array([1, *gains]), dtype=_SINGLE)

    def __call__(self, change: NDArray, strengths: NDArray) -> NDArray:
        """For the start plus `change`, as padded planes (view, channel, 1, height, width)."""
        start, transform, spectrum = self._start, self._transform, self._spectrum
        detail, work, _ = self._pixels
        np.add(start.scene, change, out=self.inside(work))
        transform.forward(Field(work, spectrum))
        np.multiply(spectrum, self._detail, out=self._filtered)
        transform.inverse(Field(detail, self._filtered))

        transform.multiply(spectrum, spectrum, self._response)
        transform.inverse(Field(work, spectrum))
        residual = np.subtract(start.data, self.inside(work), out=self.inside(work))
        residual *= start.precision
        transform.forward(Field(work, spectrum))
        for strength, out in zip(strengths.tolist(), self._pixels[1:], strict=True):
            for channel, (own, filtered) in enumerate(zip(spectrum, self._filtered, strict=True)):
                response = self._response[channel % len(self._response)]
                spectra.tikhonov(filtered, own, response, self._prior, strength * start.alpha)
            transform.inverse(Field(out, self._filtered))
        return self._pixels


class FeatureMaps:
    """Their state passes from one stage to the next."""

    def __init__(self, stage: Stage, window: Window, pool: ThreadPool) -> None:
        self._window, self._pool = window, pool
        self._size = rows, columns = math.ceil(window[2] / 2), math.ceil(window[3] / 2)
        # One more row is for the last vector of a cell, which may overhang.
        shape = round_up(rows, BLOCK) + 3, round_up(columns, BLOCK * network.RUN) + 2
        inputs, width = stage.first.shape[3], stage.inner.shape[3]
        self._maps = [
            recycled_zeros(math.prod(shape) * channels, _SINGLE).reshape(*shape, channels)
            for channels in (inputs, width, width, width)
        ]
        self._scratch = aligned_zeros((pool.size, network.SCRATCH), _SINGLE)

    def correct(self, stage: Stage, levels: NDArray, views: NDArray, change: NDArray) -> None:
        inputs, state, first, second = self._maps
        run, rows, nowhere, width = self._pool.run, self._size[0], state[:0], state.shape[2]
        (early, late), slopes = stage.biases @ levels, GATE_SLOPE / (stage.thresholds @ levels)
        run(network.exchange, rows, views, self._window, inputs, True)
        for layer in (
            (inputs, stage.first, width, state, network.ADD, early, first, _ABSOLUTE),
            (first, stage.inner, width, nowhere, network.SET, late, second, _RECTIFIED),
            (second, stage.outer, width, state, network.GATE, slopes, nowhere, _RECTIFIED),
            (state, stage.last, 4 * len(change), first, network.SET, late, nowhere, _RECTIFIED),
        ):
            run(network.layer, math.ceil(rows / BLOCK), self._size, *layer, scratch=self._scratch)
        run(network.exchange, rows, change, self._window, first, False)
