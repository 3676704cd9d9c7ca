"""Direct convolution with its exact adjoint; a separable PSF is one call for each axis."""

import numpy as np
from numpy.typing import NDArray

from imgrecon_kernels.jit import kernel
from imgrecon_kernels.lanes import LANES, address, load, repeat, store

_STRIP = 4 * LANES


def convolve(x: NDArray, taps: NDArray) -> NDArray:
    """The valid part of the convolution of two 3-D arrays."""
    out = np.empty([n - k + 1 for n, k in zip(x.shape, taps.shape, strict=True)], x.dtype)
    flipped = taps[::-1, ::-1, ::-1]
    z, y, across = np.nonzero(flipped)
    offsets, weights = (z * x.shape[1] + y) * x.shape[2] + across, flipped[z, y, across]
    _correlate(np.require(x, requirements=["C", "W"]), offsets, weights.astype(x.dtype), out)
    return out


def convolve_adjoint(y: NDArray, taps: NDArray) -> NDArray:
    """The adjoint of `convolve`: the full correlation."""
    sizes = list(zip(y.shape, taps.shape, strict=True))
    padded = np.zeros([n + 2 * (k - 1) for n, k in sizes], y.dtype)
    padded[tuple(slice(k - 1, k - 1 + n) for n, k in sizes)] = y
    return convolve(padded, taps[::-1, ::-1, ::-1])


@kernel
def _correlate(scene: NDArray, offsets: NDArray, weights: NDArray, frame: NDArray) -> None:
    """The sums for a strip of a row stay in registers. The last strip overlaps the one before."""
    source, target, (depth, height, width) = address(scene), address(frame), frame.shape
    for row in range(depth * height):
        start = (row // height * scene.shape[1] + row % height) * scene.shape[2]
        for x in range(width if width < _STRIP else 0):
            summed = 0.0
            for tap in range(len(offsets)):
                summed += weights[tap] * source[start + x + offsets[tap]]
            target[row * width + x] = summed
        for first in range(0, width if width >= _STRIP else 0, _STRIP):
            x = min(first, width - _STRIP)
            a = b = c = d = repeat(source, 0.0)
            for tap in range(len(offsets)):
                at, weight = start + x + offsets[tap], weights[tap]
                a, b = a + weight * load(source, at), b + weight * load(source, at + LANES)
                at += 2 * LANES
                c, d = c + weight * load(source, at), d + weight * load(source, at + LANES)
            for index, sums in enumerate((a, b, c, d)):
                store(target, row * width + x + index * LANES, sums)
