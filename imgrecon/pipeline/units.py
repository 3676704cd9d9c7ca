"""From stored pixels to the numbers of a normalised problem, and back."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from imgrecon.common.units import full_scale, saturate, to_linear, to_srgb
from imgrecon.model.box import Box
from imgrecon.model.priors import PRIORS
from imgrecon.model.problem import Problem
from imgrecon.pipeline.masks import observed_in
from imgrecon.pipeline.options import PRECISIONS, Options

_ROUNDING = 1e-6  # relative: what the way through linear light may take off a white pixel


class Units(NamedTuple):
    """A frame is solved as (values − offset)/scale, with α = weight·`per_weight`."""

    offset: float
    scale: float
    per_weight: float
    contrast: float
    """The typical range of the normalised values."""


class Conversion:
    """Pixels are what is stored. Values are floats in the same units, as light if `linear`."""

    def __init__(self, dtype: np.dtype, options: Options) -> None:
        self.dtype, self._options = dtype, options
        self.output_dtype = np.dtype(dtype if options.dtype is None else options.dtype)
        self.precision = PRECISIONS[options.precision]
        self.full_scale = full_scale(dtype)

    def values(self, pixels: NDArray, mask: NDArray | None) -> tuple[NDArray, int]:
        """The values, with NaN where unobserved; and how many pixels were not finite."""
        values = pixels.astype(np.result_type(pixels.dtype, self.precision), copy=False)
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
        if not self._options.linear:
            return stored
        return self.full_scale * to_linear(stored / self.full_scale)

    def stored(self, light: NDArray) -> NDArray:
        if not self._options.linear:
            return light
        return self.full_scale * to_srgb(light / self.full_scale)

    def problem(
        self,
        values: NDArray,
        units: Units,
        psf: NDArray,
        boundary: str,
        scales: tuple[float, float, float],
    ) -> Problem:
        options = self._options

        def normalised(level: float) -> float:
            return (float(self.light(level)) - units.offset) / units.scale

        data = np.subtract(values, units.offset, order="C")
        data /= units.scale
        data = data.astype(self.precision, copy=False)
        (low, high), clipped = options.limits, math.inf
        if options.bounds is None and self.dtype.kind != "f":
            low = 0 if self.dtype.kind == "b" else np.iinfo(self.dtype).min
            high = self.full_scale
            white = high * (1 - _ROUNDING)
            if self.dtype.kind != "b" and np.fmax.reduce(values, axis=None) >= white:
                clipped = normalised(white - 0.25)
        return Problem(
            data,
            psf,
            boundary,
            complete=bool(data.max() < clipped),
            data_term=options.data_term(options.background / units.scale),
            prior=PRIORS[options.prior],
            box=Box(normalised(max(low, options.data_term.least)), normalised(high)),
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
        if self._options.bounds is not None:
            # The way back rounds, and must not round past a bound.
            np.clip(values, *self._options.limits, out=values)
        elif self.dtype.kind in "iu":
            np.clip(values, np.iinfo(self.dtype).min, self.full_scale, out=values)
        return values

    def output(self, x: NDArray, units: Units) -> NDArray:
        return saturate(self.unrounded(x, units), self.output_dtype)
