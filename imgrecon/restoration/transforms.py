"""The transforms that diagonalise both the blur and LᵀL, on the kernels' padded arrays."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import lru_cache, reduce
from itertools import count, product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from imgrecon.restoration.team import Team
from imgrecon_kernels import fft, primal
from imgrecon_kernels.lanes import LANES

Shape = tuple[int, ...]
_CACHE_LINE = 64
_CACHED_PIXELS = 2**20


def fast_length(length: int) -> int:
    """The least length from this one on with no prime factor above 5."""
    return next(n for n in count(length) if fft.radices(n) is not None)


def aligned_zeros(shape: Shape, dtype: np.dtype) -> NDArray:
    """Zeros that start on a cache line, with room at both ends for a vector that overhangs."""
    size = math.prod(shape)
    buffer = np.zeros(size + 3 * LANES, dtype)
    address = buffer.__array_interface__["data"][0]
    start = LANES + -address % _CACHE_LINE // buffer.itemsize
    return buffer[start : start + size].reshape(shape)


class Field(NamedTuple):
    """Room for an image and its spectrum. A transform either way spoils its source."""

    pixels: NDArray
    spectrum: NDArray


class Transform(ABC):
    """A transform over the last three axes of arrays (channel, depth, height, width)."""

    spectrum_shape: tuple[int, int]
    energy: float
    """Roughly the squared norm of a spectrum over that of its image."""

    def __init__(self, grid: Shape, dtype: np.dtype, team: Team) -> None:
        self.grid, self.dtype, self.team = grid, dtype, team
        self.columns = _round_up(grid[2], fft.ENTRY)
        # An odd number of vectors in a row keeps a column's pixels out of each other's cache sets.
        self.padded = (grid[0], grid[1], self.columns + LANES)

    def pixels(self, *leading: int) -> NDArray:
        return aligned_zeros((*leading, *self.padded), self.dtype)

    def spectrum(self, channels: int) -> NDArray:
        return aligned_zeros((channels, *self.spectrum_shape), self.dtype)

    def field(self, channels: int) -> Field:
        return Field(self.pixels(channels), self.spectrum(channels))

    def inside(self, pixels: NDArray) -> NDArray:
        return pixels[..., : self.grid[2]]

    def laplacian(self, scales: tuple[float, ...]) -> NDArray:
        """The eigenvalues of LᵀL, where L's differences along each axis are scaled."""
        small = math.prod(self.grid) <= _CACHED_PIXELS
        compute = _laplacian if small else _laplacian.__wrapped__
        return compute(type(self), self.grid, self.dtype, scales)

    @abstractmethod
    def forward(self, field: Field) -> None: ...

    @abstractmethod
    def inverse(self, field: Field) -> None: ...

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
    transform = kind(grid, dtype, Team())
    pairs = zip(scales, transform.angles(), strict=True)
    terms = [((2 * scale * np.sin(angle / 2)) ** 2).astype(dtype) for scale, angle in pairs]
    return transform.arranged_sum(terms)


class Fourier(Transform):
    """The real FFT, for a grid that wraps around."""

    def __init__(self, grid: Shape, dtype: np.dtype, team: Team) -> None:
        super().__init__(grid, dtype, team)
        self.energy = math.prod(grid) / 2

    def angles(self) -> list[NDArray]:
        return [2 * np.pi / n * np.arange(n) for n in self.grid]

    def response(self, psf: NDArray) -> NDArray:
        field = self.field(len(psf))
        z, y, x = (
            (np.arange(k) - k // 2) % n for k, n in zip(psf.shape[1:], self.grid, strict=True)
        )
        places: Any = (slice(None), z[:, None, None], y[:, None], x)
        if all(k <= n for k, n in zip(psf.shape[1:], self.grid, strict=True)):
            field.pixels[places] = psf
        else:
            np.add.at(field.pixels, places, psf)
        self.forward(field)
        return field.spectrum

    def multiply(
        self, out: NDArray, spectrum: NDArray, response: NDArray, adjoint: bool = False
    ) -> None:
        primal.multiply(out, spectrum, response, -1.0 if adjoint else 1.0)


class LaneFourier(Fourier):
    """Our own FFT, for grids whose lengths have only the factors 2, 3 and 5."""

    def __init__(self, grid: Shape, dtype: np.dtype, team: Team) -> None:
        super().__init__(grid, dtype, team)
        self._blocks = _round_up(grid[1] // 2 + 1, LANES) // LANES
        self.spectrum_shape = (grid[0] * self._blocks, self.columns * fft.ENTRY)
        self._plans = [fft.plan(length, dtype) for length in grid]
        self._scratch = aligned_zeros((team.size, fft.scratch_size(max(grid[:2]))), dtype)

    def forward(self, field: Field) -> None:
        self._along_height(fft.columns_forward, field)
        self._along_width(field.spectrum, False)
        self._along_depth(field.spectrum, False)

    def inverse(self, field: Field) -> None:
        self._along_depth(field.spectrum, True)
        self._along_width(field.spectrum, True)
        self._along_height(fft.columns_inverse, field, 1 / math.prod(self.grid))

    def _along_height(self, kernel: Callable[..., None], field: Field, *scale: float) -> None:
        planes = len(field.pixels) * self.grid[0]
        blocks = field.spectrum.reshape(planes, self._blocks, self.columns, fft.ENTRY)
        strips = planes * self.columns // fft.ENTRY
        arguments = (field.pixels, blocks, self._plans[1], *scale)
        self.team.run(kernel, strips, *arguments, scratch=self._scratch)

    def _along_width(self, spectrum: NDArray, inverse: bool) -> None:
        blocks = len(spectrum) * self.spectrum_shape[0]
        self.team.run(fft.rows, blocks, spectrum.ravel(), self.columns, self._plans[2], inverse)

    def _along_depth(self, spectrum: NDArray, inverse: bool) -> None:
        if self.grid[0] > 1:
            entries = self._blocks * self.columns
            arguments = (spectrum.ravel(), entries, self._plans[0], inverse)
            self.team.run(fft.planes, len(spectrum) * entries, *arguments, scratch=self._scratch)

    def arranged_sum(self, terms: list[NDArray]) -> NDArray:
        depth, width = (terms[axis][np.argsort(self._plans[axis][2])] for axis in (0, 2))
        height = _filled_up(terms[1][: self.grid[1] // 2 + 1], self._blocks * LANES)
        total = aligned_zeros((len(depth), self._blocks, self.columns, LANES), self.dtype)
        outer = depth[:, None, None, None] + height.reshape(-1, 1, LANES)
        np.add(outer, _filled_up(width, self.columns)[:, None], out=total)
        return total.reshape(self.spectrum_shape[0], -1)


class ScipyFourier(Fourier):
    """SciPy's FFT, for every other size."""

    _GROUP = 64 * LANES

    def __init__(self, grid: Shape, dtype: np.dtype, team: Team) -> None:
        super().__init__(grid, dtype, team)
        self._half = (grid[0], grid[1], grid[2] // 2 + 1)
        groups = _round_up(math.prod(self._half), self._GROUP) // self._GROUP
        self.spectrum_shape = (groups, 2 * self._GROUP)
        self._axes = (0, 1, 2) if grid[0] > 1 else (1, 2)

    def forward(self, field: Field) -> None:
        from scipy.fft import rfftn

        for image, runs in zip(self.inside(field.pixels), field.spectrum, strict=True):
            pairs = rfftn(image, axes=self._axes, workers=self.team.size)
            primal.repack(runs.ravel(), pairs.ravel().view(self.dtype), True)

    def inverse(self, field: Field) -> None:
        from scipy.fft import irfftn

        pairs = np.empty(self._half, np.result_type(self.dtype, np.complex64))
        lengths = [self.grid[axis] for axis in self._axes]
        for image, runs in zip(self.inside(field.pixels), field.spectrum, strict=True):
            primal.repack(runs.ravel(), pairs.ravel().view(self.dtype), False)
            image[...] = irfftn(pairs, lengths, self._axes, workers=self.team.size)

    def arranged_sum(self, terms: list[NDArray]) -> NDArray:
        total = terms[0][:, None, None] + terms[1][:, None] + terms[2][: self._half[2]]
        groups = self.spectrum_shape[0]
        return _filled_up(total.ravel(), groups * self._GROUP).reshape(groups, -1)


class Cosine(Transform):
    """The orthonormal DCT-II, for a mirrored grid. It works in place."""

    energy = 1.0

    def __init__(self, grid: Shape, dtype: np.dtype, team: Team) -> None:
        super().__init__(grid, dtype, team)
        self.spectrum_shape = (grid[0] * grid[1], self.padded[2])
        self._axes = (1, 2, 3) if grid[0] > 1 else (2, 3)

    def field(self, channels: int) -> Field:
        pixels = self.pixels(channels)
        return Field(pixels, pixels.reshape(channels, *self.spectrum_shape))

    def forward(self, field: Field) -> None:
        self._apply(2, self.inside(field.pixels))

    def inverse(self, field: Field) -> None:
        self._apply(3, self.inside(field.pixels))

    def _apply(self, kind: int, values: NDArray) -> None:
        from scipy.fft import dctn

        done = dctn(values, kind, None, self._axes, "ortho", True, self.team.size)
        if not np.may_share_memory(done, values):
            values[...] = done

    def angles(self) -> list[NDArray]:
        return [np.pi / n * np.arange(n) for n in self.grid]

    def response(self, psf: NDArray) -> NDArray:
        """Only for a PSF that is odd-sized and symmetric in each axis."""
        return self._arranged(self._sample(psf, np.cos, (1, 1, 1)))

    def flipped_power(self, psf: NDArray) -> NDArray:
        """Σ |H|² over the flips of the axes along which the PSF extends: a bound on KᵀK."""
        flips = product(*((1, -1) if side > 1 else (1,) for side in psf.shape[1:]))
        responses = (self._sample(psf, lambda t: np.exp(1j * t), signs) for signs in flips)
        return self._arranged(reduce(np.add, (np.abs(h) ** 2 for h in responses)))

    def _sample(self, psf: NDArray, wave: Callable[..., NDArray], signs: Shape) -> NDArray:
        for sign, angle, side in zip(signs, self.angles(), psf.shape[1:], strict=True):
            waves = wave(sign * np.outer(np.arange(side) - side // 2, angle))
            single = np.complex64 if waves.dtype.kind == "c" else np.float32
            kind = np.result_type(self.dtype, single)
            psf = np.einsum(
                "cabk,kn->cabn", np.moveaxis(psf, 1, -1).astype(kind), waves.astype(kind)
            )
        return psf

    def _arranged(self, values: NDArray) -> NDArray:
        field = self.field(len(values))
        self.inside(field.pixels)[...] = values
        return field.spectrum

    def multiply(self, out: NDArray, spectrum: NDArray, response: NDArray) -> None:
        np.multiply(spectrum, response, out=out)

    def arranged_sum(self, terms: list[NDArray]) -> NDArray:
        total = aligned_zeros(self.padded, self.dtype)
        width = _filled_up(terms[2], self.padded[2])
        np.add(terms[0][:, None, None] + terms[1][:, None], width, out=total)
        return total.reshape(self.spectrum_shape)


def fourier(grid: Shape, dtype: np.dtype, team: Team) -> Fourier:
    smooth = all(fft.radices(length) is not None for length in grid)
    return (LaneFourier if smooth else ScipyFourier)(grid, dtype, team)


def _round_up(length: int, multiple: int) -> int:
    return -(-length // multiple) * multiple


def _filled_up(values: NDArray, length: int) -> NDArray:
    """Pad with ones, so that no step divides by zero where the spectrum is only padding."""
    return np.concatenate([values, np.ones(length - len(values), values.dtype)])
