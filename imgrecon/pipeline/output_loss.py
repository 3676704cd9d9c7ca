"""Whether an integer output loses so much of a result that the user should know."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from imgrecon.common.messages import keyword
from imgrecon.common.notices import notify
from imgrecon.estimate.model import Model, Units

_MUCH_OF_PIXELS = 0.01
_MUCH_OF_VARIANCE = 0.2  # a few stars can hold most of a picture
_MUCH_ROUNDING = 0.05  # its RMS over the picture's typical range


class OutputLoss(NamedTuple):
    """Counts of pixels; 0 where the loss does not matter."""

    clipped: int = 0
    rounded: int = 0

    @classmethod
    def of(cls, model: Model, units: Units, given: NDArray, restored: NDArray) -> "OutputLoss":
        if model.setup.conversion.output_dtype.kind not in "iu":
            return cls()
        allowed = _MUCH_ROUNDING * units.scale * units.contrast
        coarse = allowed < 0.5 and np.square(restored - np.rint(restored)).mean() > allowed**2
        return cls(_clipped(model, given, restored), restored.size if coarse else 0)

    def report(self, dtype: np.dtype) -> None:
        floats = keyword("dtype", "float32")
        if self.clipped:
            notify(
                f"{self.clipped} pixels of the result are clipped, since {dtype} cannot hold them; "
                + floats
                + " can"
            )
        if self.rounded:
            notify(f"the result is so faint that rounding to {dtype} spoils it; give " + floats)


def _clipped(model: Model, given: NDArray, restored: NDArray) -> int:
    conversion, (low, high) = model.setup.conversion, model.bounds
    limits, beyond = np.iinfo(conversion.output_dtype.name), 0
    if low < limits.min or high > limits.max:
        outside = (restored < limits.min - 0.5) | (restored > limits.max + 0.5)
        beyond = int(np.count_nonzero(outside))
    if beyond > _MUCH_OF_PIXELS * restored.size:
        return beyond

    # The white of an 8-bit picture is meant to be reached.
    is_picture = high == 255 and model.data_term.shift_invariant
    if is_picture or restored.max() < limits.max - 0.5:
        return 0
    capped = (restored >= limits.max - 0.5) & (conversion.stored(given) < limits.max - 0.5)
    squares = np.square(restored - restored.mean(), dtype=float)
    much = squares[capped].sum() > _MUCH_OF_VARIANCE * squares.sum()
    return int(np.count_nonzero(capped)) if much else 0
