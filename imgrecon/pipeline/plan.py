"""One deblurring, described without its pixels: what threads and Dask workers both are given."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from imgrecon.common.messages import keyword
from imgrecon.common.notices import notify
from imgrecon.model.varying import VaryingBlur
from imgrecon.pipeline import survey, tiles
from imgrecon.pipeline.defects import Screen
from imgrecon.pipeline.options import Options
from imgrecon.pipeline.psfs import match_psf
from imgrecon.pipeline.tiles import Tile
from imgrecon.pipeline.units import Conversion
from imgrecon.pipeline.varying import local_blur, wraps_smoothly
from imgrecon.psf import Grid
from imgrecon.psf.preparation import crop
from imgrecon.transforms import Shape

_PSF_NEVER_CROPPED = 127


class Plan:
    """Survey each of `blocks`, calibrate on the merged surveys, then solve each of `tiles`."""

    def __init__(
        self,
        shape: Shape,
        dtype: np.dtype,
        psf: Any,
        options: Options,
        least_weight: float | None = None,
    ) -> None:
        self.least_weight = least_weight
        """What the errors of an estimated PSF need, for a grey picture with a range of 1."""
        self.psf_is_estimated = least_weight is not None
        self.layout, self.psf, self.psf_as_given = match_psf(
            shape, psf, options.channel_axis, options.spacing, options.mend_psf
        )
        self.varying: VaryingBlur | None = None
        if isinstance(self.psf_as_given, Grid):
            blur = local_blur(self.psf_as_given, self.layout.space)
            self.varying = blur if blur.kernels.shape[:2] != (1, 1) else None
            options = options if self.varying is None else _for_local_solves(options, blur)
        self.options, self.conversion = options, Conversion(dtype, options)
        if options.boundary == "unknown" and self.varying is None:
            self._crop_psf()

        self.scales = (1.0, 1.0, 1.0)
        if options.spacing is not None:
            z, y, x = self.layout.per_axis("spacing", options.spacing, math.inf)
            finest = min(z, y, x)
            self.scales = (finest / z, finest / y, finest / x)

        space, size = self.layout.space, None
        if options.untiled:
            size = space
        elif options.tile is not None:
            size = tuple(map(int, self.layout.per_axis("tile", options.tile, 1)))
        self.spans = tiles.plan(space, self.layout.channels, self.psf, options.boundary, size)
        self.tiled = any(len(spans) > 1 for spans in self.spans)

    def _crop_psf(self) -> None:
        """Beyond twice the frame a PSF only adds scene that no data can resolve."""
        limits = [max(2 * n - 1, _PSF_NEVER_CROPPED) for n in self.layout.space]
        if any(side > limit for side, limit in zip(self.psf.shape[1:], limits, strict=True)):
            self.psf = np.stack([crop(kernel, limits) for kernel in self.psf])

    @property
    def output_dtype(self) -> np.dtype:
        return self.conversion.output_dtype

    @property
    def tiles(self) -> list[Tile]:
        return tiles.all_tiles(self.layout.frames, self.spans)

    @cached_property
    def crop_shape(self) -> Shape:
        """Of the crops on which the weight is chosen."""
        if self.varying is not None:
            return survey.cell_shape_under(self.varying)
        return survey.cell_shape(self.layout.space, self.psf)

    def psf_of(self, channels: slice) -> NDArray:
        return self.psf if len(self.psf) == 1 else self.psf[channels]

    @cached_property
    def extents(self) -> Shape:
        """The PSF's width along each axis."""
        return tuple(tiles.extent(self.psf, axis) for axis in range(3))

    @cached_property
    def screen(self) -> Screen:
        if self.varying is None:
            return Screen(self.psf)
        # No pixel of a blurred scene is sharper than the sharpest kernel allows.
        kernels = self.varying.kernels.reshape(-1, *self.psf.shape)
        return Screen(max(kernels, key=lambda kernel: float(np.square(kernel).sum())))

    @property
    def blocks(self) -> list[Tile]:
        return survey.blocks(self.layout.frames, self.layout.space, self.crop_shape)


def _for_local_solves(options: Options, blur: VaryingBlur) -> Options:
    if options.weight == 0 and not options.scheduled:
        raise ValueError(
            "a blur that varies is solved piece by piece, which cannot fit the data exactly as "
            + keyword("weight", 0)
            + " asks; give a weight above 0, or none"
        )
    if options.boundary == "periodic" and not wraps_smoothly(blur):
        notify(
            "the grid's kernels differ on opposite edges, so none fits the light that wraps "
            "around; the scene beyond the frame was taken as unknown, and the outer pixels "
            "are less sure"
        )
        return replace(options, boundary="unknown")
    return options
