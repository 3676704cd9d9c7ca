"""The distance to a known truth, in one pass."""

from numpy.typing import NDArray

from imgrecon_kernels.jit import kernel
from imgrecon_kernels.lanes import LANES, address, load, repeat, total, where_less


@kernel
def squared_distance(x: NDArray, low: float, high: float, truth: NDArray) -> float:
    """‖clip(x) − truth‖², for 4-D arrays of one type whose rows are contiguous."""
    channels, depth, height, width = x.shape
    whole, result = width - width % LANES, 0.0
    for channel in range(channels):
        for plane in range(depth):
            for row in range(height):
                found, wanted = address(x[channel, plane, row]), address(truth[channel, plane, row])
                squares, top = repeat(found, 0.0), repeat(found, high)
                for i in range(0, whole, LANES):
                    values = load(found, i)
                    values = where_less(values, low, low, where_less(top, values, top, values))
                    error = values - load(wanted, i)
                    squares += error * error
                result += total(squares)
                for i in range(whole, width):
                    rest = min(max(found[i], low), high) - wanted[i]
                    result += rest * rest
    return result
