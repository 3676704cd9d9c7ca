"""A PSF averaged from a picture of beads, or a grid of PSFs fitted to them."""

from itertools import pairwise, product
from typing import overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from imgrecon.common import checks
from imgrecon.common.messages import keyword
from imgrecon.common.notices import notify
from imgrecon.psf.arguments import PerAxis, by, given_shape, listed, shape_reaching
from imgrecon.psf.grid import Grid, blend_weights
from imgrecon.psf.local_ground import cut_out, ground_under
from imgrecon.psf.preparation import normalised, real_array, window
from imgrecon.psf.spots import Spots, aligned, find_spots, typical_widths, usable_spots
from imgrecon.psf.wings import CORE_REACH, Wings, find_wings, with_smooth_wings, without_neighbours

_LEAST_CELL = 16  # pixels; a smaller cell has no room for a bead and its ground
# How hard neighbouring kernels pull on each other, in beads. Any small value fills the empty cells.
_SMOOTHING = 0.01
_ROUNDS = 6  # of weighing the beads
_LEAST_MISFIT = 0.5  # of the median, so that no bead that fits by luck outweighs the rest
_TINY = 1e-9


@overload
def from_beads(
    stack: ArrayLike, size: PerAxis | None = None, *, threshold: float = 0.2, grid: None = None
) -> NDArray[np.float64]: ...
@overload
def from_beads(
    stack: ArrayLike, size: PerAxis | None = None, *, threshold: float = 0.2, grid: PerAxis
) -> Grid: ...
def from_beads(
    stack: ArrayLike,
    size: PerAxis | None = None,
    *,
    threshold: float = 0.2,
    grid: PerAxis | None = None,
) -> NDArray[np.float64] | Grid:
    """Average the isolated beads of a picture or a volume, aligned to a fraction of a pixel.

    Beads that are saturated, clumped, or too near the frame, NaN or each other are left out, with a
    notice. The beads should be smaller than the resolution: their own size stays in the result.

    Parameters
    ----------
    stack : array
        One channel, 2-D or 3-D, of bright beads. Each has its own ground taken off.
    size : int or sequence of int, optional
        The result's shape; by default four widths of a bead at half its maximum, and in a picture
        as many more as its wings can be measured.
    threshold : float
        Spots fainter than this share of the brightest are not taken for beads.
    grid : int or (int, int), optional
        Rows and columns of a `Grid` to measure instead, from a 2-D field of beads or stars.
        Brightness is then judged within each cell. A cell without a bead gets its kernel from
        its neighbours, with a notice.

    Examples
    --------
    >>> from imgrecon.psf import gaussian
    >>> picture = 100 + 5000 * np.pad(gaussian(1.5), 20)
    >>> from_beads(picture, size=11).shape
    (11, 11)
    """
    raw = real_array("the bead stack", stack)
    if raw.ndim not in (2, 3):
        raise ValueError(f"the bead stack has {raw.ndim} axes; give one channel, 2-D or 3-D")
    if not (measured := np.isfinite(raw)).any():
        raise ValueError("the bead stack holds only NaN or infinite values; give another")
    if checks.positive(keyword("threshold"), threshold) >= 1:
        raise ValueError(
            keyword("threshold") + f" is a share of the brightest bead, below 1, not {threshold}"
        )
    cells = (1,) * raw.ndim if grid is None else _checked_cells(grid, raw.shape)
    light = np.subtract(raw, np.median(raw[measured]), dtype=np.float64)
    light[~measured] = 0
    spots = find_spots(light, threshold, _regions(raw.shape, cells))
    widths = typical_widths(light, spots)
    shape = _core_shape(raw.shape, spots, widths) if size is None else given_shape(size, raw.ndim)
    spots = usable_spots(raw, light, spots, shape, widths)
    light[~measured] = np.nan
    beads = _beads(light, spots.peaks, widths, shape, may_grow=size is None)
    if grid is None:
        [kernel] = _fitted(beads, np.ones((len(beads), 1)), np.zeros((0, 1)))
        return normalised(with_smooth_wings(kernel, widths))
    _tell_of_empty_cells(spots, cells)
    kernels = _fitted_grid(beads, spots.peaks, raw.shape, cells)
    return Grid([[with_smooth_wings(kernel, widths) for kernel in row] for row in kernels])


def _core_shape(field: tuple[int, ...], spots: Spots, widths: NDArray) -> tuple[int, ...]:
    """The window that a bead must have to itself."""
    room = np.median(np.minimum(spots.peaks, np.subtract(field, 1) - spots.peaks), axis=0)
    if widths[-2] == widths[-1]:
        room[-2:] = room[-2:].min()
    reach = np.minimum(np.ceil(CORE_REACH * widths), np.maximum(room, widths // 2 + 1))
    return tuple(2 * int(r) + 1 for r in reach)


def _beads(
    light: NDArray, peaks: NDArray, widths: NDArray, core: tuple[int, ...], may_grow: bool
) -> NDArray:
    """Each without its ground, and centred. In a picture, the window grows to hold the wings."""
    wings = find_wings(light, peaks, widths) if light.ndim == 2 else Wings(CORE_REACH, False)
    if wings.on_glow:
        notify(
            "the spots lie on a glow that peaks under them, as a galaxy's nucleus does, so the PSF "
            "may be too wide; a field of stars or beads is better, and a lower "
            + keyword("threshold")
            + " finds fainter ones"
        )
    shape = core
    if may_grow and wings.reach > CORE_REACH:
        shape = shape_reaching((wings.reach * widths).tolist())
    # A window that cuts through the bead's flanks shows neither its ground nor its centre.
    whole = (
        *shape[:-2],
        *map(max, shape[-2:], shape_reaching((CORE_REACH * widths[-2:]).tolist())),
    )
    centre, beads = [side // 2 for side in whole], []
    for peak in peaks:
        bead = cut_out(light, peak, whole) - ground_under(light, peak, whole, wings.on_glow)
        bead = aligned(without_neighbours(bead, window(centre, core), widths))
        beads.append(bead[window(centre, shape)])
    return np.array(beads)


def _checked_cells(grid: PerAxis, shape: tuple[int, ...]) -> tuple[int, ...]:
    counts = tuple(checks.count(keyword("grid"), count) for count in listed(grid))
    if len(counts) not in (1, 2):
        raise ValueError(keyword("grid") + f" is rows and columns, as in 3x3, not {by(counts)}")
    if len(shape) != 2:
        raise ValueError(keyword("grid") + " is for 2-D PSFs, and this is a stack; give one plane")
    cells = counts * (2 // len(counts))
    if any(side < _LEAST_CELL * count for side, count in zip(shape, cells, strict=True)):
        raise ValueError(
            f"a grid of {by(cells)} is too fine for {by(shape)} pixels; use fewer cells"
        )
    return cells


def _regions(shape: tuple[int, ...], cells: tuple[int, ...]) -> list[tuple[slice, ...]]:
    """The cells, row by row."""
    edges = [np.arange(n + 1) * side // n for side, n in zip(shape, cells, strict=True)]
    return list(product(*([slice(*ends) for ends in pairwise(along)] for along in edges)))


def _tell_of_empty_cells(spots: Spots, cells: tuple[int, ...]) -> None:
    empty = [cell for index, cell in enumerate(np.ndindex(cells)) if index not in spots.regions]
    if empty:
        listing = ", ".join(map(str, empty[:6])) + ", …" * (len(empty) > 6)
        notify(
            f"{len(empty)} of the grid's cells hold no usable bead, so their kernels come from "
            f"their neighbours: (row, column) {listing}"
        )


def _fitted_grid(
    beads: NDArray, peaks: NDArray, field: tuple[int, ...], cells: tuple[int, ...]
) -> NDArray:
    """The kernels whose blend at each bead is nearest to that bead, by least squares.

    A cell's plain average would be the PSF where its beads happen to lie, not at its centre.
    """
    down, across = (blend_weights(cells[axis], field[axis], peaks[:, axis]) for axis in (0, 1))
    blend = (down[:, None] * across).reshape(-1, len(beads)).T
    rows, columns = (np.eye(count) for count in cells)
    differences = [np.kron(np.diff(rows, axis=0), columns), np.kron(rows, np.diff(columns, axis=0))]
    kernels = _fitted(beads, blend, np.sqrt(_SMOOTHING) * np.vstack(differences))
    return kernels.reshape(*cells, *beads.shape[1:])


def _fitted(beads: NDArray, blend: NDArray, ties: NDArray) -> NDArray:
    """Kernels whose `blend` is near to each bead and whose `ties` are small, by least squares.

    The worse the others predict a bead, the less it counts: it is noisy, double or extended, or
    has a faint neighbour.
    """
    shapes = beads.reshape(len(beads), -1)
    totals = shapes.sum(axis=1)
    shapes, weights = shapes / totals[:, None], totals / np.median(totals)
    for _ in range(_ROUNDS):
        system = np.vstack([blend * weights[:, None], ties])
        shares = np.linalg.pinv(system)[:, : len(beads)] * weights
        kernels = shares @ shapes
        # Dividing by this gives each bead's misfit as if it had been left out.
        others_share = np.maximum(1 - (blend * shares.T).sum(axis=1), _TINY)
        misfits = np.abs(shapes - blend @ kernels).sum(axis=1) / others_share
        weights = 1 / np.maximum(misfits, _LEAST_MISFIT * np.median(misfits) + _TINY)
        weights /= np.median(weights)
    return kernels.reshape(-1, *beads.shape[1:])
