"""From a `Grid` of PSFs to the kernels of the local solves."""

import math

import numpy as np
from numpy.typing import NDArray

from imgrecon.model.varying import VaryingBlur
from imgrecon.psf.grid import Grid, blend_weights
from imgrecon.transforms import Shape

MOST_CHANGE = 0.18
"""Of the transfer function at any frequency, from one local solve to the next."""
_LEAST_SPACING = 32  # pixels between local solves; with less, their windows are mostly halo
_NEGLIGIBLE_CHANGE = 0.01


def exact_blur(grid: Grid, space: Shape) -> VaryingBlur:
    sizes = zip(grid.kernels.shape[:2], space[1:], strict=True)
    return VaryingBlur(grid.kernels, *(blend_weights(c, n, np.arange(n)) for c, n in sizes))


def local_blur(grid: Grid, space: Shape) -> VaryingBlur:
    """The same blur, with more kernels where they change fast, and one where they do not."""
    kernels, shares = grid.kernels, []
    spectra = np.fft.rfft2(kernels, [2 * side for side in kernels.shape[2:]])
    for axis, length in enumerate(space[1:]):
        cells = kernels.shape[axis]
        changes = np.abs(np.diff(spectra, axis=axis)).max(axis=(1 - axis, 2, 3))
        nodes = _nodes(changes, length / cells)
        places = (nodes + 0.5) * length / cells - 0.5
        mixes = blend_weights(cells, length, places)
        kernels = np.moveaxis(np.tensordot(mixes, kernels, (0, axis)), 0, axis)
        shares.append([np.interp(np.arange(length), places, one) for one in np.eye(len(nodes))])
    return VaryingBlur(kernels, *map(np.array, shares))


def wraps_smoothly(blur: VaryingBlur) -> bool:
    """Whether opposite edges have nearly the same kernels."""
    jumps = (blur.kernels.take(0, axis) - blur.kernels.take(-1, axis) for axis in (0, 1))
    return all(np.abs(jump).sum(axis=(1, 2)).max() < _NEGLIGIBLE_CHANGE for jump in jumps)


def _nodes(changes: NDArray, spacing: float) -> NDArray:
    """Places in units of cells: the centres, and as many between them as their change asks for."""
    if not changes.max(initial=0) > 1e-6:
        return np.zeros(1)
    most = max(int(spacing // _LEAST_SPACING), 1)
    parts = [min(max(math.ceil(change / MOST_CHANGE), 1), most) for change in changes]
    between = [cell + np.arange(count) / count for cell, count in enumerate(parts)]
    return np.concatenate([*between, [len(changes)]])
