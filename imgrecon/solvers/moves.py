"""How far each step moves the part of the solution that is wanted."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from imgrecon.model.problem import Problem
from imgrecon.solvers.history import Region
from imgrecon.transforms import Transform
from imgrecon_kernels import measures, primal

_LEAST_ROWS, _LONGEST_STRIDE = 48, 5  # of a sample. JPEG's blocks and mosaics have even periods


class Moves:
    """The scene beyond the `core` settles last and is thrown away, so its moves do not count."""

    def __init__(
        self, problem: Problem, transform: Transform, core: Region, every_row: bool
    ) -> None:
        lengths = zip(core[1:], problem.frame, strict=True)
        planes, rows, self._columns = (range(*part.indices(length)) for part, length in lengths)
        stride = 1 if every_row else min((len(rows) // _LEAST_ROWS - 1) | 1, _LONGEST_STRIDE)
        numbers = np.arange(len(problem.data) * math.prod(problem.grid[:2]))
        numbers = numbers.reshape(-1, *problem.grid[:2])[:, planes.start : planes.stop]
        self._rows = numbers[..., rows.start : rows.stop : max(stride, 1)].flatten()
        self._before = transform.zeros((len(self._rows), transform.padded[2]))
        self._sums, self._pool = np.empty(len(self._rows)), transform.pool
        self._transform, self._heights = transform, (problem.frame[1], problem.grid[1])

    def __call__(self, pixels: NDArray, scale: float) -> float:
        """The RMS change of scale·pixels since the last call."""
        span, sums = (self._columns.start, self._columns.stop), self._sums
        self._pool.run(
            primal.moves, len(sums), pixels, scale, self._rows, *span, self._before, sums
        )
        return math.sqrt(float(sums.sum()) / (len(sums) * len(self._columns)))

    def roughness(self, pixels: NDArray, scale: float) -> NDArray:
        """The means of `measures.roughness`, with the move since the last call of this."""
        (pairs, before), columns, sums = self._for_roughness, self._columns, np.zeros(7)
        measures.roughness(pixels, scale, pairs, columns.start, columns.stop, before, sums)
        return sums / (len(pairs) * max(len(columns) - 2, 1))

    @cached_property
    def _for_roughness(self) -> tuple[NDArray, NDArray]:
        frame, grid = self._heights
        below = self._rows + (self._rows % grid < frame - 1)
        return np.stack([self._rows, below], axis=1), self._transform.zeros(self._before.shape)
