"""From stored pixels to the numbers of a normalised problem, and back."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from imgrecon.common.units import full_scale, to_linear, to_srgb
from imgrecon.model.box import Box
from imgrecon.model.priors import PRIORS
from imgrecon.model.problem import Problem
from imgrecon.pipeline.masks import observed_in
from imgrecon.pipeline.options import PRECISIONS, Options
from imgrecon.tuning.sky import rise_of_sky

_ROUNDING = 1e-6  # relative: what the way through linear light may take off a white pixel
_FLOAT_SLACK = 1e-4  # of the normalised values: the same for floats


class Units(NamedTuple):
    """A frame is solved as (values − offset)/scale, with α = weight·`per_weight`."""

    offset: float
    scale: float
    per_weight: float
    contrast: float
    """The typical range of the normalised values."""
    sky: float = -math.inf
    """The value that the scene stays above."""
    glow: float = 0.0
    """Among stars: light in the values that the scene need not explain."""

    @property
    def black(self) -> float:
        """Where no light lies among the normalised values."""
        return -self.offset / self.scale


class Conversion:
    """Pixels are what is stored. Values are floats in the same units, as light if `linear`."""

    def __init__(self, dtype: np.dtype, options: Options) -> None:
        self.dtype, self.options = dtype, options
        self.output_dtype = np.dtype(dtype if options.dtype is None else options.dtype)
        self.precision = PRECISIONS[options.precision]
        self.full_scale = full_scale(dtype)
        self.range = self._range()

    @property
    def white(self) -> float | None:
        """The stored value from which on a pixel counts as clipped."""
        white = self.options.white
        if white == "auto":
            unbounded = self.options.bounds is None
            return self.full_scale if self.dtype.kind in "iu" and unbounded else None
        return None if white is False else float(white)

    def _range(self) -> tuple[float, float]:
        """The given bounds, or what an integer input implies. A wider output lifts its top."""
        if self.options.bounds is not None or self.dtype.kind == "f":
            return self.options.limits
        if self.dtype.kind == "b":
            return 0, 1
        room = math.inf if self.output_dtype.kind == "f" else full_scale(self.output_dtype)
        return np.iinfo(self.dtype).min, max(self.full_scale, room)

    def values(self, pixels: NDArray, mask: NDArray | None) -> tuple[NDArray, int]:
        """The values, with NaN where unobserved; and how many pixels were not finite."""
        values = pixels.astype(np.result_type(pixels.dtype, self.precision), "C", copy=False)
        missing: NDArray | None = None
        not_finite = 0
        if mask is not None:
            missing = ~observed_in(mask)
        if pixels.dtype.kind == "f" and not (finite := np.isfinite(values)).all():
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

    def levelled(self, values: NDArray, units: Units) -> tuple[NDArray, NDArray | None]:
        """The values with a sloping sky made even, and what was taken off them for that."""
        if not units.glow or (rise := rise_of_sky(values, units.sky)) is None:
            return values, None
        even = np.maximum(values - rise, self.options.data_term.least, dtype=values.dtype)
        if (white := self.white) is not None:
            np.copyto(even, values, where=values >= self.light(white) * (1 - _ROUNDING))
        return even, rise

    def problem(
        self,
        values: NDArray,
        units: Units,
        psf: NDArray,
        boundary: str,
        scales: tuple[float, float, float],
    ) -> Problem:
        options = self.options

        def normalised(level: float) -> float:
            return (float(self.light(level)) - units.offset) / units.scale

        # Least squares can take the glow off the data; counts have to stay as they are.
        taken_off = units.glow if options.data_term.quadratic else 0.0
        background = options.background + units.glow - taken_off
        data = np.subtract(values, units.offset + taken_off, order="C")
        data /= units.scale
        data = data.astype(self.precision, copy=False)
        low, high = map(normalised, self.range)
        least, sky = options.data_term.least, units.sky - options.background
        low = max(low, (max(least, sky) - units.offset) / units.scale)
        clipped = math.inf
        if (white := self.white) is not None:
            level = normalised(white) - _FLOAT_SLACK
            if self.dtype.kind != "f":
                level = normalised(white * (1 - _ROUNDING) - 0.25)
            level -= taken_off / units.scale
            if np.fmax.reduce(data, axis=None) >= level:
                clipped = level
        top = float(data.max())
        if top == data.flat[0] < clipped and top == data.min():
            # A blank is its own solution, which rounding would roughen.
            low = high = min(max(top - background / units.scale, low), high)
        return Problem(
            data,
            psf,
            boundary,
            complete=top < clipped,
            data_term=options.data_term(background / units.scale),
            prior=PRIORS[options.prior],
            box=Box(min(low, high), high),
            clipped=clipped,
            scales=scales,
            contrast=units.contrast,
        )

    def unrounded(self, x: NDArray, units: Units) -> NDArray:
        """A solution in the image's units, in floats wide enough for the input and the output."""
        wide = np.result_type(x.dtype, self.dtype, self.output_dtype)
        values = np.multiply(x, units.scale, dtype=wide)
        values += units.offset
        values = self.stored(values)
        if self.range != (-math.inf, math.inf):
            # The way back rounds, and must not round past a bound.
            np.clip(values, *self.range, out=values)
        return values
