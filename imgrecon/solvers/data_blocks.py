"""The two ways in which the data term enters `SpectralFBF`."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from imgrecon.model.problem import Problem
from imgrecon.solvers.fill import fill_grid
from imgrecon.transforms import Cosine, Field, Transform
from imgrecon_kernels import data_term, primal
from imgrecon_kernels.lanes import LANES


class Start(NamedTuple):
    """The spectra of the Tikhonov solution, of H and of |H|²."""

    x: NDArray
    response: NDArray
    power: NDArray
    gain: float
    """The mean of 1/(|H|² + s·Λ): by how much that solution magnifies the noise."""


class DataBlock(ABC):
    """Sets the primal's start `x`, and then takes the data term's part in each step."""

    mode: int
    x: NDArray
    blur: NDArray
    other: NDArray
    """`mode`, `blur` and `other` are what `primal_step` takes under those names."""
    start: Start

    @abstractmethod
    def step(self, mu: float, rho: float) -> None:
        """Move the data term's dual, if it has one."""


def data_block_for(problem: Problem, exact: bool) -> Callable[..., DataBlock]:
    if problem.complete and problem.is_unweighted_least_squares and not exact:
        return DirectBlock
    return DualBlock


class DirectBlock(DataBlock):
    """A quadratic that the transform diagonalises joins the primal's resolvent."""

    mode = primal.DIRECT

    def __init__(
        self, problem: Problem, transform: Transform, pixels: NDArray, s: float, exact: bool
    ) -> None:
        field = _field_beside(transform, pixels)
        fill_grid(problem, transform.inside(field.pixels))
        self.start = _tikhonov(problem, transform, field, s)
        self.x, self.blur, self.other = self.start.x, self.start.power, field.spectrum

    def step(self, mu: float, rho: float) -> None:
        """There is no dual to move."""


class DualBlock(DataBlock):
    """Any data term that acts pixel by pixel on Kx becomes a dual block."""

    mode = primal.DUAL

    def __init__(
        self, problem: Problem, transform: Transform, pixels: NDArray, s: float, exact: bool
    ) -> None:
        self._transform, self._term = transform, partial(_term, problem, exact)
        self._field = _field_beside(transform, pixels)
        self._observed = transform.observed(problem.data, problem.weights)
        fill_grid(problem, transform.inside(self._field.pixels))
        self.start = _tikhonov(problem, transform, self._field, s)
        self.x, self.blur, self.other = self.start.x, self.start.response, self._field.spectrum
        transform.multiply(self.other, self.x, self.blur)
        transform.last_axis(self.other, True)

    def step(self, mu: float, rho: float) -> None:
        self._transform.data_step(self._field, self._observed, self._term(mu, rho))


def _term(problem: Problem, exact: bool, mu: float, rho: float) -> data_term.Term:
    kind = data_term.EXACT if exact else problem.data_term.kernel_kind
    return data_term.Term(kind, mu, problem.data_term.background, problem.clipped, rho)


def _field_beside(transform: Transform, pixels: NDArray) -> Field:
    """A spectrum of its own. It shares `pixels`, unless the transform works in place."""
    if isinstance(transform, Cosine):
        return transform.field(len(pixels))
    return Field(pixels, transform.spectrum(len(pixels)))


def _tikhonov(problem: Problem, transform: Transform, field: Field, s: float) -> Start:
    """For the data in `field`, whose spectrum becomes Kᵀb."""
    if background := problem.data_term.background:
        transform.inside(field.pixels)[...] -= background
    transform.forward(field)
    response = transform.shared_response(problem.psf)
    laplacian = transform.laplacian(problem.scales)
    x = transform.spectrum(len(field.spectrum))
    power = transform.zeros((len(response), *laplacian.shape))
    gains = np.empty((len(laplacian), LANES), transform.dtype)
    arguments = (x, field.spectrum, response, power, laplacian, s, gains)
    transform.pool.run(primal.tikhonov, len(laplacian), *arguments)
    return Start(x, response, power, float(gains.sum()) / (len(x) * transform.frequencies))
