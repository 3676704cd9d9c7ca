"""Whether an integer output cuts off so much of a result that the user should know."""

import numpy as np
from numpy.typing import NDArray

from imgrecon.common.messages import keyword
from imgrecon.common.notices import notify
from imgrecon.pipeline.units import Conversion

_MUCH_OF_PIXELS = 0.01
_MUCH_OF_VARIANCE = 0.2  # a few stars can hold most of a picture


def overflowing(conversion: Conversion, given: NDArray, restored: NDArray) -> int:
    """How many of the `restored` values meet the output type's limits; 0 if that is no loss."""
    if conversion.output_dtype.kind not in "iu":
        return 0
    limits, (low, high) = np.iinfo(conversion.output_dtype.name), conversion.range
    beyond = 0
    if low < limits.min or high > limits.max:
        outside = (restored < limits.min - 0.5) | (restored > limits.max + 0.5)
        beyond = int(np.count_nonzero(outside))
    if beyond > _MUCH_OF_PIXELS * restored.size:
        return beyond

    # The white of an 8-bit picture is meant to be reached.
    is_picture = conversion.dtype.itemsize == 1 and conversion.options.data_term.quadratic
    if is_picture or restored.max() < limits.max - 0.5:
        return 0
    capped = (restored >= limits.max - 0.5) & (conversion.stored(given) < limits.max / 2)
    squares = np.square(np.minimum(restored, limits.max) - restored.mean(), dtype=float)
    much = squares[capped].sum() > _MUCH_OF_VARIANCE * squares.sum()
    return int(np.count_nonzero(capped)) if much else 0


def notify_overflow(dtype: np.dtype, count: int) -> None:
    if count:
        notify(
            f"{count} pixels of the result are clipped, since {dtype} cannot hold them; "
            + keyword("dtype", "float32")
            + " can"
        )
