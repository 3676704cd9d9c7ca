"""The two halves of Tseng's step as published, each in one sweep over the rows.

Both evaluate V(x, y) = (Lᵀy + εx + βKᵀ(Kx − b), εy − Lx) a row at a time, and finish the adjoint
blur that `rows.back_projected_misfit` began. A dual field holds one image for each axis.
"""

from typing import NamedTuple

from numpy.typing import NDArray

from imgrecon_kernels.jit import kernel, part
from imgrecon_kernels.lanes import (
    LANES,
    Pointer,
    Vector,
    address,
    load,
    repeat,
    sqrt,
    store,
    total,
    where_less,
)
from imgrecon_kernels.rows import Rows, Stencil, combine


class Grid(NamedTuple):
    """How the pixels of the scene border on each other."""

    rows: Rows
    channels: int
    scales: tuple[float, ...]
    """The factor on the differences along each axis. Its length is known at compile time."""
    ahead: NDArray
    """For each row of a channel and each axis, the distance to the next pixel."""
    behind: NDArray
    """The same to the previous one. It always wraps: under a mirror, the last dual stays 0."""
    outside: NDArray
    """Pairs of a column beyond the row's ends, and the column that it repeats."""
    inside: NDArray
    """1 for each column of the scene, then zeros."""
    lines: NDArray
    """Two scratch rows."""


class Step(NamedTuple):
    length: float
    epsilon: float
    beta: float


@kernel
def predict(
    grid: Grid,
    step: Step,
    adjoint: Stencil,
    misfit: NDArray,
    point: tuple[NDArray, NDArray],
    trial: tuple[NDArray, NDArray],
    force: NDArray,
    low: float,
    high: NDArray,
) -> None:
    """(p, q) = Π((x, y) − λV(x, y)); `force` gets V's first part. `high` is a row or an image."""
    rows, count, field = grid.rows, len(grid.ahead), len(force)
    x, y, p, q = address(point[0]), address(point[1]), address(trial[0]), address(trial[1])
    lines, lengths = address(grid.lines), rows.pitch + rows.lead
    ahead, behind, axes = address(grid.ahead), address(grid.behind), len(grid.scales)
    for row in range(count):
        longest = repeat(x, 1.0)
        for channel in range(grid.channels):
            start = rows.origin + (channel * count + row) * rows.pitch
            top = start if len(high) == field else 0
            _adjoint_row(grid, adjoint, channel * count + row, address(misfit))
            for i in range(0, rows.width, LANES):
                at = start + i
                here = load(x, at)
                pull = step.epsilon * here + step.beta * load(lines, rows.lead + i)
                squares = load(lines, lengths + i) if channel else repeat(x, 0.0)
                for axis in range(axes):
                    scale, to = grid.scales[axis], at + axis * field
                    dual, rise = load(y, to), load(x, at + ahead[row * axes + axis]) - here
                    pull += scale * (load(y, to + behind[row * axes + axis]) - dual)
                    dual += step.length * scale * rise - step.length * step.epsilon * dual
                    store(q, to, dual)
                    squares += dual * dual
                store(lines, lengths + i, squares)
                longest = where_less(longest, squares, squares, longest)
                store(address(force), at, pull)
                store(p, at, _clip(here - step.length * pull, low, load(address(high), top + i)))
            _extend(grid, p, start)
        # Short steps keep most rows within M for long, and those need no roots.
        if total(longest - 1.0) > 0:
            _project_row(grid, q, row, field, lengths)
        _wrap_dual(grid, q, row, field)


@kernel
def correct(
    grid: Grid,
    step: Step,
    adjoint: Stencil,
    misfit: NDArray,
    point: tuple[NDArray, NDArray],
    trial: tuple[NDArray, NDArray],
    force: NDArray,
    negligible: float,
) -> float:
    """(x⁺, y⁺) = (p, q) + λ(V(x, y) − V(p, q)). x⁺ replaces `force`, and y⁺ replaces y.

    Returns ‖x⁺ − x‖². `negligible` is far below the rounding of an ordinary value.
    """
    rows, count, field = grid.rows, len(grid.ahead), len(force)
    x, y, p, q = address(point[0]), address(point[1]), address(trial[0]), address(trial[1])
    ahead, behind, axes = address(grid.ahead), address(grid.behind), len(grid.scales)
    moved = 0.0
    for row in range(count):
        moves = repeat(x, 0.0)
        for channel in range(grid.channels):
            start = rows.origin + (channel * count + row) * rows.pitch
            _adjoint_row(grid, adjoint, channel * count + row, address(misfit))
            for i in range(0, rows.width, LANES):
                at = start + i
                here = load(p, at)
                shift = here - load(x, at)
                pull = step.epsilon * here + step.beta * load(address(grid.lines), rows.lead + i)
                for axis in range(axes):
                    scale, to = grid.scales[axis], at + axis * field
                    dual, beyond = load(q, to), at + ahead[row * axes + axis]
                    pull += scale * (load(q, to + behind[row * axes + axis]) - dual)
                    rise, fall = load(p, beyond) - load(x, beyond) - shift, load(y, to) - dual
                    dual += step.length * scale * rise + step.length * step.epsilon * fall
                    store(y, to, _flushed(dual, negligible))
                after = _flushed(here + step.length * (load(address(force), at) - pull), negligible)
                inside = load(address(grid.inside), i)
                store(address(force), at, inside * after)
                move = inside * (after - load(x, at))
                moves += move * move
            _extend(grid, address(force), start)
        _wrap_dual(grid, y, row, field)
        moved += total(moves)
    return moved


@kernel
def variation(grid: Grid, image: NDArray, counted_rows: NDArray, counted_columns: NDArray) -> float:
    """TV over the rows and columns that are marked by 1."""
    rows, count, axes = grid.rows, len(grid.ahead), len(grid.scales)
    x, lines, ahead = address(image), address(grid.lines), address(grid.ahead)
    tv = 0.0
    for row in range(count):
        lengths = repeat(x, 0.0)
        for channel in range(grid.channels):
            start = rows.origin + (channel * count + row) * rows.pitch
            for i in range(0, rows.width, LANES):
                here = load(x, start + i)
                squares = load(lines, i) if channel else repeat(x, 0.0)
                for axis in range(axes):
                    rise = load(x, start + i + ahead[row * axes + axis]) - here
                    squares += grid.scales[axis] * grid.scales[axis] * rise * rise
                if channel + 1 < grid.channels:
                    store(lines, i, squares)
                else:
                    lengths += load(address(counted_columns), i) * sqrt(squares)
        tv += counted_rows[row] * total(lengths)
    return tv


@part
def _project_row(grid: Grid, dual: Pointer, row: int, field: int, lengths: int) -> None:
    """Onto M, which couples a pixel's channels and axes. The squared lengths are in `lines`."""
    rows, lines = grid.rows, address(grid.lines)
    for i in range(0, rows.width, LANES):
        squares = load(lines, lengths + i)
        store(lines, lengths + i, 1.0 / sqrt(where_less(squares, 1.0, 1.0, squares)))
    for channel in range(grid.channels):
        start = rows.origin + (channel * len(grid.ahead) + row) * rows.pitch
        for i in range(0, rows.width, LANES):
            factor = load(lines, lengths + i)
            for axis in range(len(grid.scales)):
                at = start + i + axis * field
                store(dual, at, factor * load(dual, at))


@part
def _adjoint_row(grid: Grid, adjoint: Stencil, row: int, misfit: Pointer) -> None:
    """A row of Kᵀ(Kx − b) into the first line. What falls outside goes to the pixel it repeats."""
    lines, outside, lead = address(grid.lines), address(grid.outside), grid.rows.lead
    combine(adjoint, row, misfit, lines, 0, grid.rows.pitch)
    for j in range(len(grid.outside)):
        lines[lead + outside[2 * j + 1]] += lines[lead + outside[2 * j]]


@part
def _extend(grid: Grid, image: Pointer, start: int) -> None:
    outside = address(grid.outside)
    for j in range(len(grid.outside)):
        image[start + outside[2 * j]] = image[start + outside[2 * j + 1]]


@part
def _wrap_dual(grid: Grid, dual: Pointer, row: int, field: int) -> None:
    """Put each row's last dual before its first, where the divergence looks for it."""
    rows, last_axis = grid.rows, (len(grid.scales) - 1) * field
    for channel in range(grid.channels):
        start = last_axis + rows.origin + (channel * len(grid.ahead) + row) * rows.pitch
        dual[start - 1] = dual[start + rows.width - 1]


@part
def _clip(values: Vector, low: float, high: Vector) -> Vector:
    """NaN passes through, so that an overflow shows."""
    values = where_less(values, low, low, values)
    return where_less(high, values, high, values)


@part
def _flushed(values: Vector, negligible: float) -> Vector:
    """Flush tiny values to 0. On a black background they would decay into slow denormals."""
    return (values + negligible) - negligible
