"""Blur a sharp image, to make test data."""

from collections.abc import Sequence
from os import PathLike

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from imgrecon.common import checks
from imgrecon.common.arrays import as_numpy
from imgrecon.common.messages import keyword
from imgrecon.common.units import full_scale, saturate
from imgrecon.model.convolution import Convolution
from imgrecon.model.varying import VaryingConvolution
from imgrecon.options import Options
from imgrecon.pipeline.axes import check_image
from imgrecon.pipeline.psfs import match_psf
from imgrecon.pipeline.varying import exact_blur
from imgrecon.psf import Grid

_EDGES = {"reflect": "reflect", "periodic": "wrap", "unknown": "nearest"}


def blur(
    image: ArrayLike,
    psf: ArrayLike | str | PathLike | Grid,
    *,
    boundary: str = "reflect",
    noise_level: float = 0.0,
    seed: int | None = None,
    channel_axis: int | None = None,
    spacing: float | Sequence[float] | None = None,
    dtype: DTypeLike | None = None,
) -> NDArray:
    """Convolve an image with a PSF, and add white Gaussian noise.

    Parameters
    ----------
    image, psf, channel_axis, spacing, dtype
        As for `deblur`.
    boundary : {"reflect", "periodic", "unknown"}
        How the scene goes on outside the frame. ``"unknown"`` repeats the edge pixels.
    noise_level : float
        The noise's standard deviation; for integers, as a share of the type's maximum.
    seed : int, optional
        Seeds ``numpy.random.default_rng``.

    Examples
    --------
    >>> blur([0.0, 0.0, 4.0, 0.0, 0.0], [1, 2, 1])
    array([0., 1., 2., 1., 0.])
    """
    Options(boundary=boundary, spacing=spacing, dtype=dtype)
    checks.number(keyword("noise_level"), noise_level, low=0)
    if hasattr(image, "dims"):
        from imgrecon.api.labelled import Labelled

        if labelled := Labelled.of(image, psf, {"channel_axis": channel_axis, "spacing": spacing}):
            arrangement = labelled.arrangement
            plain = blur(
                labelled.plain(image),
                arrangement.psf,
                boundary=boundary,
                noise_level=noise_level,
                seed=seed,
                dtype=dtype,
                **arrangement.keywords,
            )
            return arrangement.unarrange(plain)
    pixels = np.asarray(as_numpy(image))
    check_image(pixels)
    if not np.isfinite(pixels).all():
        raise ValueError("the image holds NaN or infinite values, which a blur would spread")
    layout, kernels, given = match_psf(pixels.shape, psf, channel_axis, spacing)
    where = layout.space, layout.space, _EDGES[boundary]
    if isinstance(given, Grid):
        convolution: Convolution = VaryingConvolution(exact_blur(given, layout.space), *where)
    else:
        convolution = Convolution(kernels, *where)

    out = np.empty(pixels.shape, np.float32 if pixels.dtype == np.float32 else np.float64)
    source, target = layout.arrange(pixels), layout.arrange(out)
    for frame in np.ndindex(layout.frames):
        target[frame] = convolution(source[frame].astype(out.dtype))
    if noise_level:
        deviation = noise_level * full_scale(pixels.dtype)
        out += np.random.default_rng(seed).normal(0, deviation, out.shape)
    return saturate(out, pixels.dtype if dtype is None else dtype)
