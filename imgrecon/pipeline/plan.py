"""One deblurring, described without its pixels: what threads and Dask workers both are given."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from imgrecon.common.messages import keyword
from imgrecon.common.notices import notify
from imgrecon.conversion import Conversion
from imgrecon.estimate.mask import Screen
from imgrecon.estimate.model import Setup
from imgrecon.estimate.sample import crop_shape
from imgrecon.estimate.survey import Survey
from imgrecon.model.varying import VaryingBlur
from imgrecon.options import Options
from imgrecon.pipeline import tiles
from imgrecon.pipeline.masks import observed_in
from imgrecon.pipeline.psfs import match_psf
from imgrecon.pipeline.tiles import Tile
from imgrecon.pipeline.varying import local_blur, wraps_smoothly
from imgrecon.psf import Grid
from imgrecon.psf.estimated import verdict_of
from imgrecon.psf.preparation import crop
from imgrecon.transforms import Shape

_PSF_NEVER_CROPPED = 127


class Plan:
    """Survey each of `blocks`, estimate the model from all surveys, then solve each of `tiles`."""

    def __init__(self, shape: Shape, dtype: np.dtype, psf: Any, options: Options) -> None:
        self.layout, self.psf, self.psf_as_given = match_psf(
            shape, psf, options.channel_axis, options.spacing, options.mend_psf
        )
        if self.layout.dimensions != 2:
            options.refuse_learned_prior("a volume" if self.layout.dimensions == 3 else "a signal")
        self.varying: VaryingBlur | None = None
        if isinstance(self.psf_as_given, Grid):
            blur = local_blur(self.psf_as_given, self.layout.space)
            self.varying = blur if blur.kernels.shape[:2] != (1, 1) else None
        self.options, self.conversion = options, Conversion(dtype, options)
        self.boundary = options.boundary
        if self.varying is not None:
            self.boundary = _boundary_of_local_solves(options, self.varying)
        if self.boundary == "unknown" and self.varying is None:
            self._crop_psf()

        scales = (1.0, 1.0, 1.0)
        if options.spacing is not None:
            z, y, x = self.layout.per_axis("spacing", options.spacing, math.inf)
            finest = min(z, y, x)
            scales = (finest / z, finest / y, finest / x)
        extents = tuple(tiles.extent(self.psf, axis) for axis in range(3))
        self.setup = Setup(
            self.conversion,
            self.psf,
            extents,
            self.layout.dimensions,
            scales,
            self.varying,
            verdict_of(self.psf_as_given),
        )

        space, size = self.layout.space, None
        if options.untiled:
            size = space
        elif options.tile is not None:
            size = tuple(map(int, self.layout.per_axis("tile", options.tile, 1)))
        self.spans = tiles.plan(space, self.layout.channels, self.psf, self.boundary, size)
        self.box = self.layout.box(options.crop)
        if options.crop is not None:
            self.spans = tiles.within(self.box, self.spans, space, self.psf, self.boundary)
        self.tiled = options.crop is not None or any(len(spans) > 1 for spans in self.spans)
        self.resolution = (0.0, 0.0, 0.0)
        if options.resolution is not None:
            self.resolution = self.layout.per_axis("resolution", options.resolution, 0)

    def _crop_psf(self) -> None:
        """Beyond twice the frame a PSF only adds scene that no data can resolve."""
        limits = [max(2 * n - 1, _PSF_NEVER_CROPPED) for n in self.layout.space]
        if any(side > limit for side, limit in zip(self.psf.shape[1:], limits, strict=True)):
            self.psf = np.stack([crop(kernel, limits) for kernel in self.psf])

    @property
    def output_dtype(self) -> np.dtype:
        return self.conversion.output_dtype

    def empty_output(self) -> tuple[NDArray, NDArray]:
        """In the user's axes, and arranged."""
        layout = self.layout.of_space(tuple(part.stop - part.start for part in self.box))
        image = np.empty(layout.shape, self.output_dtype)
        return image, layout.arrange(image)

    def place_of(self, tile: Tile) -> tuple[Any, ...]:
        """Where its core lies in the arranged output."""
        pairs = zip(tile.spans, self.box, strict=True)
        parts = (slice(span.start - box.start, span.stop - box.start) for span, box in pairs)
        return (*tile.frame, slice(None), *parts)

    @property
    def tiles(self) -> list[Tile]:
        return tiles.all_tiles(self.layout.frames, self.spans)

    @cached_property
    def _crop_shape(self) -> Shape:
        return crop_shape(self.layout.space, self.setup)

    @cached_property
    def screen(self) -> Screen:
        if self.varying is None:
            return Screen(self.psf)
        # No pixel of a blurred scene is sharper than the sharpest kernel allows.
        kernels = self.varying.kernels.reshape(-1, *self.psf.shape)
        return Screen(max(kernels, key=lambda kernel: float(np.square(kernel).sum())))

    @property
    def blocks(self) -> list[Tile]:
        return tiles.blocks(self.layout.frames, self.layout.space, self._crop_shape)

    def values(self, pixels: NDArray, mask: NDArray | None) -> tuple[NDArray, int]:
        return self.conversion.values(pixels, None if mask is None else observed_in(mask))

    def survey(self, block: Tile, pixels: NDArray, mask: NDArray | None) -> Survey:
        values, not_finite = self.values(pixels, mask)
        corner = tuple(span.start for span in block.spans)
        cell = self._crop_shape if self.options.examines_scene else None
        screen = self.screen if self.options.looks_for("outliers") else None
        survey = Survey.of(values, block.frame, corner, cell, screen)
        return survey._replace(defects=survey.defects._replace(not_finite=not_finite))


def _boundary_of_local_solves(options: Options, blur: VaryingBlur) -> str:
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
        return "unknown"
    return options.boundary
