"""One deblurring, described without its pixels: what threads and Dask workers both are given."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from imgrecon.common.notices import notify
from imgrecon.common.threads import SERIAL, ThreadPool
from imgrecon.common.units import full_scale, saturate, to_linear, to_srgb
from imgrecon.model.problem import Problem
from imgrecon.pipeline import survey, tiles
from imgrecon.pipeline.axes import match_psf
from imgrecon.pipeline.options import Options
from imgrecon.pipeline.survey import Crop, Moments, Survey
from imgrecon.pipeline.tiles import Tile
from imgrecon.psf.preparation import crop
from imgrecon.transforms import Shape
from imgrecon.tuning.gcv import Sample
from imgrecon.tuning.jpeg import quantisation_step
from imgrecon.tuning.weight import choose_weight, jpeg_floor, representatives

_DEVIATIONS_IN_RANGE = 4
_PSF_NEVER_CROPPED = 127


class Units(NamedTuple):
    """A frame is solved as (values − offset)/scale, with α = weight·`per_weight`."""

    offset: float
    scale: float
    per_weight: float
    contrast: float


class Calibration(NamedTuple):
    """What all tiles share: one weight, and one set of units for each frame."""

    weight: float | None
    """None where a schedule alone sets it."""
    units: dict[tuple[int, ...], Units]


class Plan:
    """Survey each of `blocks`, `calibrate` on the merged surveys, then solve each of `tiles`."""

    def __init__(self, shape: Shape, dtype: np.dtype, psf: Any, options: Options) -> None:
        self.options, self.dtype = options, dtype
        self.layout, self.psf, self.psf_as_given = match_psf(
            shape, psf, options.channel_axis, options.spacing, options.mend_psf
        )
        if options.boundary == "unknown":
            self._crop_psf()
        self.output_dtype = np.dtype(dtype if options.dtype is None else options.dtype)
        self.precision = np.dtype(np.float64 if options.precision == "double" else np.float32)
        self.full_scale = full_scale(dtype)

        self.scales = (1.0, 1.0, 1.0)
        if options.spacing is not None:
            z, y, x = self.layout.per_axis("spacing", options.spacing, math.inf)
            finest = min(z, y, x)
            self.scales = (finest / z, finest / y, finest / x)

        space, size = self.layout.space, None
        if options.untiled or (options.tile is None and options.method == "fbf-plain"):
            size = space
        elif options.tile is not None:
            size = self.layout.per_axis("tile", options.tile, 1)
        self.spans = tiles.plan(space, self.layout.channels, self.psf, options.boundary, size)
        self.tiled = any(len(spans) > 1 for spans in self.spans)

    def _crop_psf(self) -> None:
        """Beyond twice the frame a PSF only adds scene that no data can resolve."""
        limits = [max(2 * n - 1, _PSF_NEVER_CROPPED) for n in self.layout.space]
        if any(side > limit for side, limit in zip(self.psf.shape[1:], limits, strict=True)):
            self.psf = np.stack([crop(kernel, limits) for kernel in self.psf])

    @property
    def tiles(self) -> list[Tile]:
        return tiles.all_tiles(self.layout.frames, self.spans)

    @cached_property
    def _cell(self) -> Shape:
        return survey.cell_shape(self.layout.space, self.psf)

    @property
    def blocks(self) -> list[Tile]:
        return survey.blocks(self.layout.frames, self.layout.space, self._cell)

    def values(self, pixels: NDArray, mask: NDArray | None) -> tuple[NDArray, int]:
        """Floats in the image's units, NaN where unobserved; and how many were not finite."""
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
        return self._light(values), not_finite

    def _light(self, values: Any) -> Any:
        if not self.options.linear:
            return values
        return self.full_scale * to_linear(values / self.full_scale)

    def _stored(self, light: NDArray) -> NDArray:
        return self.full_scale * to_srgb(light / self.full_scale) if self.options.linear else light

    def survey(self, block: Tile, pixels: NDArray, mask: NDArray | None) -> Survey:
        values, not_finite = self.values(pixels, mask)
        return Survey.of(block, values, self._cell if self.options.searches else None, not_finite)

    def calibrate(
        self, found: Survey, pool: ThreadPool = SERIAL, tick: Callable[[float], None] | None = None
    ) -> Calibration:
        units = {frame: self._units(frame, moments) for frame, moments in found.moments.items()}
        if found.not_finite:
            notify(
                f"{found.not_finite} values are NaN or infinite; they were filled in as unobserved"
            )
        options = self.options
        if not options.searches:
            given = None if options.weight == "auto" else options.strength * float(options.weight)
            return Calibration(given, units)

        return Calibration(options.strength * self._search(found.crops, units, pool, tick), units)

    def _search(
        self,
        crops: list[Crop],
        units: dict[tuple[int, ...], Units],
        pool: ThreadPool,
        tick: Callable[[float], None] | None,
    ) -> float:
        whole = self.options.boundary == "periodic" and self._cell == self.layout.space
        chosen, samples = representatives(crops), []
        richest = chosen[-1][0]
        scale = units[richest.frame].scale
        for part, share in chosen:
            own = units[part.frame]
            problem = self.problem(part.values, own, "periodic" if whole else "unknown")
            zero = -own.offset / own.scale
            samples.append(Sample(problem, own.per_weight, share, own.scale / scale, zero))
        gain = self.options.gain and self.options.gain / scale
        weight = choose_weight(samples, gain, pool, tick)
        if self.layout.dimensions != 2:
            return weight
        step = quantisation_step(self._stored(richest.values[:, 0]))
        return max(weight, jpeg_floor(step / scale, samples[-1]))

    def _units(self, frame: tuple[int, ...], moments: Moments) -> Units:
        where = f"frame {', '.join(map(str, frame))} of the image" if frame else "the image"
        if not moments.observed:
            raise ValueError(
                f"{where} has no finite, observed pixel, so there is nothing to restore"
            )
        low, high = (float(self._light(limit)) for limit in self.options.limits)
        excess = max(low - moments.mean, moments.mean - self.options.background - high)
        if excess > moments.deviation:
            notify(
                f"{where} lies mostly outside the bounds {self.options.bounds}, which count in its "
                f"own units; its mean is {moments.mean:g}"
            )
        spread = _DEVIATIONS_IN_RANGE * moments.deviation or abs(moments.mean) or 1.0
        if self.options.method == "fbf-plain":
            return Units(0.0, self.full_scale, 1.0, spread / self.full_scale)
        if self.options.noise == "gaussian":
            return Units(moments.mean, spread, self.full_scale / spread, 1.0)
        if moments.least < 0:
            raise ValueError(
                f"{where} goes down to {moments.least:g}, which is no photon count; clip it at 0, "
                "or leave its offset in and pass that as background"
            )
        scale = moments.mean or 1.0
        return Units(0.0, scale, 1.0, spread / scale)

    def problem(self, values: NDArray, units: Units, boundary: str) -> Problem:
        def normalised(level: float) -> float:
            return (float(self._light(level)) - units.offset) / units.scale

        data = np.subtract(values, units.offset, order="C")
        data /= units.scale
        data = data.astype(self.precision, copy=False)
        (low, high), clipped = self.options.limits, math.inf
        if self.options.bounds is None and self.dtype.kind != "f":
            low = 0 if self.dtype.kind == "b" else np.iinfo(self.dtype).min
            high = self.full_scale
            if self.dtype.kind != "b" and np.fmax.reduce(values, axis=None) >= high * (1 - 1e-6):
                clipped = normalised(high * (1 - 1e-6) - 0.25)
        poisson = self.options.noise == "poisson"
        return Problem(
            data,
            self.psf,
            boundary,
            complete=bool(data.max() < clipped),
            low=normalised(max(low, 0) if poisson else low),
            high=normalised(high),
            clipped=clipped,
            scales=self.scales,
            second_order=self.options.prior == "tv2",
            poisson=poisson,
            background=self.options.background / units.scale,
            contrast=units.contrast,
        )

    def in_image_units(self, x: NDArray, units: Units) -> NDArray:
        """Unrounded, in floats wide enough for both the input's type and the output's."""
        wide = np.result_type(x.dtype, self.dtype, self.output_dtype)
        values = np.multiply(x, units.scale, dtype=wide)
        values += units.offset
        values = self._stored(values)
        if self.options.bounds is not None:
            # The way back rounds, and must not round past a bound.
            np.clip(values, *self.options.limits, out=values)
        elif self.dtype.kind in "iu":
            np.clip(values, np.iinfo(self.dtype).min, self.full_scale, out=values)
        return values

    def output(self, x: NDArray, units: Units) -> NDArray:
        return saturate(self.in_image_units(x, units), self.output_dtype)


def observed_in(mask: NDArray) -> NDArray:
    """A mask of any type, as booleans."""
    if mask.dtype.kind == "b":
        return mask
    if mask.dtype.kind not in "iuf" or not np.isin(mask, (0, 1, full_scale(mask.dtype))).all():
        raise ValueError(
            "the mask must be True or 1 where a pixel was observed, and else False or 0"
        )
    return mask != 0
