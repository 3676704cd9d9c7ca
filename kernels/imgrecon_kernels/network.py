"""The layers of the learned prior's network, which works on cells of 2×2 pixels.

A feature map is an array (row, column, channel). It has a border of one cell of zeros, and its
rows have room for whole runs of `RUN` cells.
"""

from numpy.typing import NDArray

from imgrecon_kernels.fft import Pair
from imgrecon_kernels.jit import kernel, part
from imgrecon_kernels.lanes import LANES, Pointer, Vector, address, load, repeat, store, where_less

GROUP, RUN = 2 * LANES, 6
"""The channels and cells that are summed at once. Their twelve vectors stay in registers."""


@part
def _added(sums: Pair, value: float, first: Vector, second: Vector) -> Pair:
    return sums[0] + value * first, sums[1] + value * second


@part
def _finish(new: Pair, at: int, sums: NDArray, adds: bool, bias: Pair, active: NDArray) -> None:
    first, second = new
    if adds:
        first, second = first + load(address(sums), at), second + load(address(sums), at + LANES)
    if sums.size:
        store(address(sums), at, first)
        store(address(sums), at + LANES, second)
    if active.size:
        first, second = first + bias[0], second + bias[1]
        store(address(active), at, where_less(first, 0.0, 0.0, first))
        store(address(active), at + LANES, where_less(second, 0.0, 0.0, second))


@part
def _run(cells: Pointer, corner: int, stride: int, inputs: int, taps: Pointer) -> tuple[Pair, ...]:
    a = b = c = d = e = f = repeat(taps, 0.0), repeat(taps, 0.0)
    for down in range(3):
        # A row of three cells is contiguous, so it is one sum.
        for tap in range(3 * inputs):
            at, own = corner + down * stride + tap, (3 * inputs * down + tap) * GROUP
            first, second = load(taps, own), load(taps, own + LANES)
            a = _added(a, cells[at], first, second)
            b = _added(b, cells[at + inputs], first, second)
            c = _added(c, cells[at + 2 * inputs], first, second)
            d = _added(d, cells[at + 3 * inputs], first, second)
            e = _added(e, cells[at + 4 * inputs], first, second)
            f = _added(f, cells[at + 5 * inputs], first, second)
    return a, b, c, d, e, f


@kernel
def layer(
    start: int,
    stop: int,
    source: NDArray,
    columns: int,
    weights: NDArray,
    sums: NDArray,
    adds: bool,
    bias: NDArray,
    active: NDArray,
) -> None:
    """Correlate rows of `columns` cells with `weights` (group, 3, 3, input, `GROUP`).

    The result goes to `sums`, or it `adds` to them. `active` gets the positive part of that plus
    `bias`. Either map may be empty.
    """
    cells, (_, width, inputs), outputs = address(source), source.shape, len(weights) * GROUP
    for row in range(start, stop):
        for group in range(len(weights)):
            taps, first = address(weights[group]), group * GROUP
            shift = load(address(bias), first), load(address(bias), first + LANES)
            for x in range(0, columns, RUN):
                run = _run(cells, (row * width + x) * inputs, width * inputs, inputs, taps)
                at = ((row + 1) * width + x + 1) * outputs + first
                for cell in range(RUN):
                    _finish(run[cell], at + cell * outputs, sums, adds, shift, active)
        # The last run may have overhung the border.
        for written in (sums, active):
            for channel in range(outputs if written.size else 0):
                written[row + 1, columns + 1, channel] = 0


@kernel
def exchange(
    start: int,
    stop: int,
    planes: NDArray,
    window: tuple[int, int, int, int],
    cells: NDArray,
    to_cells: bool,
) -> None:
    """Each plane's 2×2 pixels in the `window` (top, left, height, width) are four channels.

    They are copied `to_cells`, or else the cells are added to them.
    """
    top, left, height, width = window
    for row in range(start, stop):
        for plane in range(len(planes)):
            for down in range(min(2, height - 2 * row)):
                line, channel = planes[plane, top + 2 * row + down, left:], 4 * plane + 2 * down
                for x in range(width):
                    place = row + 1, (x >> 1) + 1, channel + (x & 1)
                    if to_cells:
                        cells[place] = line[x]
                    else:
                        line[x] += cells[place]
