"""Linear maps between images that are stored as padded rows in one flat array.

A `Stencil` is a sparse matrix whose entries weigh whole rows, each at any shift. That covers every
PSF and every boundary, and the adjoint is the same table transposed.
"""

from typing import NamedTuple

from numpy.typing import NDArray

from imgrecon_kernels.jit import kernel, part
from imgrecon_kernels.lanes import (
    LANES,
    Pointer,
    Sums,
    Vector,
    address,
    load,
    repeat,
    store,
    total,
    where_less,
)


class Rows(NamedTuple):
    """Where the pixels lie: column 0 of row r is at `origin + r·pitch`.

    Each row has `lead` places before column 0, and room after its `width` for the scene's
    continuation. `pitch` is a whole number of vectors.
    """

    origin: int
    pitch: int
    lead: int
    width: int


class Stencil(NamedTuple):
    """Output row r sums `weights[j]`·source[`offsets[j]`:] for j from `starts[r]` to the next."""

    starts: NDArray
    offsets: NDArray
    weights: NDArray


@part
def _add_four(sums: Sums, weight: Vector, source: Pointer, at: int) -> Sums:
    return (
        sums[0] + weight * load(source, at),
        sums[1] + weight * load(source, at + LANES),
        sums[2] + weight * load(source, at + 2 * LANES),
        sums[3] + weight * load(source, at + 3 * LANES),
    )


@part
def combine(stencil: Stencil, row: int, source: Pointer, out: Pointer, to: int, count: int) -> None:
    """Write `count` values of one output row at `to`, rounded up to whole vectors."""
    starts, offsets, weights = (
        address(stencil.starts),
        address(stencil.offsets),
        address(stencil.weights),
    )
    first, last, i = starts[row], starts[row + 1], 0
    zero = repeat(source, 0.0)
    # Eight sums at once hide the latency of the multiply-add, and share each tap's look-up.
    while i + 7 * LANES < count:
        left = right = zero, zero, zero, zero
        for j in range(first, last):
            at, weight = offsets[j] + i, repeat(source, weights[j])
            left = _add_four(left, weight, source, at)
            right = _add_four(right, weight, source, at + 4 * LANES)
        for k in range(4):
            store(out, to + i + k * LANES, left[k])
            store(out, to + i + (4 + k) * LANES, right[k])
        i += 8 * LANES
    while i < count:
        a = zero
        for j in range(first, last):
            a += weights[j] * load(source, offsets[j] + i)
        store(out, to + i, a)
        i += LANES


@kernel
def apply(rows: Rows, stencil: Stencil, source: NDArray, out: NDArray) -> None:
    """Every output row of a stencil, with its padding."""
    for row in range(len(stencil.starts) - 1):
        start = rows.origin + row * rows.pitch - rows.lead
        combine(stencil, row, address(source), address(out), start, rows.pitch)


class Fit(NamedTuple):
    """The data, and what `back_projected_misfit` needs to compare them with a blurred scene."""

    data: NDArray
    """NaN where unobserved, and in the padding."""
    width: int
    background: float
    clipped: float
    """Data from this level up are clipped: they only penalise a darker Kx."""
    along: Stencil
    """The blur within a row, for each channel."""
    along_adjoint: Stencil
    lines: NDArray
    """Scratch rows: 0 for the scene, and 2 for the misfit, which lies between zeros."""


@kernel
def back_projected_misfit(
    rows: Rows,
    fit: Fit,
    across: Stencil,
    source: NDArray,
    out: NDArray,
    counted_rows: NDArray,
    counted_columns: NDArray,
) -> float:
    """Blur across rows and along them, subtract the data, and apply the adjoint along the rows.

    Each row stays in the first-level cache throughout. Returns the squared misfit over the rows
    and columns that are counted, which are marked by 1.
    """
    data, lines, columns = address(fit.data), address(fit.lines), address(counted_columns)
    background, clipped = repeat(data, fit.background), repeat(data, fit.clipped)
    scene, misfit = 0, 2 * rows.pitch + rows.lead
    count = len(across.starts) - 1
    per_channel = count // (len(fit.along.starts) - 1)
    squared = 0.0
    for row in range(count):
        start, channel = rows.origin + row * rows.pitch, row // per_channel
        combine(across, row, address(source), lines, scene, rows.pitch)
        combine(fit.along, channel, lines, lines, misfit, fit.width)
        squares = repeat(data, 0.0)
        for i in range(0, fit.width, LANES):
            seen = load(data, start + i)
            excess = load(lines, misfit + i) + background - seen
            excess = where_less(seen, clipped, excess, where_less(excess, 0.0, excess, 0.0))
            store(lines, misfit + i, excess)
            squares += load(columns, i) * excess * excess
        squared += counted_rows[row] * total(squares)
        combine(fit.along_adjoint, channel, lines, address(out), start - rows.lead, rows.pitch)
    return squared
