"""The memory layout of the row-by-row kernels: images as padded rows in flat arrays."""

import math

import numpy as np
from numpy.typing import NDArray

from imgrecon.model.convolution import folded
from imgrecon.model.problem import Problem
from imgrecon.solvers.history import Region
from imgrecon.transforms import Shape, aligned_zeros, round_up
from imgrecon_kernels.lanes import LANES
from imgrecon_kernels.plain import Grid
from imgrecon_kernels.rows import Rows

_ALIGNMENT = 8  # a vector that straddles two cache lines loads at half the speed


class PaddedRows:
    """Each row has room for the scene's continuation; a spare row at both ends takes overhangs."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self.dtype = problem, problem.data.dtype
        self.shape = (len(problem.data), *problem.grid)
        width, side = problem.grid[-1], problem.psf.shape[-1]
        # The blur reads beyond both ends of a row, and the differences read one pixel beyond.
        before, end = max(side - 1 - side // 2, 1), max(problem.frame[-1] + side // 2, width + 1)
        self._outside = np.r_[-before:0, width:end]
        lead = round_up(before, _ALIGNMENT)
        pitch = round_up(lead + max(end, round_up(width, LANES) + 1), LANES)
        self.rows = Rows(origin=pitch + lead, pitch=pitch, lead=lead, width=width)
        self._size = (math.prod(self.shape[:-1]) + 2) * pitch

    def zeros(self, images: int = 1) -> NDArray:
        return aligned_zeros((images * self._size,), self.dtype)

    def lines(self, count: int) -> NDArray:
        return aligned_zeros((count * self.rows.pitch,), self.dtype)

    def view(self, flat: NDArray, shape: Shape | None = None) -> NDArray:
        """The pixels, as (channel, depth, height, width); by default those of the whole grid."""
        *leading, width = shape or self.shape
        origin, pitch = self.rows.origin, self.rows.pitch
        rows = flat[origin : origin + math.prod(leading) * pitch]
        return rows.reshape(*leading, pitch)[..., :width]

    def holding(self, pixels: NDArray, padding: float) -> NDArray:
        flat = self.zeros()
        flat.fill(padding)
        self.view(flat, pixels.shape)[...] = pixels
        return flat

    def scene(self, pixels: NDArray) -> NDArray:
        """An image on the grid, with each row continued as the boundary says."""
        flat, starts = self.holding(pixels, 0), self.starts(self.shape[:-1]).reshape(-1, 1)
        flat[starts + self._outside] = flat[starts + self._repeated_columns()]
        return flat

    def starts(self, leading: Shape) -> NDArray:
        """Where column 0 of each row lies, for an image with these leading axes."""
        return self.rows.origin + self.rows.pitch * np.arange(math.prod(leading)).reshape(leading)

    def marks(self, shape: Shape, region: Region | None) -> tuple[NDArray, NDArray]:
        """1 for each row and for each column of an image that lies in the region, if any."""
        rows, columns = np.zeros(shape[:-1], self.dtype), self.lines(1)
        if region is not None:
            rows[region[:-1]] = columns[: shape[-1]][region[-1]] = 1
        return rows.ravel(), columns

    def grid(self) -> Grid:
        problem, starts = self._problem, self.starts(self.shape[1:-1])
        scales = tuple(map(float, problem.active_scales))

        def distances(step: int, edge: str) -> NDArray:
            to_rows = [
                starts.take(folded(np.arange(length) + step, length, edge), axis) - starts
                for axis, length in enumerate(starts.shape)
            ]
            by_axis = [*to_rows, np.full_like(starts, step)][-len(scales) :]
            return np.stack(by_axis, axis=-1).reshape(-1, len(scales))

        return Grid(
            self.rows,
            channels=self.shape[0],
            scales=scales,
            ahead=distances(1, self.edge),
            behind=distances(-1, "wrap"),
            outside=np.stack([self._outside, self._repeated_columns()], axis=-1),
            inside=self.marks(self.shape, (slice(None),) * 4)[1],
            lines=self.lines(2),
        )

    @property
    def edge(self) -> str:
        return "wrap" if self._problem.wraps else "reflect"

    def _repeated_columns(self) -> NDArray:
        return folded(self._outside, self.rows.width, self.edge)
