"""From the PSF as a user gives it to one kernel for each channel, in the solver's axes."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from imgrecon.common.messages import keyword
from imgrecon.common.notices import notify
from imgrecon.pipeline.axes import NO_CHANNELS, Layout, Shape, checked_axis
from imgrecon.psf import Grid, mend
from imgrecon.psf.acquisition import Acquisition
from imgrecon.psf.arguments import listed
from imgrecon.psf.estimated import EstimatedPSF, verdict_of
from imgrecon.psf.kernel_array import are_planes, is_kernel_list, listed_kernels, torch_kernels
from imgrecon.psf.loading import (
    Loaded,
    as_signal,
    check_same_axes,
    is_named,
    load_with_channels,
    mended_grid,
    stacked,
)
from imgrecon.psf.preparation import prepare, real_array
from imgrecon.psf.transfer_function import check_is_no_otf

_MOST_COLOURS = 4
_ROUNDING = 1e-3


class _Reading(NamedTuple):
    """How a PSF is understood."""

    kernels: Sequence[NDArray]
    """One for all channels, or one for each."""
    channel_axis: int | None
    """The image's."""
    own_axis: int | None = None
    """Where the PSF has its channels."""
    doubtful: bool = False
    """Whether it is taken for a volume, and may be meant as several 2-D kernels."""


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
    if channel_axis is not None and channel_axis is not NO_CHANNELS:
        channel_axis = checked_axis(channel_axis, len(shape))
    if is_named(psf):
        acquisition = _acquisition(shape, channel_axis)
        psf = load_with_channels(psf, spacing, mended=mend_psf, acquisition=acquisition)
    elif isinstance(psf, Grid) and mend_psf:
        psf = mended_grid(psf)
    if isinstance(psf, Grid):
        return Layout.infer(shape, 2, channel_axis), psf.kernels.mean(axis=(0, 1))[None, None], psf
    if isinstance(psf, Loaded):
        reading = _split(psf.array, -1 if psf.has_channels else None, shape, channel_axis)
    elif is_kernel_list(psf):
        reading = _read_list(psf, shape, channel_axis, spacing)
    else:
        reading = _read_array(real_array("the PSF", psf), shape, channel_axis, spacing)

    planes, own_axis = reading.kernels, reading.own_axis
    layout = Layout.infer(shape, planes[0].ndim, reading.channel_axis)
    if len(planes) not in (1, layout.channels):
        raise ValueError(
            f"the PSF has {len(planes)} channels and the image {layout.channels}; give one PSF, "
            "or one for each channel, along the image's " + keyword("channel_axis")
        )
    if reading.doubtful and len(listed(spacing)) < 3:
        notify(
            f"the PSF has 3 axes, so the image is taken for a volume of depth {layout.space[0]}. "
            "For channels, name their "
            + keyword("channel_axis")
            + " and give one 2-D kernel, or a list with one for each; for frames, give one 2-D "
            "kernel; to confirm a volume, give Z, Y and X as its " + keyword("spacing")
        )
    for plane in planes:
        check_is_no_otf(plane, layout.space[-layout.dimensions :])
    kernels = [prepare(mend(plane) if mend_psf else plane) for plane in planes]
    stack = np.moveaxis(stacked(kernels), -1, 0).copy() if len(kernels) > 1 else kernels[0][None]
    as_given = (
        stack[0] if own_axis is None else np.moveaxis(stack, 0, min(own_axis, stack.ndim - 1))
    )
    if verdict := verdict_of(psf.array if isinstance(psf, Loaded) else psf):
        as_given = EstimatedPSF.of(as_given, verdict)
    return layout, stack[(slice(None), *(None,) * (4 - stack.ndim))], as_given


def _free_axes(shape: Shape, channel_axis: int | None) -> int:
    """How many of the image's axes a blur may act along."""
    return len(shape) - isinstance(channel_axis, int)


def _acquisition(shape: Shape, channel_axis: int | None) -> Acquisition:
    free = _free_axes(shape, channel_axis)
    stack = Layout.infer(shape, 3, channel_axis).space if free >= 3 else None
    return Acquisition(stack=stack, signal=free == 1)


def _split(
    array: NDArray, own_axis: int | None, shape: Shape, channel_axis: int | None
) -> _Reading:
    """Its kernels, without the axes of length 1 that the image has no room for."""
    planes = array[None] if own_axis is None else np.moveaxis(array, own_axis, 0)
    room = min(_free_axes(shape, channel_axis), 3)
    while planes.ndim - 1 > max(room, 1) and planes.shape[1] == 1:
        planes = planes[:, 0]
    kernels = [as_signal(plane) if room == 1 else plane for plane in planes]
    return _Reading(kernels, channel_axis, own_axis)


def _read_list(entries: Any, shape: Shape, channel_axis: int | None, spacing: Any) -> _Reading:
    """A kernel for each channel. Equal planes that fit no channels are a volume."""
    kernels = listed_kernels(entries, spacing, _acquisition(shape, channel_axis))
    check_same_axes(kernels)
    channels = Layout.infer(shape, kernels[0].ndim, channel_axis).channels
    could_be_volume = are_planes(kernels) and _free_axes(shape, channel_axis) >= 3
    if len(kernels) not in (1, channels) and could_be_volume:
        return _Reading([np.stack(kernels)], channel_axis, doubtful=True)
    if len(kernels) == 1:
        return _Reading(kernels, channel_axis)
    return _Reading(kernels, channel_axis, channel_axis if isinstance(channel_axis, int) else -1)


def _read_array(array: NDArray, shape: Shape, channel_axis: int | None, spacing: Any) -> _Reading:
    if reading := _read_torch_shape(array, shape, channel_axis, spacing):
        return reading
    own_axis = _own_channel_axis(shape, array.shape, channel_axis, spacing)
    reading = _split(array, own_axis, shape, channel_axis)
    kernel = reading.kernels[0]
    if kernel.ndim != 3 or _free_axes(shape, channel_axis) < 3:
        return reading
    layout = Layout.infer(shape, 3, channel_axis)
    # Planes that each sum to 1 are kernels of their own.
    each_whole = np.allclose(kernel.sum(axis=(1, 2), dtype=np.float64), 1, atol=_ROUNDING)
    fits = len(kernel) in (1, layout.space[0], layout.channels)
    return reading._replace(doubtful=fits and (len(kernel) <= _MOST_COLOURS or each_whole))


def _read_torch_shape(
    array: NDArray, shape: Shape, channel_axis: int | None, spacing: Any
) -> _Reading | None:
    """The weights of torch's conv2d or conv3d, whose images have channels just before space."""
    dimensions = array.ndim - 2
    axis = len(shape) - dimensions - 1
    if dimensions not in (2, 3) or len(listed(spacing)) > dimensions or axis < -1:
        return None
    if channel_axis is None:
        is_depthwise = axis >= 0 and array.shape[:2] == (shape[axis], 1) != (1, 1)
        has_channels = is_depthwise or (axis >= 0 and shape[axis] <= _MOST_COLOURS < shape[-1])
    else:
        has_channels = channel_axis == axis
        # With its channels last, a kernel may be 1 long on its first axes by chance.
        is_later = isinstance(channel_axis, int) and axis < channel_axis < len(shape) == array.ndim
        if is_later and array.shape[channel_axis] == shape[channel_axis]:
            return None
    kernels = torch_kernels(array, shape[axis] if has_channels else 1)
    is_for_each_sample = axis > 0 and array.shape[:2] == (shape[axis - 1], 1) != (1, 1)
    if is_for_each_sample and channel_axis is None:
        raise ValueError(
            f"the PSF of shape {array.shape} seems to hold a kernel for each picture of the batch; "
            "deblur them one by one, or if they are for the channels, name the "
            + keyword("channel_axis")
        )
    if kernels is None:
        return None
    channel_axis = axis if has_channels else channel_axis
    return _Reading(list(kernels), channel_axis, 0 if len(kernels) > 1 else None)


def _own_channel_axis(
    shape: Shape, psf_shape: Shape, channel_axis: int | None, spacing: object
) -> int | None:
    if len(psf_shape) != len(shape) or len(shape) == 1 or channel_axis is NO_CHANNELS:
        return None
    if channel_axis is not None:
        return channel_axis
    if len(shape) == 3 and spacing is None and shape[-1] == psf_shape[-1] in (3, 4):
        raise ValueError(
            f"the image and the PSF both end in an axis of {shape[-1]}: for a PSF for each colour "
            "pass " + keyword("channel_axis", -1) + ", and for a volume its " + keyword("spacing")
        )
    return None
