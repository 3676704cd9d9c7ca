"""What is known before the pixels are seen, and what has been decided from them."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from imgrecon.conversion import Conversion
from imgrecon.estimate.background import rise_of_sky
from imgrecon.estimate.mask import Fill
from imgrecon.model.box import Box
from imgrecon.model.data_terms import DataTerm
from imgrecon.model.priors import Prior
from imgrecon.model.problem import Problem
from imgrecon.model.varying import VaryingBlur
from imgrecon.options import Options
from imgrecon.psf.estimated import Verdict
from imgrecon.solvers.base import Solver
from imgrecon.transforms import Shape

Frame = tuple[int, ...]
_FLOAT_SLACK = 1e-4  # of the normalised values: how far under white a float is still clipped


class Setup(NamedTuple):
    conversion: Conversion
    psf: NDArray
    """(channel, depth, height, width), with one channel for all or one for each."""
    extents: Shape
    """The PSF's width along each axis."""
    dimensions: int
    scales: tuple[float, float, float]
    varying: VaryingBlur | None
    verdict: Verdict | None
    """Where the PSF is an estimate."""

    @property
    def options(self) -> Options:
        return self.conversion.options

    def psf_of(self, channels: slice) -> NDArray:
        return self.psf if len(self.psf) == 1 else self.psf[channels]


class Units(NamedTuple):
    """A frame is solved as (values − offset)/scale, with α = weight·`per_weight`."""

    offset: float
    scale: float
    per_weight: float
    contrast: float
    """The typical range of the normalised values."""
    ground: float = -math.inf
    """The value that the scene stays above."""
    l1_penalty: float = 0.0
    """On light above the ground, as the value that the scene need not explain."""

    @property
    def black(self) -> float:
        """Where no light lies among the normalised values."""
        return -self.offset / self.scale


class Group(NamedTuple):
    """Channels that are solved together. A frame with no observed pixel has no units."""

    channels: slice
    units: dict[Frame, Units]
    tolerance: float | None = None
    """Where clipped lights do not fit the PSF: the misfit at which a pixel's weight halves."""


@dataclass(frozen=True)
class Model:
    """All that the tiles of an image share. `bounds` and `white` are in stored units."""

    setup: Setup
    data_term: type[DataTerm]
    prior: Prior
    bounds: tuple[float, float]
    white: float | None
    groups: list[Group]
    fills: frozenset[tuple[Frame, Fill]] | None
    """None where no outliers are left out."""
    weight: float | None
    """None where a schedule alone sets it."""
    solver: type[Solver]
    steps: int | None = None
    """Where their number stands in for the weight."""
    weight_alone: float | None = None
    """The weight to give in place of all that was chosen."""
    keywords: dict[str, Any] = field(default_factory=dict)
    """What leads to this model again."""

    def levelled(self, values: NDArray, units: Units) -> tuple[NDArray, NDArray | None]:
        """The values with a sloping sky made even, and what was taken off them for that."""
        if not units.l1_penalty or (rise := rise_of_sky(values, units.ground)) is None:
            return values, None
        even = np.maximum(values - rise, self.data_term.least, dtype=values.dtype)
        np.copyto(even, values, where=values >= self.setup.conversion.clipped_from(self.white))
        return even, rise

    def problem(self, values: NDArray, units: Units, psf: NDArray, boundary: str) -> Problem:
        conversion, options = self.setup.conversion, self.setup.options

        def normalised(value: float) -> float:
            return (float(value) - units.offset) / units.scale

        # Above the ground, an ℓ1 penalty acts as a background that the scene need not explain.
        background = (options.background + units.l1_penalty) / units.scale
        taken_off = background if self.data_term.shift_invariant else 0.0
        data = np.subtract(values, units.offset + taken_off * units.scale, order="C")
        data /= units.scale
        data = data.astype(conversion.precision, copy=False)
        low, high = (normalised(conversion.light(bound)) for bound in self.bounds)
        low = max(low, normalised(max(self.data_term.least, units.ground - options.background)))
        clipped = normalised(conversion.clipped_from(self.white)) - taken_off
        clipped -= _FLOAT_SLACK * (conversion.dtype.kind == "f")
        if not np.fmax.reduce(data, axis=None) >= clipped:
            clipped = math.inf
        top = float(data.max())
        if top == data.flat[0] < clipped and top == data.min():
            # A blank is its own solution, which rounding would roughen.
            low = high = min(max(top + taken_off - background, low), high)
        return Problem(
            data,
            psf,
            boundary,
            complete=top < clipped,
            data_term=self.data_term(background - taken_off),
            prior=self.prior,
            box=Box(min(low, high), high),
            clipped=clipped,
            scales=self.setup.scales,
            contrast=units.contrast,
        )

    def unrounded(self, x: NDArray, units: Units) -> NDArray:
        """A solution in the image's units, in floats wide enough for the input and the output."""
        conversion = self.setup.conversion
        wide = np.result_type(x.dtype, conversion.dtype, conversion.output_dtype)
        values = np.multiply(x, units.scale, dtype=wide)
        values += units.offset
        values = conversion.stored(values)
        if self.bounds != (-math.inf, math.inf):
            # The way back rounds, and must not round past a bound.
            np.clip(values, *self.bounds, out=values)
        return values
