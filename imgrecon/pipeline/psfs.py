"""From the PSF as a user gives it to one kernel for each channel, in the solver's axes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from imgrecon.common.messages import keyword
from imgrecon.pipeline.axes import NO_CHANNELS, Layout, Shape, checked_axis
from imgrecon.psf import Grid, mend
from imgrecon.psf.acquisition import Acquisition
from imgrecon.psf.loading import Loaded, is_named, load_with_channels, mended_grid, stacked
from imgrecon.psf.preparation import prepare, real_array


def match_psf(
    shape: Shape,
    psf: Any,
    channel_axis: int | None,
    spacing: float | Sequence[float] | None = None,
    mend_psf: bool = False,
) -> tuple[Layout, NDArray, NDArray | Grid]:
    """The layout, and the PSF of sum 1: as (channel, depth, height, width), and as given.

    For a grid, the first of the two is the mean of its kernels.
    """
    if is_named(psf):
        acquisition = _acquisition(shape, channel_axis)
        psf = load_with_channels(psf, spacing, mended=mend_psf, acquisition=acquisition)
    elif isinstance(psf, Grid) and mend_psf:
        psf = mended_grid(psf)
    if isinstance(psf, Grid):
        return Layout.infer(shape, 2, channel_axis), psf.kernels.mean(axis=(0, 1))[None, None], psf
    if isinstance(psf, Loaded):
        array, own_axis = psf.array, -1 if psf.has_channels else None
    else:
        array = real_array("the PSF", psf)
        own_axis = _own_channel_axis(shape, array.shape, channel_axis, spacing)

    planes = array[None] if own_axis is None else np.moveaxis(array, own_axis, 0)
    while planes.ndim > 4 and planes.shape[1] == 1:
        planes = planes[:, 0]
    layout = Layout.infer(shape, planes.ndim - 1, channel_axis)
    if len(planes) not in (1, layout.channels):
        raise ValueError(
            f"the PSF has {len(planes)} channels and the image {layout.channels}; give one PSF, "
            "or one for each channel, along the image's " + keyword("channel_axis")
        )
    kernels = [prepare(mend(plane) if mend_psf else plane) for plane in planes]
    stack = np.moveaxis(stacked(kernels), -1, 0).copy() if len(kernels) > 1 else kernels[0][None]
    as_given = (
        stack[0] if own_axis is None else np.moveaxis(stack, 0, min(own_axis, stack.ndim - 1))
    )
    return layout, stack[(slice(None), *(None,) * (4 - stack.ndim))], as_given


def _acquisition(shape: Shape, channel_axis: int | None) -> Acquisition:
    named = channel_axis is not None and channel_axis is not NO_CHANNELS
    available = len(shape) - named
    stack = Layout.infer(shape, 3, channel_axis).space if available >= 3 else None
    return Acquisition(stack=stack, signal=available == 1)


def _own_channel_axis(
    shape: Shape, psf_shape: Shape, channel_axis: int | None, spacing: object
) -> int | None:
    if len(psf_shape) != len(shape) or len(shape) == 1 or channel_axis is NO_CHANNELS:
        return None
    if channel_axis is not None:
        return checked_axis(channel_axis, len(shape))
    if len(shape) == 3 and spacing is None and shape[-1] == psf_shape[-1] in (3, 4):
        raise ValueError(
            f"the image and the PSF both end in an axis of {shape[-1]}: for a PSF for each colour "
            "pass " + keyword("channel_axis", -1) + ", and for a volume its " + keyword("spacing")
        )
    return None
