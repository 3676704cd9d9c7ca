"""Periodic operators in NumPy and SciPy, and the ADMM that is built on them."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from benchmarks.compare.solver import stepwise
from benchmarks.problems import Problem

# The penalty is rho·weight.
ADMM_GRID = {
    "rho": [round(2 ** (k / 2), 2) for k in range(2, 17)],
    "relax": [1.0, 1.5, 1.7, 1.8, 1.9, 1.95],
    "start": ["zero", "blurred"],
}


def gradient(x: NDArray, out: NDArray) -> NDArray:
    """Wrapped forward differences; `out` is contiguous, of shape (2, *x.shape)."""
    np.subtract(x[1:], x[:-1], out=out[0, :-1])
    np.subtract(x[0], x[-1], out=out[0, -1])
    # One contiguous pass, of which only the last column needs mending.
    flat = x.ravel()
    np.subtract(flat[1:], flat[:-1], out=out[1].ravel()[:-1])
    np.subtract(x[:, 0], x[:, -1], out=out[1, :, -1])
    return out


def gradient_adjoint(y: NDArray, out: NDArray) -> NDArray:
    flat = y[1].ravel()
    np.subtract(flat[:-1], flat[1:], out=out.ravel()[1:])
    np.subtract(y[1, :, -1], y[1, :, 0], out=out[:, 0])
    out -= y[0]
    out[1:] += y[0, :-1]
    out[0] += y[0, -1]
    return out


def normal_equations(problem: Problem, workers: int) -> tuple[NDArray, NDArray, NDArray]:
    """The spectra of KᵀK, LᵀL and Kᵀb."""
    b, kernel = problem.blurred, problem.psf
    rows, columns = (
        (np.arange(side) - side // 2) % length
        for side, length in zip(kernel.shape, b.shape, strict=True)
    )
    centred = np.zeros_like(b)
    np.add.at(centred, (rows[:, None], columns), kernel)
    blur = fft.rfft2(centred, workers=workers)
    down, across = (
        (2 - 2 * np.cos(2 * np.pi * frequencies)).astype(b.dtype)
        for frequencies in (fft.fftfreq(b.shape[0]), fft.rfftfreq(b.shape[1]))
    )
    adjoint_data = fft.rfft2(b, workers=workers)
    adjoint_data *= blur.conj()
    return np.square(blur.real) + np.square(blur.imag), down[:, None] + across, adjoint_data


@stepwise(grid=ADMM_GRID)
def admm(
    problem: Problem, workers: int, rho: float, relax: float, start: str
) -> Iterator[NDArray | None]:
    """Over-relaxed ADMM on the split z = Lx: two transforms a step, all else in place.

    It keeps v = z + u, from which the scaled dual u is the projection onto discs of radius 1/rho.
    """
    b = problem.blurred
    gram, laplacian, fixed = normal_equations(problem, workers)
    penalty = rho * problem.weight
    inverse = 1 / (gram + penalty * laplacian)
    fixed *= inverse
    # Complex, since NumPy would otherwise convert it in each product.
    gain = (penalty * inverse).astype(fixed.dtype)
    v, z, work = np.zeros((3, 2, *b.shape), b.dtype)
    plane = np.empty_like(b)
    if start == "blurred":
        v[:] = work[:] = gradient(b, z)
    yield None
    at_zero = start == "zero"
    while True:
        if at_zero:
            spectrum, at_zero = fixed, False
        else:
            spectrum = fft.rfft2(gradient_adjoint(work, plane), workers=workers)
            spectrum *= gain
            spectrum += fixed
        x = fft.irfft2(spectrum, b.shape, workers=workers)
        yield x
        gradient(x, work)
        work -= z
        work *= relax
        v += work
        np.square(v, out=work)
        np.add(work[0], work[1], out=plane)
        np.sqrt(plane, out=plane)
        np.maximum(plane, 1 / rho, out=plane)
        np.divide(1 / rho, plane, out=plane)
        np.multiply(v, plane, out=work)  # u
        np.subtract(v, work, out=z)
        np.subtract(z, work, out=work)
