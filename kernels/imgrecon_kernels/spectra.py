"""Plain passes over complex spectra, whose layout `primal` describes."""

import numpy as np
from numpy.typing import NDArray

from imgrecon_kernels.jit import kernel
from imgrecon_kernels.lanes import LANES, address, load, store


@kernel
def multiply(out: NDArray, spectrum: NDArray, response: NDArray, sign: float) -> None:
    """out ← spectrum·response for complex spectra; a `sign` of −1 conjugates the response."""
    target, a, b = address(out), address(spectrum), address(response)
    size = spectrum[0].size
    for channel in range(len(spectrum)):
        own = channel * size if len(response) > 1 else 0
        for i in range(0, size, 2 * LANES):
            at = channel * size + i
            ar, ai = load(a, at), load(a, at + LANES)
            br, bi = load(b, own + i), sign * load(b, own + i + LANES)
            store(target, at, ar * br - ai * bi)
            store(target, at + LANES, ar * bi + ai * br)


def power(spectrum: NDArray, scale: float) -> NDArray:
    """scale·|spectrum|², as a flat real multiplier."""
    _power(spectrum, scale, out := np.empty(spectrum.size // 2, spectrum.dtype))
    return out


@kernel
def _power(spectrum: NDArray, scale: float, out: NDArray) -> None:
    source, target = address(spectrum), address(out)
    for i in range(0, out.size, LANES):
        real, imag = load(source, 2 * i), load(source, 2 * i + LANES)
        store(target, i, scale * (real * real + imag * imag))


@kernel
def tikhonov(
    out: NDArray, spectrum: NDArray, response: NDArray, laplacian: NDArray, weight: float
) -> None:
    """out ← H̄·spectrum/(|H|² + weight·Λ), for one channel."""
    target, b, h, eigenvalues = (
        address(out),
        address(spectrum),
        address(response),
        address(laplacian),
    )
    for i in range(0, out.size, 2 * LANES):
        br, bi, hr, hi = load(b, i), load(b, i + LANES), load(h, i), load(h, i + LANES)
        inverse = 1.0 / (hr * hr + hi * hi + weight * load(eigenvalues, i // 2) + 1e-12)
        store(target, i, inverse * (hr * br + hi * bi))
        store(target, i + LANES, inverse * (hr * bi - hi * br))


@kernel
def repack(runs: NDArray, pairs: NDArray, to_runs: bool) -> None:
    """Copy between one channel's runs of LANES and NumPy's (real, imaginary) pairs, both flat."""
    for first in range(0, len(pairs), 2 * LANES):
        run, source = runs[first:], pairs[first:]
        for lane in range(min(LANES, len(source) // 2)):
            if to_runs:
                run[lane], run[lane + LANES] = source[2 * lane], source[2 * lane + 1]
            else:
                source[2 * lane], source[2 * lane + 1] = run[lane], run[lane + LANES]
