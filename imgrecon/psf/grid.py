"""A blur that varies over the picture."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from imgrecon.common.messages import message_of
from imgrecon.psf.building import build
from imgrecon.psf.kernel_file import read_kernels
from imgrecon.psf.preparation import normalised
from imgrecon.psf.spec import is_spec, parse


class Grid:
    """2-D PSFs at the centres of evenly spaced cells that cover the picture.

    Each point of the scene spreads by the bilinear blend of the kernels at its nearest centres.
    Beyond the outer centres the blend is constant. All channels and frames share the grid.

    Parameters
    ----------
    kernels : array or nested lists
        ``kernels[i][j]`` is the PSF in row i and column j of the grid, with its centre at
        ``size // 2``. In lists they may differ in size, and may be texts or files as for `load`.

    Attributes
    ----------
    kernels : array
        With the axes (row, column, height, width); each kernel has sum 1.

    Examples
    --------
    >>> from imgrecon.psf import gaussian
    >>> Grid([[gaussian(1, 5), gaussian(2, 9)]])
    <Grid of 1x2 kernels of 9x9>
    """

    def __init__(self, kernels: ArrayLike | Sequence[Sequence[ArrayLike | os.PathLike]]) -> None:
        rows = _rows(kernels)
        height, width = np.max([kernel.shape for row in rows for kernel in row], axis=0)
        self.kernels = np.zeros((len(rows), len(rows[0]), height, width))
        for i, j in np.ndindex(self.kernels.shape[:2]):
            own_height, own_width = rows[i][j].shape
            top, left = height // 2 - own_height // 2, width // 2 - own_width // 2
            self.kernels[i, j, top : top + own_height, left : left + own_width] = rows[i][j]
        self.kernels.flags.writeable = False

    def __repr__(self) -> str:
        return "<Grid of {}x{} kernels of {}x{}>".format(*self.kernels.shape)


def blend_weights(cells: int, length: int, places: ArrayLike) -> NDArray[np.float64]:
    """The share of each of `cells` kernels at `places` along an axis, as (cell, place)."""
    centres = (np.arange(cells) + 0.5) * length / cells - 0.5
    return np.array([np.interp(np.asarray(places, float), centres, one) for one in np.eye(cells)])


def _rows(kernels: Any) -> list[list[NDArray]]:
    wanted = "a grid needs rows of equally many 2-D kernels, as an array (row, column, y, x)"
    try:
        rows = [[] if _is_name(row) else list(row) for row in kernels]
    except TypeError:
        raise TypeError(f"{wanted}, not {type(kernels).__name__}") from None
    if len({len(row) for row in rows}) != 1 or not rows[0]:
        raise ValueError(wanted)
    if any(np.ndim(kernel) != 2 for row in rows for kernel in row if not _is_name(kernel)):
        raise ValueError(wanted)
    for i, j in np.ndindex(len(rows), len(rows[0])):
        try:
            rows[i][j] = _loaded(rows[i][j]) if _is_name(rows[i][j]) else normalised(rows[i][j])
        except (TypeError, ValueError) as error:
            raise type(error)(f"in row {i}, column {j} of the grid, " + message_of(error)) from None
    return rows


def _is_name(kernel: Any) -> bool:
    return isinstance(kernel, str | os.PathLike)


def _loaded(name: str | os.PathLike) -> NDArray:
    kernel, *others = [build(parse(str(name)))] if is_spec(name) else read_kernels(name)
    if others or kernel.ndim != 2:
        raise ValueError(f"{os.fspath(name)} is not a single 2-D PSF; give one")
    return kernel
