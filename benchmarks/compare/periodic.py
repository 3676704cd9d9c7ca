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


def spectra(kernel: NDArray, shape: tuple[int, ...], workers: int) -> tuple[NDArray, NDArray]:
    """Those of K and LᵀL."""
    rows, columns = (
        (np.arange(side) - side // 2) % length
        for side, length in zip(kernel.shape, shape, strict=True)
    )
    centred = np.zeros(shape, kernel.dtype)
    np.add.at(centred, (rows[:, None], columns), kernel)
    down, across = (
        (2 - 2 * np.cos(2 * np.pi * frequencies)).astype(kernel.dtype)
        for frequencies in (fft.fftfreq(shape[0]), fft.rfftfreq(shape[1]))
    )
    return fft.rfft2(centred, workers=workers), down[:, None] + across


def normal_equations(problem: Problem, workers: int) -> tuple[NDArray, NDArray, NDArray]:
    """The spectra of KᵀK, LᵀL and Kᵀb."""
    blur, laplacian = spectra(problem.psf, problem.blurred.shape, workers)
    adjoint_data = fft.rfft2(problem.blurred, workers=workers)
    adjoint_data *= blur.conj()
    return np.square(blur.real) + np.square(blur.imag), laplacian, adjoint_data


class Shrinkage:
    """ADMM's split z = Lx, in place.

    It keeps v = z + u, from which the scaled dual u is the projection onto discs of radius 1/rho.
    """

    def __init__(self, blurred: NDArray, rho: float, relax: float, start: str) -> None:
        self._radius, self._relax = 1 / rho, relax
        self._v, self._z, self._work = np.zeros((3, 2, *blurred.shape), blurred.dtype)
        self._plane = np.empty_like(blurred)
        if start == "blurred":
            self._v[:] = self._work[:] = gradient(blurred, self._z)

    def pull(self) -> NDArray:
        """Lᵀ(z − u)."""
        return gradient_adjoint(self._work, self._plane)

    def update(self, x: NDArray) -> None:
        v, z, work, plane = self._v, self._z, self._work, self._plane
        gradient(x, work)
        work -= z
        work *= self._relax
        v += work
        np.square(v, out=work)
        np.add(work[0], work[1], out=plane)
        np.sqrt(plane, out=plane)
        np.maximum(plane, self._radius, out=plane)
        np.divide(self._radius, plane, out=plane)
        np.multiply(v, plane, out=work)  # u
        np.subtract(v, work, out=z)
        np.subtract(z, work, out=work)


@stepwise(grid=ADMM_GRID)
def admm(
    problem: Problem, workers: int, rho: float, relax: float, start: str
) -> Iterator[NDArray | None]:
    """Over-relaxed ADMM on the split z = Lx: two transforms a step, all else in place."""
    b = problem.blurred
    gram, laplacian, fixed = normal_equations(problem, workers)
    penalty = rho * problem.weight
    inverse = 1 / (gram + penalty * laplacian)
    fixed *= inverse
    # Complex, since NumPy would otherwise convert it in each product.
    gain = (penalty * inverse).astype(fixed.dtype)
    prior = Shrinkage(b, rho, relax, start)
    yield None
    at_zero = start == "zero"
    while True:
        if at_zero:
            spectrum, at_zero = fixed, False
        else:
            spectrum = fft.rfft2(prior.pull(), workers=workers)
            spectrum *= gain
            spectrum += fixed
        x = fft.irfft2(spectrum, b.shape, workers=workers)
        yield x
        prior.update(x)
