"""What every transform offers, and the arrays that it works on."""

import math
from abc import ABC, abstractmethod
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from imgrecon.common.threads import ThreadPool
from imgrecon.transforms.memory import GAP, aligned_zeros, recycled_zeros
from imgrecon_kernels import data_term, fft
from imgrecon_kernels.lanes import LANES

Shape = tuple[int, ...]
CACHED_PIXELS = 2**20
"""Up to this size of a grid, what depends only on its shape and the PSF is kept."""


class Field(NamedTuple):
    """Arrays for an image and its spectrum. Either transform overwrites its source."""

    pixels: NDArray
    spectrum: NDArray


class Observed(NamedTuple):
    """The data and their weights, laid out for a transform's `new_target`."""

    data: NDArray
    weights: NDArray
    """Without weights, each of its rows is empty."""


class Transform(ABC):
    """A transform over the last three axes of arrays (channel, depth, height, width).

    The spectral pass transforms along the last axis itself, by `last_plan`, where it can. The
    `partly` methods do the rest.
    """

    spectrum_shape: tuple[int, int]
    energy: float
    """Roughly the squared norm of a spectrum over that of its image."""
    frequencies: int
    """Roughly how many a spectrum holds, without its padding."""
    filled: int
    """After so many of a group's frequencies there is only padding."""

    def __init__(self, grid: Shape, dtype: np.dtype, pool: ThreadPool) -> None:
        self.grid, self.dtype, self.pool = grid, dtype, pool
        self.columns = round_up(grid[2], fft.ENTRY)
        # An odd number of vectors in a row keeps a column's pixels out of each other's cache sets.
        self.padded = (grid[0], grid[1], self.columns + LANES)
        self.last_plan = fft.plan(1, dtype)
        self._reserve = np.empty(0, dtype)
        self._laplacians: dict[tuple[float, ...], NDArray] = {}

    def reserve(self, images: int) -> None:
        """Take the memory for this many of the next images and spectra in one piece."""
        size = max(math.prod(self.padded), math.prod(self.spectrum_shape)) + 2 * GAP
        self._reserve = recycled_zeros(images * size, self.dtype)

    def zeros(self, shape: Shape) -> NDArray:
        size = math.prod(shape)
        taken = round_up(size, GAP) + GAP
        if taken > len(self._reserve):
            return aligned_zeros(shape, self.dtype)
        piece, self._reserve = self._reserve[:size], self._reserve[taken:]
        return piece.reshape(shape)

    def pixels(self, *leading: int) -> NDArray:
        return self.zeros((*leading, *self.padded))

    def spectrum(self, channels: int) -> NDArray:
        return self.zeros((channels, *self.spectrum_shape))

    def field(self, channels: int) -> Field:
        return Field(self.pixels(channels), self.spectrum(channels))

    def inside(self, pixels: NDArray) -> NDArray:
        return pixels[..., : self.grid[2]]

    def laplacian(self, scales: tuple[float, ...]) -> NDArray:
        """The eigenvalues of LᵀL, where L's differences along each axis are scaled."""
        if scales not in self._laplacians:
            small = math.prod(self.grid) <= CACHED_PIXELS
            compute = _laplacian if small else _laplacian.__wrapped__
            self._laplacians[scales] = compute(type(self), self.grid, self.dtype, scales)
        return self._laplacians[scales]

    def padding(self) -> NDArray:
        """Which entries of a flattened real multiplier stand for no frequency."""
        return self.arranged_sum([np.zeros(n, self.dtype) for n in self.grid]).ravel() > 0

    def shared_response(self, psf: NDArray) -> NDArray:
        """`response`, kept for the next tile or call. Do not write to it."""
        if len(psf) * math.prod(self.grid) > CACHED_PIXELS:
            return self.response(psf)
        key = (psf.astype(float, copy=False).tobytes(), psf.shape)
        return _response(type(self), self.grid, self.dtype, *key)

    def forward(self, field: Field) -> None:
        self.forward_partly(field)
        self.last_axis(field.spectrum, False)

    def inverse(self, field: Field) -> None:
        self.last_axis(field.spectrum, True)
        self.inverse_partly(field)

    def last_axis(self, spectrum: NDArray, inverse: bool) -> None:  # noqa: B027
        """Carry out `last_plan`, which by default is empty."""

    def observed(self, data: NDArray, weights: NDArray | None) -> Observed:
        arranged = self.arranged_data(data)
        if weights is None:
            return Observed(arranged, np.empty((len(arranged), 0), self.dtype))
        return Observed(arranged, self.arranged_data(weights))

    def arranged_data(self, data: NDArray) -> NDArray:
        """The frame's data on the grid for `new_target`, with NaN around them."""
        pixels = self.pixels(len(data))
        pixels.fill(math.nan)
        pixels[tuple(slice(n) for n in data.shape)] = data
        return pixels

    def natural_data(self, arranged: NDArray) -> NDArray:
        """The reverse of `arranged_data`, with padded rows."""
        return arranged

    def field_beside(self, other: Field) -> Field:
        """A spectrum of its own, which shares the pixels of `other` where it can."""
        return Field(other.pixels, self.spectrum(len(other.pixels)))

    def new_target(
        self, target: Field, observed: Observed, dual: NDArray, term: data_term.Term
    ) -> None:
        """`data_term.new_target` on a partial spectrum."""
        self.inverse_partly(target)
        arrays = (each.ravel() for each in (target.pixels, *observed, dual))
        self.pool.run(data_term.new_target, dual.size // LANES, *arrays, term)
        self.forward_partly(target)

    @abstractmethod
    def forward_partly(self, field: Field) -> None: ...

    @abstractmethod
    def inverse_partly(self, field: Field) -> None: ...

    @abstractmethod
    def response(self, psf: NDArray) -> NDArray:
        """The spectrum H of the blur by each channel of `psf`."""

    @abstractmethod
    def multiply(self, out: NDArray, spectrum: NDArray, response: NDArray) -> None: ...

    @abstractmethod
    def arranged_sum(self, terms: list[NDArray]) -> NDArray:
        """Σ over axes of a term for each frequency, laid out as a real multiplier."""

    @abstractmethod
    def angles(self) -> list[NDArray]:
        """Each axis's frequencies in radians, in natural order."""


@lru_cache(maxsize=8)
def _laplacian(kind: type, grid: Shape, dtype: np.dtype, scales: tuple[float, ...]) -> NDArray:
    transform = kind(grid, dtype, ThreadPool())
    pairs = zip(scales, transform.angles(), strict=True)
    terms = [((2 * scale * np.sin(angle / 2)) ** 2).astype(dtype) for scale, angle in pairs]
    return transform.arranged_sum(terms)


@lru_cache(maxsize=8)
def _response(kind: type, grid: Shape, dtype: np.dtype, psf: bytes, shape: Shape) -> NDArray:
    return kind(grid, dtype, ThreadPool()).response(np.frombuffer(psf).reshape(shape))


def round_up(length: int, multiple: int) -> int:
    return -(-length // multiple) * multiple


def filled_up(values: NDArray, length: int) -> NDArray:
    """Pad with ones, so that no step divides by zero where the spectrum is only padding."""
    return np.concatenate([values, np.ones(length - len(values), values.dtype)])
