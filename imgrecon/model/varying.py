"""A blur that varies over a picture: each point spreads by a blend of a few kernels."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from imgrecon.model.convolution import Convolution, plane_blurred
from imgrecon.transforms import Shape


class VaryingBlur(NamedTuple):
    """Pixel (y, x) spreads by Σ down[i, y]·across[j, x]·kernels[i, j]."""

    kernels: NDArray
    """(row, column, height, width)"""
    down: NDArray
    """(row, the frame's height)"""
    across: NDArray
    """(column, the frame's width)"""

    def at(self, rows: NDArray | slice, columns: NDArray | slice) -> "VaryingBlur":
        """The blur of a picture that is made of these rows and columns."""
        return VaryingBlur(self.kernels, self.down[:, rows], self.across[:, columns])

    def mean(self) -> NDArray:
        """The average kernel, with the axes of a problem's PSF."""
        shares = self.down.mean(axis=1), self.across.mean(axis=1)
        return np.einsum("i,j,ijyx->yx", *shares, self.kernels)[None, None]

    def supports(self) -> list[tuple[int, int, slice, slice]]:
        """Each kernel that has a share, with the rows and the columns that enclose it."""
        rows, columns = (
            [(index, _enclosing(own)) for index, own in enumerate(shares) if own.any()]
            for shares in (self.down, self.across)
        )
        return [(i, j, down, across) for i, down in rows for j, across in columns]


def around_frame(length: int, side: int) -> NDArray:
    """Where each place of a grid of this `side` lies, counted from its frame's start.

    Half of the margin follows the frame; the rest wraps around to lie before it.
    """
    places = np.arange(side)
    places[length + (side - length + 1) // 2 :] -= side
    return places


class VaryingConvolution(Convolution):
    """Beyond the frame, the blend stays as it is at the edge."""

    def __init__(self, blur: VaryingBlur, frame: Shape, grid: Shape, edge: str) -> None:
        super().__init__(blur.mean(), frame, grid, edge)
        axes = zip(frame[1:], grid[1:], self._sources[1:], strict=True)
        self._blur = blur.at(*(around_frame(n, g).clip(0, n - 1)[at] for n, g, at in axes))

    def _each_channel(self, values: NDArray, adjoint: bool) -> NDArray:
        """Each kernel spreads only the part of the scene in which it has a share."""
        blur = self._blur
        height, width = (side - 1 for side in blur.kernels.shape[2:])
        scene = np.zeros((len(values), 1, blur.down.shape[1], blur.across.shape[1]), values.dtype)
        # All that the extended scene spreads to; the frame lies one kernel's reach inside it.
        spread = np.pad(scene, [(0, 0), (0, 0), (0, height), (0, width)])
        frame = spread[..., height : scene.shape[2], width : scene.shape[3]]
        (frame if adjoint else scene)[...] = values

        for i, j, rows, columns in blur.supports():
            share = np.outer(blur.down[i, rows], blur.across[j, columns]).astype(values.dtype)
            reached = np.s_[
                :, rows.start : rows.stop + height, columns.start : columns.stop + width
            ]
            # A full convolution is the adjoint of a valid one with the turned kernel.
            turned = blur.kernels[i, j, None, ::-1, ::-1]
            for part, image in zip(scene[..., rows, columns], spread, strict=True):
                if adjoint:
                    part += share * plane_blurred(image[reached], turned, adjoint=False)
                else:
                    image[reached] += plane_blurred(share * part, turned, adjoint=True)
        return scene if adjoint else frame


def _enclosing(shares: NDArray) -> slice:
    used = np.flatnonzero(shares)
    return slice(int(used[0]), int(used[-1]) + 1)
