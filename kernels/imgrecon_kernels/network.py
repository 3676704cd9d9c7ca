"""The layers of the learned prior's network, which works on cells of 2×2 pixels.

A feature map is an array (row, column, channel). It has a border of one cell of zeros, and more
zeros up to whole runs of `RUN` blocks. The convolution is Winograd's F(4×4, 3×3), as in Lavin and
Gray, "Fast Algorithms for Convolutional Neural Networks": a block of 4×4 cells takes 36 products
for each pair of channels, and not 144.
"""

from numpy.typing import NDArray

from imgrecon_kernels.fft import Pair
from imgrecon_kernels.jit import kernel, part
from imgrecon_kernels.lanes import (
    LANES,
    Pointer,
    Vector,
    address,
    load,
    prefetch,
    repeat,
    store,
    where_less,
)

GROUP, RUN = 2 * LANES, 6
"""The channels and blocks that are summed at once. Their twelve vectors stay in registers."""
BLOCK, SPAN = 4, 6
"""A block's side in cells, and the side of what it reads."""
_NEAR, _FAR = 0.625, 1.5
NODES = (0.0, _NEAR, -_NEAR, _FAR, -_FAR)
"""Where the polynomials are evaluated, besides infinity. These round better than ±1 and ±2."""
_CACHE_LINE = 16  # numbers
WIDEST = 48
"""The most channels of a map, rounded up to vectors."""
_NODE = RUN * WIDEST  # the scratch for one pair of nodes
SCRATCH = (SPAN * SPAN + 1) * _NODE
SET, ADD, GATE = range(3)
"""What a layer's result does to the map of sums."""


@part
def _to_nodes(source: Pointer, at: int, step: int, target: Pointer, to: int, stride: int) -> None:
    """Winograd's Bᵀ, from six vectors `step` apart to six `stride` apart."""
    a, b, c = load(source, at), load(source, at + step), load(source, at + 2 * step)
    d, e, f = (
        load(source, at + 3 * step),
        load(source, at + 4 * step),
        load(source, at + 5 * step),
    )
    near, far = _NEAR * _NEAR, _FAR * _FAR
    store(target, to, near * far * a - (near + far) * c + e)
    even, odd = e - far * c, d - far * b
    store(target, to + stride, even + _NEAR * odd)
    store(target, to + 2 * stride, even - _NEAR * odd)
    even, odd = e - near * c, d - near * b
    store(target, to + 3 * stride, even + _FAR * odd)
    store(target, to + 4 * stride, even - _FAR * odd)
    store(target, to + 5 * stride, near * far * b - (near + far) * d + f)


@part
def _read_run(cells: Pointer, corner: int, width: int, inputs: int, work: Pointer) -> None:
    """The blocks from the cell `corner` on, at all nodes. The scratch's first place stays free."""
    for block in range(RUN):
        for channel in range(0, inputs, LANES):
            own = _NODE + block * WIDEST + channel
            for x in range(SPAN):
                at = (corner + block * BLOCK + x) * inputs + channel
                _to_nodes(cells, at, width * inputs, work, own + x * _NODE, SPAN * _NODE)
            for at in range(own, own + SPAN * SPAN * _NODE, SPAN * _NODE):
                _to_nodes(work, at, _NODE, work, at, _NODE)


@part
def _from_nodes(work: Pointer, at: int, step: int) -> None:
    """Winograd's Aᵀ, from six vectors `step` apart to the first four of them."""
    b, c = load(work, at + step), load(work, at + 2 * step)
    d, e = load(work, at + 3 * step), load(work, at + 4 * step)
    near_even, near_odd, far_even, far_odd = b + c, _NEAR * (b - c), d + e, _FAR * (d - e)
    near, far, last = _NEAR * _NEAR, _FAR * _FAR, load(work, at + 5 * step)
    store(work, at, load(work, at) + near_even + far_even)
    store(work, at + step, near_odd + far_odd)
    store(work, at + 2 * step, near * near_even + far * far_even)
    store(work, at + 3 * step, last + near * near_odd + far * far_odd)


@part
def _to_cells(work: Pointer, first: int) -> None:
    """One vector of a block, in place. Its cells end up at the first four nodes of each axis."""
    for across in range(SPAN):
        _from_nodes(work, first + across * _NODE, SPAN * _NODE)
    for down in range(BLOCK):
        _from_nodes(work, first + down * SPAN * _NODE, _NODE)


@part
def _added(sums: Pair, value: float, first: Vector, second: Vector) -> Pair:
    return sums[0] + value * first, sums[1] + value * second


@part
def _mix(work: Pointer, at: int, to: int, inputs: int, taps: Pointer, own: int) -> None:
    """At one pair of nodes, a run's channels times a matrix of (input, `GROUP`)."""
    a = b = c = d = e = f = repeat(taps, 0.0), repeat(taps, 0.0)
    for tap in range(inputs):
        first, second = load(taps, own + tap * GROUP), load(taps, own + tap * GROUP + LANES)
        a = _added(a, work[at + tap], first, second)
        b = _added(b, work[at + tap + WIDEST], first, second)
        c = _added(c, work[at + tap + 2 * WIDEST], first, second)
        d = _added(d, work[at + tap + 3 * WIDEST], first, second)
        e = _added(e, work[at + tap + 4 * WIDEST], first, second)
        f = _added(f, work[at + tap + 5 * WIDEST], first, second)
    run = a, b, c, d, e, f
    for block in range(RUN):
        store(work, to + block * WIDEST, run[block][0])
        store(work, to + block * WIDEST + LANES, run[block][1])


@part
def _prefetch_column(cells: Pointer, first: int, width: int, depth: int) -> None:
    for down in range(BLOCK):
        for channel in range(0, depth, _CACHE_LINE):
            prefetch(cells, (first + down * width) * depth + channel)


@part
def _combined(new: Vector, sums: Pointer, at: int, mode: int, bias: Vector) -> Vector:
    if mode == SET:
        return new
    old, gate = load(sums, at), new * bias
    if mode == ADD:
        return old + new
    return old + old * gate / (1.0 + where_less(gate, 0.0, 0.0 - gate, gate))


@kernel
def layer(
    start: int,
    stop: int,
    scratch: NDArray,
    size: tuple[int, int],
    source: NDArray,
    weights: NDArray,
    outputs: int,
    sums: NDArray,
    mode: int,
    bias: NDArray,
    active: NDArray,
    leak: float,
) -> None:
    """Correlate rows of blocks with `weights` (group, node, node, input, `GROUP`).

    The maps hold `size` rows and columns of cells, and the first `outputs` channels are written.
    The result y is set as `sums`, or added to them, or gates them: with u = y·`bias`, they are
    multiplied by 1 + u/(1 + |u|). `active` gets the sums plus `bias`, times `leak` where that is
    negative. Either map may be empty.
    """
    cells, work, taps = address(source), address(scratch), address(weights)
    (rows, columns), (_, width, inputs), depth = size, source.shape, sums.shape[2]
    nodes = SPAN * SPAN
    for top in range(BLOCK * start, BLOCK * stop, BLOCK):
        for left in range(0, columns, BLOCK * RUN):
            _read_run(cells, top * width + left, width, inputs, work)
            # Each result takes the place of the node before, so that all stay in the first cache.
            for node in range(nodes):
                if node < BLOCK * RUN:
                    # Meanwhile fetch this run's targets, and the new rows of the next run.
                    first = (top + 1) * width + left + 1 + node
                    _prefetch_column(cells, first + width + BLOCK * RUN + 1, width, inputs)
                    _prefetch_column(address(sums), first, width, depth if sums.size else 0)
                    _prefetch_column(address(active), first, width, depth if active.size else 0)
                for group in range(len(weights)):
                    at, own = node * _NODE, (group * nodes + node) * inputs * GROUP
                    _mix(work, at + _NODE, at + group * GROUP, inputs, taps, own)
            for x in range(left, min(left + BLOCK * RUN, columns), BLOCK):
                for channel in range(0, outputs, LANES):
                    own = (x - left) // BLOCK * WIDEST + channel
                    _to_cells(work, own)
                    shift = load(address(bias), channel)
                    for down in range(min(BLOCK, rows - top)):
                        at = own + down * SPAN * _NODE
                        first = ((top + down + 1) * width + x + 1) * depth + channel
                        for across in range(min(BLOCK, columns - x)):
                            new, place = load(work, at + across * _NODE), first + across * depth
                            new = _combined(new, address(sums), place, mode, shift)
                            if sums.size:
                                store(address(sums), place, new)
                            if active.size:
                                new = new + shift
                                store(address(active), place, where_less(new, 0.0, leak * new, new))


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
