"""Fourier transforms, for a grid that wraps around."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from imgrecon.common.threads import ThreadPool
from imgrecon.transforms.base import (
    Field,
    Observed,
    Shape,
    Transform,
    filled_up,
    round_up,
)
from imgrecon.transforms.memory import aligned_zeros
from imgrecon_kernels import data_term, fft, spectra
from imgrecon_kernels.lanes import LANES


class Fourier(Transform):
    """The real FFT, for a grid that wraps around."""

    def __init__(self, grid: Shape, dtype: np.dtype, pool: ThreadPool) -> None:
        super().__init__(grid, dtype, pool)
        self.energy = math.prod(grid) / 2
        self.frequencies = math.ceil(self.energy)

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
        spectra.multiply(out, spectrum, response, -1.0 if adjoint else 1.0)


class LaneFourier(Fourier):
    """Our own FFT, for grids whose lengths have only the factors 2, 3 and 5."""

    def __init__(self, grid: Shape, dtype: np.dtype, pool: ThreadPool) -> None:
        super().__init__(grid, dtype, pool)
        self._blocks = round_up(grid[1] // 2 + 1, LANES) // LANES
        self.spectrum_shape = (grid[0] * self._blocks, self.columns * fft.ENTRY)
        self._strips, self._scale = self.columns // fft.ENTRY, 1 / math.prod(grid)
        self._plans = [fft.plan(length, dtype) for length in grid]
        self.last_plan, self.filled = self._plans[2], grid[2] * LANES
        self._scratch = aligned_zeros((pool.size, fft.scratch_size(max(grid[:2]))), dtype)

    def forward_partly(self, field: Field) -> None:
        self._along_height(field, False)
        self._along_depth(field.spectrum, False)

    def inverse_partly(self, field: Field) -> None:
        self._along_depth(field.spectrum, True)
        self._along_height(field, True)

    def last_axis(self, spectrum: NDArray, inverse: bool) -> None:
        blocks = spectrum.reshape(-1, self.spectrum_shape[1])
        self.pool.run(fft.rows, len(blocks), blocks, self.last_plan, inverse)

    def arranged_data(self, data: NDArray) -> NDArray:
        """Strip by strip, as `data_term.new_target_in_strips` reads it."""
        channels, depth, height, width = data.shape
        strips = self.zeros((channels, self.grid[0], self._strips, self.grid[1], fft.ENTRY))
        strips.fill(math.nan)
        seen = strips[:, :depth, :, :height].swapaxes(2, 3)
        whole, rest = divmod(width, fft.ENTRY)
        split = data[..., : width - rest].reshape(channels, depth, height, whole, fft.ENTRY)
        seen[..., :whole, :] = split
        if rest:
            seen[..., whole, :rest] = data[..., width - rest :]
        return strips.reshape(-1, self.grid[1] * fft.ENTRY)

    def natural_data(self, arranged: NDArray) -> NDArray:
        depth, height, _ = self.grid
        split = arranged.reshape(-1, depth, self._strips, height, fft.ENTRY)
        return split.swapaxes(2, 3).reshape(-1, depth, height, self.columns)

    def new_target(
        self, target: Field, observed: Observed, dual: NDArray, term: data_term.Term
    ) -> None:
        self._along_depth(target.spectrum, True)
        arrays = (self._by_block(target.spectrum), *observed, dual, self._plans[1], self._scale)
        self.pool.run(
            data_term.new_target_in_strips, len(dual), *arrays, term, scratch=self._scratch
        )
        self._along_depth(target.spectrum, False)

    def _by_block(self, spectrum: NDArray) -> NDArray:
        return spectrum.reshape(-1, self._blocks, self.columns, fft.ENTRY)

    def _along_height(self, field: Field, inverse: bool) -> None:
        blocks = self._by_block(field.spectrum)
        arguments = (field.pixels, blocks, self._plans[1], inverse, self._scale)
        self.pool.run(fft.columns, len(blocks) * self._strips, *arguments, scratch=self._scratch)

    def _along_depth(self, spectrum: NDArray, inverse: bool) -> None:
        if self.grid[0] > 1:
            entries = self._blocks * self.columns
            arguments = (spectrum.ravel(), entries, self._plans[0], inverse)
            self.pool.run(fft.planes, len(spectrum) * entries, *arguments, scratch=self._scratch)

    def arranged_sum(self, terms: list[NDArray]) -> NDArray:
        depth, width = (terms[axis][np.argsort(self._plans[axis][2])] for axis in (0, 2))
        height = filled_up(terms[1][: self.grid[1] // 2 + 1], self._blocks * LANES)
        total = aligned_zeros((len(depth), self._blocks, self.columns, LANES), self.dtype)
        outer = depth[:, None, None, None] + height.reshape(-1, 1, LANES)
        np.add(outer, filled_up(width, self.columns)[:, None], out=total)
        return total.reshape(self.spectrum_shape[0], -1)


class ScipyFourier(Fourier):
    """SciPy's FFT, for every other size."""

    _GROUP = 64 * LANES

    def __init__(self, grid: Shape, dtype: np.dtype, pool: ThreadPool) -> None:
        super().__init__(grid, dtype, pool)
        self._half = (grid[0], grid[1], grid[2] // 2 + 1)
        groups = round_up(math.prod(self._half), self._GROUP) // self._GROUP
        self.spectrum_shape, self.filled = (groups, 2 * self._GROUP), self._GROUP
        self._axes = (0, 1, 2) if grid[0] > 1 else (1, 2)

    def forward_partly(self, field: Field) -> None:
        from scipy.fft import rfftn

        for image, runs in zip(self.inside(field.pixels), field.spectrum, strict=True):
            pairs = rfftn(image, axes=self._axes, workers=self.pool.size)
            spectra.repack(runs.ravel(), pairs.ravel().view(self.dtype), True)

    def inverse_partly(self, field: Field) -> None:
        from scipy.fft import irfftn

        pairs = np.empty(self._half, np.result_type(self.dtype, np.complex64))
        lengths = [self.grid[axis] for axis in self._axes]
        for image, runs in zip(self.inside(field.pixels), field.spectrum, strict=True):
            spectra.repack(runs.ravel(), pairs.ravel().view(self.dtype), False)
            image[...] = irfftn(pairs, lengths, self._axes, workers=self.pool.size)

    def arranged_sum(self, terms: list[NDArray]) -> NDArray:
        total = terms[0][:, None, None] + terms[1][:, None] + terms[2][: self._half[2]]
        groups = self.spectrum_shape[0]
        return filled_up(total.ravel(), groups * self._GROUP).reshape(groups, -1)


def for_both_parts(multiplier: NDArray) -> NDArray:
    """A real multiplier with each run repeated, for a spectrum's real and imaginary parts."""
    return multiplier.reshape(-1, LANES).repeat(2, axis=0)
