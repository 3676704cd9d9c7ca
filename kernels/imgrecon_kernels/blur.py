"""Direct convolution with its exact adjoint; a separable PSF is one call for each axis."""

import numpy as np
from numpy.typing import NDArray

from imgrecon_kernels.jit import kernel


def convolve(x: NDArray, taps: NDArray) -> NDArray:
    """The valid part of the convolution of two 3-D arrays."""
    shape = [n - k + 1 for n, k in zip(x.shape, taps.shape, strict=True)]
    out = np.zeros(shape, x.dtype)
    _accumulate(np.require(x, requirements=["C", "W"]), _flipped(taps, x.dtype), out, False)
    return out


def convolve_adjoint(y: NDArray, taps: NDArray) -> NDArray:
    """The adjoint of `convolve`: the full correlation."""
    shape = [n + k - 1 for n, k in zip(y.shape, taps.shape, strict=True)]
    out = np.zeros(shape, y.dtype)
    _accumulate(out, _flipped(taps, y.dtype), np.require(y, requirements=["C", "W"]), True)
    return out


def _flipped(taps: NDArray, dtype: np.dtype) -> NDArray:
    return np.array(taps[::-1, ::-1, ::-1], dtype, order="C")


@kernel
def _accumulate(scene: NDArray, taps: NDArray, frame: NDArray, adjoint: bool) -> None:
    """Walk the same pairs of rows in either direction, so that the adjoint is exact."""
    depth, height, width = frame.shape
    for z in range(depth):
        for y in range(height):
            for k in range(taps.shape[0]):
                for j in range(taps.shape[1]):
                    for i in range(taps.shape[2]):
                        tap = taps[k, j, i]
                        if tap == 0:
                            continue
                        source, target = scene[z + k, y + j, i:], frame[z, y]
                        if adjoint:
                            source, target = target, source
                        for x in range(width):
                            target[x] += tap * source[x]
