"""Between stored pixels and the light that they stand for."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from imgrecon.common.units import full_scale, to_linear, to_srgb
from imgrecon.options import PRECISIONS, Options

_HUGE = 1e30  # from here on, sums would overflow in single precision
_ROUNDING = 1e-6  # relative: what the way through linear light may take off a white pixel


class Conversion:
    """Pixels are what is stored. Values are floats in the same units, as light if `linear`."""

    def __init__(self, dtype: np.dtype, options: Options) -> None:
        self.dtype, self.options = dtype, options
        self.output_dtype = np.dtype(dtype if options.dtype is None else options.dtype)
        self.precision = PRECISIONS[options.precision]
        self.full_scale = full_scale(dtype)

    @property
    def white(self) -> float | None:
        """The given white level, or the one that an integer type implies. In stored units."""
        white = self.options.white
        if white == "auto":
            unbounded = self.options.bounds is None
            return self.full_scale if self.dtype.kind in "iu" and unbounded else None
        return None if white is False else float(white)

    @property
    def range(self) -> tuple[float, float]:
        """The given bounds, or what an integer input implies. A wider output lifts its top."""
        if self.options.bounds is not None or self.dtype.kind == "f":
            return self.options.limits
        if self.dtype.kind == "b":
            return 0, 1
        room = math.inf if self.output_dtype.kind == "f" else full_scale(self.output_dtype)
        return np.iinfo(self.dtype).min, max(self.full_scale, room)

    def clipped_from(self, white: float | None) -> float:
        """The value from which on a pixel has reached this white level."""
        if white is None:
            return math.inf
        return float(self.light(white * (1 - _ROUNDING) - 0.25 * (self.dtype.kind != "f")))

    def values(self, pixels: NDArray, observed: NDArray | None) -> tuple[NDArray, int]:
        """The values, with NaN where unobserved; and how many pixels were not finite."""
        wide = np.result_type(pixels.dtype, self.precision)
        # The kernels know no floats beyond double precision.
        values = pixels.astype(wide if wide.itemsize <= 8 else np.float64, "C", copy=False)
        missing = None if observed is None else ~observed
        not_finite = 0
        if pixels.dtype.kind == "f" and not -_HUGE < values.min() <= values.max() < _HUGE:
            if (np.abs(values[finite := np.isfinite(values)]) >= _HUGE).any():
                values = values.astype(np.float64, copy=False)
            if not finite.all():
                not_finite = int(np.sum(~finite if missing is None else ~finite & ~missing))
                missing = ~finite if missing is None else missing | ~finite
        if missing is not None:
            values = np.where(missing, math.nan, values)
        return self.light(values), not_finite

    def light(self, stored: Any) -> Any:
        if not self.options.linear:
            return stored
        return self.full_scale * to_linear(stored / self.full_scale)

    def stored(self, light: NDArray) -> NDArray:
        if not self.options.linear:
            return light
        return self.full_scale * to_srgb(light / self.full_scale)
