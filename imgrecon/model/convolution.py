"""The blur K as a linear operator on pixels, for every boundary, with its exact adjoint."""

from functools import reduce

import numpy as np
from numpy.typing import NDArray

from imgrecon.common.threads import SERIAL
from imgrecon.transforms import Shape, fast_length, fourier
from imgrecon_kernels.blur import convolve, convolve_adjoint

_MOST_TAPS = 128  # beyond this, the FFT is faster than the direct sum


class Convolution:
    """Maps arrays (channel, *grid) to (channel, *frame): extend the scene, keep the valid part.

    `edge` is "wrap", "reflect" or "nearest", and says how the scene goes on beyond the grid.
    """

    def __init__(self, psf: NDArray, frame: Shape, grid: Shape, edge: str) -> None:
        self._psf, self._frame, self._grid, self._edge = psf, frame, grid, edge
        self._factors = [separable_factors(kernel) for kernel in psf]
        self._before = [side - 1 - side // 2 for side in psf.shape[1:]]
        sizes = zip(frame, grid, psf.shape[1:], self._before, strict=True)
        self._sources = [folded(np.arange(n + k - 1) - shift, g, edge) for n, g, k, shift in sizes]

    def __call__(self, x: NDArray) -> NDArray:
        for axis, sources in enumerate(self._sources, 1):
            if len(sources) != x.shape[axis] or self._psf.shape[axis] > 1:
                x = x.take(sources, axis)
        return self._each_channel(x, adjoint=False)

    def adjoint(self, y: NDArray) -> NDArray:
        y = self._each_channel(y, adjoint=True)
        for axis, sources in enumerate(self._sources, 1):
            if len(sources) == self._grid[axis - 1] and self._psf.shape[axis] == 1:
                continue
            first, length = self._before[axis - 1], self._frame[axis - 1]
            out = np.zeros((*y.shape[:axis], self._grid[axis - 1], *y.shape[axis + 1 :]), y.dtype)
            target, source = out.swapaxes(0, axis), y.swapaxes(0, axis)
            target[:length] = source[first : first + length]
            for place in (*range(first), *range(first + length, len(sources))):
                target[sources[place]] += source[place]
            y = out
        return y

    def norm_squared(self) -> float:
        """Schur's bound on ‖K‖². An asymmetric PSF on a mirrored scene takes it above 1."""
        # Away from the edges all columns of K have the same sum, so a small frame shows them all.
        cut = np.maximum(np.subtract(self._frame, 2 * np.array(self._psf.shape[1:]) + 1), 0)
        frame, grid = (tuple((shape - cut).tolist()) for shape in (self._frame, self._grid))
        size = Convolution(np.abs(self._psf), frame, grid, self._edge)
        columns = size.adjoint(np.ones((len(self._psf), *frame))).max()
        return float(columns * np.abs(self._psf).sum(axis=(1, 2, 3)).max())

    def _each_channel(self, values: NDArray, adjoint: bool) -> NDArray:
        planes = []
        for channel, plane in enumerate(values):
            for taps in self._factors[channel % len(self._factors)]:
                plane = plane_blurred(plane, taps, adjoint)
            planes.append(plane)
        return np.stack(planes)


def plane_blurred(plane: NDArray, taps: NDArray, adjoint: bool) -> NDArray:
    """The valid part of the convolution of two 3-D arrays, or its adjoint."""
    if np.count_nonzero(taps) > _MOST_TAPS:
        return _by_fft(plane, taps, adjoint)
    return (convolve_adjoint if adjoint else convolve)(plane, taps)


def separable_factors(kernel: NDArray, slack: float = 1e-13) -> list[NDArray]:
    """One factor for each axis if the kernel is separable, as a Gaussian is; else the kernel.

    Their product may differ from the kernel by the share `slack` of its mass.
    """
    total = kernel.sum()
    profiles = [kernel.sum(others, keepdims=True) for others in ((1, 2), (0, 2), (0, 1))]
    factors = [profiles[0] / total, profiles[1] / total, profiles[2]]
    if np.abs(reduce(np.multiply, factors) - kernel).sum() > slack * np.abs(kernel).sum():
        return [kernel]
    return [factor for factor in factors[:2] if factor.size > 1] + factors[2:]


def folded(places: NDArray, length: int, edge: str) -> NDArray:
    """The pixel that each place repeats, where the scene goes on by `edge`."""
    if edge == "wrap":
        return places % length
    if edge == "nearest":
        return places.clip(0, length - 1)
    places = places % (2 * length)
    return np.minimum(places, 2 * length - 1 - places)


def _by_fft(plane: NDArray, taps: NDArray, adjoint: bool) -> NDArray:
    growth = np.array(taps.shape) - 1
    scene = plane.shape + growth if adjoint else np.array(plane.shape)
    whole = tuple(slice(n) for n in scene)
    valid = tuple(
        slice(g - k // 2, n - k // 2) for g, k, n in zip(growth, taps.shape, scene, strict=True)
    )
    transform = fourier(tuple(fast_length(int(n)) for n in scene), plane.dtype, SERIAL)
    field = transform.field(1)
    field.pixels[0][valid if adjoint else whole] = plane
    transform.forward(field)
    transform.multiply(field.spectrum, field.spectrum, transform.response(taps[None]), adjoint)
    transform.inverse(field)
    return field.pixels[0][whole if adjoint else valid]
