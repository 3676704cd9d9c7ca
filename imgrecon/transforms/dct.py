"""Cosine transforms, for a mirrored grid."""

import math
from abc import abstractmethod

import numpy as np
from numpy.typing import NDArray

from imgrecon.common.threads import ThreadPool
from imgrecon.transforms.base import (
    Field,
    Shape,
    Transform,
    filled_up,
    round_up,
)
from imgrecon.transforms.memory import aligned_zeros
from imgrecon_kernels import dct, fft


class Cosine(Transform):
    """The orthonormal DCT-II, for a mirrored grid. It works in place."""

    energy = 1.0

    def __init__(self, grid: Shape, dtype: np.dtype, pool: ThreadPool) -> None:
        super().__init__(grid, dtype, pool)
        self.spectrum_shape = (grid[0] * grid[1], self.padded[2])
        self.frequencies = math.prod(grid)
        self.filled = self.padded[2]
        self._axes = (1, 2, 3) if grid[0] > 1 else (2, 3)

    def field(self, channels: int) -> Field:
        # Our transform takes rows in bundles, and the last bundle may reach past the image.
        rows = channels * self.spectrum_shape[0]
        pixels = self.zeros((round_up(rows, fft.ENTRY), self.padded[2]))[:rows]
        return Field(
            pixels.reshape(channels, *self.padded), pixels.reshape(channels, *self.spectrum_shape)
        )

    def field_beside(self, other: Field) -> Field:
        return self.field(len(other.pixels))

    def forward_partly(self, field: Field) -> None:
        self._apply(field.pixels, False)

    def inverse_partly(self, field: Field) -> None:
        self._apply(field.pixels, True)

    @abstractmethod
    def _apply(self, pixels: NDArray, inverse: bool) -> None: ...

    def angles(self) -> list[NDArray]:
        return [np.pi / n * np.arange(n) for n in self.grid]

    def response(self, psf: NDArray) -> NDArray:
        """Only for a PSF that is odd-sized and symmetric in each axis."""
        values = psf
        for angle, side in zip(self.angles(), psf.shape[1:], strict=True):
            cosines = np.cos(np.outer(np.arange(side) - side // 2, angle)).astype(self.dtype)
            values = np.einsum(
                "cabk,kn->cabn", np.moveaxis(values, 1, -1).astype(self.dtype), cosines
            )
        field = self.field(len(values))
        self.inside(field.pixels)[...] = values
        return field.spectrum

    def multiply(self, out: NDArray, spectrum: NDArray, response: NDArray) -> None:
        np.multiply(spectrum, response, out=out)

    def arranged_sum(self, terms: list[NDArray]) -> NDArray:
        total = aligned_zeros(self.padded, self.dtype)
        width = filled_up(terms[2], self.padded[2])
        np.add(terms[0][:, None, None] + terms[1][:, None], width, out=total)
        return total.reshape(self.spectrum_shape)


class LaneCosine(Cosine):
    """On our own FFT, for grids whose lengths have only the factors 2, 3 and 5."""

    def __init__(self, grid: Shape, dtype: np.dtype, pool: ThreadPool) -> None:
        super().__init__(grid, dtype, pool)
        entries = round_up(max(grid), fft.ENTRY)
        self._scratch = aligned_zeros((pool.size, 2 * entries * fft.ENTRY), dtype)

    def _apply(self, pixels: NDArray, inverse: bool) -> None:
        rows = len(pixels) * self.spectrum_shape[0]
        for axis in self._axes:
            length = self.grid[axis - 1]
            lines = round_up(rows, fft.ENTRY) if axis == 3 else rows // length * self.columns
            tables = (fft.plan(length, self.dtype), dct.half_shifts(length, self.dtype))
            arguments = (pixels, axis, *tables, inverse)
            self.pool.run(dct.along, lines // fft.ENTRY, *arguments, scratch=self._scratch)


class ScipyCosine(Cosine):
    """SciPy's, for every other size."""

    def _apply(self, pixels: NDArray, inverse: bool) -> None:
        from scipy.fft import dctn

        values = self.inside(pixels)
        done = dctn(values, 3 if inverse else 2, None, self._axes, "ortho", True, self.pool.size)
        if not np.may_share_memory(done, values):
            values[...] = done
