"""The data term's gradient KᵀW(Kx − b) on padded rows, by direct sums or through the FFT."""

import math
from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import NDArray

from imgrecon.model.convolution import folded, separable_factors
from imgrecon.model.problem import Problem
from imgrecon.solvers.history import Region
from imgrecon.solvers.padded_rows import PaddedRows
from imgrecon.transforms import Shape
from imgrecon_kernels.rows import Fit, Stencil, apply, back_projected_misfit

_MOST_TAPS = 400  # at about a tenth of a cycle each, what two FFTs and their copies cost a pixel
_SMALL_TABLE = 2**20  # entries of a stencil; beyond this, it may not outgrow the image


class RowMisfit(ABC):
    """After `evaluate(x)`, the gradient is `last_stencil` applied to `partial`.

    The step's kernels apply that stencil themselves, as they come to each row.
    """

    last_stencil: Stencil
    partial: NDArray

    @abstractmethod
    def evaluate(self, x: NDArray) -> float:
        """Returns ‖Kx − b‖² over the region that is counted, or else 0."""

    @abstractmethod
    def count(self, region: Region) -> None: ...


def row_misfit(problem: Problem, layout: PaddedRows) -> RowMisfit:
    if problem.weights is not None:  # the fused row kernels take no weights
        return _ByConvolution(problem, layout)
    across, along = _factors(problem)
    taps = max(np.count_nonzero(factor.any(axis=0)) for factor in across)
    entries = taps * math.prod(layout.shape[:-1])
    if taps > _MOST_TAPS or entries > max(_SMALL_TABLE, math.prod(layout.shape)):
        return _ByConvolution(problem, layout)
    return _Direct(problem, layout, across, along)


class _Direct(RowMisfit):
    def __init__(
        self, problem: Problem, layout: PaddedRows, across: list[NDArray], along: NDArray
    ) -> None:
        self._layout, self._frame = layout, problem.data.shape
        self._forward: list[Stencil] = []
        self._backward: list[Stencil] = []
        shape = layout.shape[:-1]
        for factor in across:
            # The first of two factors blurs in depth, and leaves all rows of each plane.
            target = self._frame[:-1] if factor is across[-1] else (*self._frame[:2], shape[2])
            forward, adjoint = _across_rows(factor, shape, target, layout)
            self._forward.append(forward)
            self._backward.append(adjoint)
            shape = target
        self.last_stencil, self.partial = self._backward[0], layout.zeros()
        self._between = layout.zeros(len(across) - 1)
        self._fit = Fit(
            layout.holding(problem.data, math.nan),
            self._frame[-1],
            float(problem.data_term.background),
            math.inf if problem.complete else float(problem.clipped),
            *_along_rows(along, layout),
            layout.lines(4),
        )
        self._counted = layout.marks(self._frame, None)

    def count(self, region: Region) -> None:
        self._counted = self._layout.marks(self._frame, region)

    def evaluate(self, x: NDArray) -> float:
        rows, fit, across = self._layout.rows, self._fit, self._forward[-1]
        if len(self._forward) == 1:
            return back_projected_misfit(rows, fit, across, x, self.partial, *self._counted)
        first, second = self.partial, self._between
        apply(rows, self._forward[0], x, first)
        squared = back_projected_misfit(rows, fit, across, first, second, *self._counted)
        apply(rows, self._backward[1], second, first)
        return squared


class _ByConvolution(RowMisfit):
    def __init__(self, problem: Problem, layout: PaddedRows) -> None:
        self._problem, self._layout, self._blur = problem, layout, problem.convolution()
        shape = layout.shape[:-1]
        self.last_stencil = _across_rows(np.ones((1, 1, 1, 1)), shape, shape, layout)[0]
        self.partial = layout.zeros()
        self._region: Region | None = None

    def count(self, region: Region) -> None:
        self._region = region

    def evaluate(self, x: NDArray) -> float:
        misfit = self._problem.misfit(self._blur(self._layout.view(x)))
        weights = self._problem.weights
        weighted = misfit if weights is None else weights * misfit
        self._layout.view(self.partial)[...] = self._blur.adjoint(weighted)
        return 0.0 if self._region is None else float(np.square(misfit[self._region]).sum())


def _factors(problem: Problem) -> tuple[list[NDArray], NDArray]:
    """One or two PSFs that act across rows and one along them, whose convolution is the PSF."""
    # A Gaussian that was stored in single precision is separable only to that precision.
    slack = max(2 * float(np.finfo(problem.data.dtype).eps), 1e-13)
    identity = np.ones((1, 1, 1, 1))
    by_channel = [separable_factors(kernel, slack) for kernel in problem.psf]
    if any(factors[-1].shape[:2] != (1, 1) for factors in by_channel):
        return [problem.psf], identity
    *across, along = (np.stack(same) for same in zip(*by_channel, strict=True))
    return across or [identity], along


def _across_rows(
    psf: NDArray, source: Shape, target: Shape, layout: PaddedRows
) -> tuple[Stencil, Stencil]:
    """The convolution between images with these leading axes, and its adjoint."""
    places = np.nonzero(psf.any(axis=0))
    deeper, down, shifts = (n // 2 - place for n, place in zip(psf.shape[1:], places, strict=True))
    channel, plane, row = (index.reshape(-1, 1) for index in np.indices(target))
    plane = folded(plane + deeper, source[1], layout.edge)
    row = folded(row + down, source[2], layout.edge)
    sources = (channel * source[1] + plane) * source[2] + row
    targets = np.arange(len(sources))[:, None]
    weights = psf[(channel % len(psf), *places)].astype(layout.dtype)
    pitch = layout.rows.pitch
    first = layout.rows.origin - layout.rows.lead
    return (
        _stencil(targets, first + pitch * sources + shifts, weights, math.prod(target)),
        _stencil(sources, first + pitch * targets - shifts, weights, math.prod(source)),
    )


def _along_rows(psf: NDArray, layout: PaddedRows) -> tuple[Stencil, Stencil]:
    """The convolution and its adjoint, which read the scratch rows of `Fit.lines`."""
    channels, side = np.arange(layout.shape[0])[:, None], psf.shape[-1]
    shifts = side // 2 - np.arange(side)
    weights = psf.reshape(-1, side).astype(layout.dtype)
    return (
        _stencil(channels, layout.rows.lead + shifts, weights, len(channels)),
        _stencil(channels, 2 * layout.rows.pitch - shifts, weights, len(channels)),
    )


def _stencil(outputs: NDArray, offsets: NDArray, weights: NDArray, count: int) -> Stencil:
    """Sort the entries by their output row, of which there are `count`."""
    outputs, offsets, weights = map(np.ravel, np.broadcast_arrays(outputs, offsets, weights))
    order = np.argsort(outputs, kind="stable")
    starts = np.searchsorted(outputs[order], np.arange(count + 1))
    return Stencil(starts, offsets[order], weights[order])
