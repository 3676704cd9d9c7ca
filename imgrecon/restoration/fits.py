"""The three ways in which the data term enters the FBF iteration."""

import math
from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import NDArray

from imgrecon.restoration.fill import fill_grid, without_holes
from imgrecon.restoration.problem import Problem
from imgrecon.restoration.transforms import Cosine, Field, Transform, aligned_zeros, fourier
from imgrecon_kernels import duals, primal


class Fit(ABC):
    """Sets the primal's start `x`, and then takes the data term's part in each step."""

    mode: int
    x: NDArray
    blur: NDArray
    other: NDArray
    """`mode`, `blur` and `other` are what `primal_step` takes under those names."""
    response: NDArray
    """The blur's spectrum H."""

    @abstractmethod
    def step(self, work: Field, mu: float, rho: float) -> None:
        """Move the data term's dual, if it has one. `work.pixels` is the extrapolation of x."""

    def add_adjoint(self, pixels: NDArray, weight: float) -> None:  # noqa: B027
        """Add Kᵀ of the dual, where the spectral pass cannot."""


def choose_fit(problem: Problem, transform: Transform, smoothing: float, exact: bool) -> Fit:
    if isinstance(transform, Cosine) and problem.lopsided:
        return MirroredFit(problem, transform, smoothing, exact)
    if problem.complete and problem.boundary != "unknown" and not (problem.poisson or exact):
        return DirectFit(problem, transform, smoothing)
    return DualFit(problem, transform, smoothing, exact)


class DirectFit(Fit):
    """A quadratic that the transform diagonalises joins the primal's resolvent."""

    mode = primal.DIRECT

    def __init__(self, problem: Problem, transform: Transform, smoothing: float) -> None:
        field = transform.field(len(problem.data))
        fill_grid(problem, transform.inside(field.pixels))
        self.x, self.response, self.blur = _tikhonov(problem, transform, field, smoothing)
        self.other = field.spectrum

    def step(self, work: Field, mu: float, rho: float) -> None:
        """There is no dual to move."""


class _DataDual:
    """The resolvent of a data term's dual, on a grid that may reach beyond the data."""

    def __init__(self, problem: Problem, transform: Transform, exact: bool) -> None:
        self._problem, self._team, self._exact = problem, transform.team, exact
        self._data = transform.pixels(len(problem.data))
        self._data.fill(math.nan)
        problem.framed(self._data)[...] = problem.data
        if exact:
            self._data -= problem.background

    def resolve(self, dual: NDArray, mu: float, rho: float) -> None:
        problem, rows = self._problem, math.prod(dual.shape[:3])
        if problem.poisson and not self._exact:
            arguments = (mu, problem.background, problem.clipped, rho)
            self._team.run(duals.poisson_step, rows, dual, self._data, *arguments)
        else:
            shrink = 1.0 if self._exact else 1 / (1 + mu)
            self._team.run(
                duals.gaussian_step, rows, dual, self._data, shrink, problem.clipped, rho
            )


class DualFit(Fit):
    """Any data term that acts pixel by pixel on Kx becomes a dual block."""

    mode = primal.DUAL

    def __init__(
        self, problem: Problem, transform: Transform, smoothing: float, exact: bool
    ) -> None:
        self._transform, self._field = transform, transform.field(len(problem.data))
        self._dual = _DataDual(problem, transform, exact)
        fill_grid(problem, transform.inside(self._field.pixels))
        self.x, self.response, _ = _tikhonov(problem, transform, self._field, smoothing)
        self.blur, self.other = self.response, self._field.spectrum
        transform.multiply(self.other, self.x, self.blur)

    def step(self, work: Field, mu: float, rho: float) -> None:
        self._transform.inverse(self._field)
        self._dual.resolve(self._field.pixels, mu, rho)
        self._transform.forward(self._field)


class MirroredFit(Fit):
    """A lopsided PSF on a mirrored scene: blur the doubled scene, and observe one corner of it.

    Summed over all corners KᵀK is diagonal in the DCT, which for one corner it is not.
    """

    mode = primal.BOUNDED

    def __init__(self, problem: Problem, transform: Cosine, smoothing: float, exact: bool) -> None:
        self._problem, channels = problem, len(problem.data)
        self._axes = [axis for axis in (1, 2, 3) if problem.psf.shape[axis] > 1]
        sizes = enumerate(problem.frame, 1)
        grid = tuple(2 * n if axis in self._axes else n for axis, n in sizes)
        self._doubled = doubled = fourier(grid, transform.dtype, transform.team)
        self._field, self._residual = doubled.field(channels), doubled.pixels(channels)
        self._dual = _DataDual(problem, doubled, exact)

        self._mirror(without_holes(problem.data))
        start, self.response, _ = _tikhonov(problem, doubled, self._field, smoothing)
        doubled.inverse(Field(self._field.pixels, start))
        first = transform.field(channels)
        transform.inside(first.pixels)[...] = problem.framed(self._field.pixels)
        transform.forward(first)
        self.x = self.other = first.spectrum
        self.blur = transform.flipped_power(problem.psf)

    def step(self, work: Field, mu: float, rho: float) -> None:
        self._mirror(self._problem.framed(work.pixels))
        self._convolve(adjoint=False)
        self._residual += self._field.pixels
        self._dual.resolve(self._residual, mu, rho)

    def add_adjoint(self, pixels: NDArray, weight: float) -> None:
        self._field.pixels[...] = self._residual
        self._convolve(adjoint=True)
        folded = self._doubled.inside(self._field.pixels)
        for axis in self._axes:
            near, far = np.split(folded, 2, axis)
            folded = near + np.flip(far, axis)
        self._problem.framed(pixels)[...] += weight * folded

    def _mirror(self, image: NDArray) -> None:
        for axis in self._axes:
            image = np.concatenate([image, np.flip(image, axis)], axis)
        self._doubled.inside(self._field.pixels)[...] = image

    def _convolve(self, adjoint: bool) -> None:
        self._doubled.forward(self._field)
        self._doubled.multiply(self._field.spectrum, self._field.spectrum, self.response, adjoint)
        self._doubled.inverse(self._field)


def _tikhonov(
    problem: Problem, transform: Transform, field: Field, smoothing: float
) -> tuple[NDArray, NDArray, NDArray]:
    """The spectra of the Tikhonov solution for the data in `field`, of H and of |H|²."""
    if problem.background:
        transform.inside(field.pixels)[...] -= problem.background
    transform.forward(field)
    response, laplacian = transform.response(problem.psf), transform.laplacian(problem.scales)
    x = transform.spectrum(len(field.spectrum))
    power = aligned_zeros((len(response), *laplacian.shape), transform.dtype)
    primal.tikhonov(x, field.spectrum, response, power, laplacian, smoothing)
    return x, response, power
