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
SET, ADD, GATE = range(3)
"""What a layer's result does to the map of sums."""


@part
def _added(sums: Pair, value: float, first: Vector, second: Vector) -> Pair:
    return sums[0] + value * first, sums[1] + value * second


@part
def _finish(
    new: Vector, at: int, sums: NDArray, mode: int, bias: Vector, active: NDArray, leak: float
) -> None:
    if mode == ADD:
        new = new + load(address(sums), at)
    elif mode == GATE:
        old, gate = load(address(sums), at), new * bias
        new = old + old * gate / (1.0 + where_less(gate, 0.0, 0.0 - gate, gate))
    if sums.size:
        store(address(sums), at, new)
    if active.size:
        new = new + bias
        store(address(active), at, where_less(new, 0.0, leak * new, new))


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
    mode: int,
    bias: NDArray,
    active: NDArray,
    leak: float,
) -> None:
    """Correlate rows of `columns` cells with `weights` (group, 3, 3, input, `GROUP`).

    The result y is set as `sums`, or added to them, or gates them: with u = y·`bias`, they are
    multiplied by 1 + u/(1 + |u|). `active` gets the sums plus `bias`, times `leak` where that is
    negative. Either map may be empty.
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
                    place = at + cell * outputs
                    _finish(run[cell][0], place, sums, mode, shift[0], active, leak)
                    _finish(run[cell][1], place + LANES, sums, mode, shift[1], active, leak)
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
