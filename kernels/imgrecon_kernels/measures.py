"""Single passes over a picture for the estimator and the stop. NaN marks what was not observed."""

import math

import numpy as np
from numpy.typing import NDArray

from imgrecon_kernels.jit import kernel, part
from imgrecon_kernels.lanes import (
    LANES,
    Pointer,
    Vector,
    address,
    first_lanes,
    load,
    load_first,
    repeat,
    sqrt,
    store,
    total,
    where_less,
)

_RUN = 2048  # numbers that are summed in their own precision


@part
def _next(values: Pointer, at: int, size: int) -> Vector:
    return load(values, at) if at + LANES <= size else load_first(values, at, size - at, math.nan)


@part
def _greatest(lanes: Vector, room: NDArray) -> float:
    store(address(room), 0, lanes)
    most = -math.inf
    for lane in range(LANES):
        most = max(most, room[lane])
    return most


@kernel
def extremes(values: NDArray, limit: float, room: NDArray) -> tuple[float, float]:
    """The least of a flat array's values, and the greatest under `limit`. `room` holds a vector."""
    source = address(values)
    low, high = repeat(source, math.inf), repeat(source, -math.inf)
    for at in range(0, values.size, LANES):
        v = _next(source, at, values.size)
        low, v = where_less(v, low, v, low), where_less(v, limit, v, -math.inf)
        high = where_less(high, v, v, high)
    return -_greatest(0.0 - low, room), _greatest(high, room)


@kernel
def moments(values: NDArray, centre: float, unit: float) -> tuple[float, float, float]:
    """With u = (value − centre)/unit: the count, Σu and Σu²."""
    source, count, first, second = address(values), 0.0, 0.0, 0.0
    for start in range(0, values.size, _RUN):
        seen = sums = squares = repeat(source, 0.0)
        for at in range(start, min(start + _RUN, values.size), LANES):
            v = _next(source, at, values.size) - centre
            u = where_less(v, math.inf, v / unit, 0.0)
            seen, sums, squares = (
                seen + where_less(v, math.inf, 1.0, 0.0),
                sums + u,
                squares + u * u,
            )
        count, first, second = count + total(seen), first + total(sums), second + total(squares)
    return count, first, second


@kernel
def power_sums(values: NDArray, floor: float, sums: NDArray) -> float:
    """Of |value| + floor, for the powers 1, 2, ½, 4 and ¼. Returns the count."""
    source, count = address(values), 0.0
    for start in range(0, values.size, _RUN):
        seen = half = one = two = four = quarter = repeat(source, 0.0)
        for at in range(start, min(start + _RUN, values.size), LANES):
            v = _next(source, at, values.size)
            size = where_less(v, math.inf, where_less(v, 0.0, 0.0 - v, v) + floor, 0.0)
            root, square = sqrt(size), size * size
            seen, quarter = seen + where_less(v, math.inf, 1.0, 0.0), quarter + sqrt(root)
            half, one, two, four = half + root, one + size, two + square, four + square * square
        count += total(seen)
        for index, lanes in enumerate((one, two, half, four, quarter)):
            sums[index] += total(lanes)
    return count


@kernel
def patch_statistics(planes: NDArray, skip: int, means: NDArray, errors: NDArray) -> None:
    """Of 3×3 patches, every `skip` rows: the mean, and the second difference along both axes.

    Along an axis that is too short, a patch is one pixel. The differences have the norm 1.
    """
    down, across = int(planes.shape[1] > 2), int(planes.shape[2] > 2)
    # Where a patch has no neighbours, the centre's own tap makes up for them.
    tall, wide = np.float32(1 + down), np.float32(1 + across)
    scale = (down + across > 0) / math.sqrt(6.0 ** (down + across))
    for z in range(means.shape[0]):
        for row in range(means.shape[1]):
            y = row * skip
            for column in range(means.shape[2]):
                x, mean, error = column * (1 + 2 * across), 0.0, 0.0
                for k in range(3):
                    line = planes[z, y + k * down]
                    a, b, c = line[x], line[x + across], line[x + 2 * across]
                    bend = a + c - wide * b
                    mean, error = mean + (a + b + c), error + (-tall * bend if k == 1 else bend)
                means[z, row, column], errors[z, row, column] = mean / 9, scale * error


@kernel
def slopes(planes: NDArray, out: NDArray) -> None:
    """The length of the forward differences, in every other row."""
    for z in range(out.shape[0]):
        for y in range(out.shape[1]):
            row, below, lengths = planes[z, 2 * y], planes[z, 2 * y + 1], out[z, y]
            for x in range(len(lengths)):
                across, down = row[x + 1] - row[x], below[x] - row[x]
                lengths[x] = np.sqrt(across * across + down * down)


@kernel
def interpolated_sums(keys: NDArray, values: NDArray, levels: NDArray, sums: NDArray) -> None:
    """Share each |value|, and a count of 1, between the two rising `levels` around its key."""
    for at in range(keys.size):
        key, lower = keys[at], 0
        if not math.isnan(key):
            for level in range(1, len(levels) - 1):
                lower += levels[level] <= key
            upper = min(max((key - levels[lower]) / (levels[lower + 1] - levels[lower]), 0.0), 1.0)
            for place, share in ((lower, 1 - upper), (lower + 1, upper)):
                sums[0, place] += share * abs(values[at])
                sums[1, place] += share


@kernel
def binned_sums(places: NDArray, first: NDArray, second: NDArray, sums: NDArray) -> None:
    """Add each pair of values to the row of `sums` that `places` names."""
    for at in range(places.size):
        sums[places[at], 0] += first[at]
        sums[places[at], 1] += second[at]


@kernel
def roughness(
    pixels: NDArray,
    scale: float,
    rows: NDArray,
    left: int,
    right: int,
    before: NDArray,
    sums: NDArray,
) -> None:
    """Sums over x = scale·pixels, from `left` to `right` − 2, in these pairs of `rows`.

    With the slope s, the second difference c and the move d from `before`, which gets x, they
    are of s, s², √s, |c|, d², d's squared difference, and s·d².
    """
    source, kept, stride = address(pixels), address(before), pixels.shape[3]
    for index in range(len(rows)):
        row, below, own = rows[index, 0] * stride, rows[index, 1] * stride, index * stride
        one = two = half = bends = moved = ragged = on_edges = repeat(source, 0.0)
        for i in range(left, right, LANES):
            x, beside = scale * load(source, row + i), scale * load(source, row + i + 1)
            across, down = beside - x, scale * load(source, below + i) - x
            inside, move = right - 2 - i, x - load(kept, own + i)
            bend = first_lanes(inside, scale * load(source, row + i + 2) - beside - across, 0.0)
            turn = first_lanes(inside, beside - load(kept, own + i + 1) - move, 0.0)
            square = first_lanes(inside, across * across + down * down, 0.0)
            slope, energy = sqrt(square), first_lanes(inside, move * move, 0.0)
            one, two, half = one + slope, two + square, half + sqrt(slope)
            bends += where_less(bend, 0.0, 0.0 - bend, bend)
            moved, ragged, on_edges = (
                moved + energy,
                ragged + turn * turn,
                on_edges + slope * energy,
            )
            store(kept, own + i, first_lanes(right - i, x, load(kept, own + i)))
        for which, lanes in enumerate((one, two, half, bends, moved, ragged, on_edges)):
            sums[which] += total(lanes)
