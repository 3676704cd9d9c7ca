"""The operators of the TV problem, on ordinary arrays.

Each takes anything that NumPy makes a real array of, in any layout and with any number of axes,
and returns a new array. Single and half precision give float32, and all else float64. Integers
keep their values.
"""

import math
from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_index
from numpy.typing import ArrayLike, NDArray

from imgrecon.common import checks
from imgrecon_kernels import gradient as kernels
from imgrecon_kernels.blur import convolve

__all__ = ["divergence", "gaussian_blur", "gradient", "project"]

_PADDING: dict[str, Any] = {"reflect": "symmetric", "periodic": "wrap"}


def gradient(
    image: ArrayLike, *, boundary: str = "reflect", channel_axis: int | None = None
) -> NDArray:
    """The forward differences Lx along each axis. ‖L‖² is at most 4 for each axis.

    Parameters
    ----------
    image : array_like
        The image x.
    boundary : {"reflect", "periodic"}
        The last difference along an axis is zero, or wraps around.
    channel_axis : int, optional
        An axis of `image` that gets no differences.

    Returns
    -------
    ndarray
        One image for each axis, stacked on a new first axis.

    Examples
    --------
    >>> gradient([[1, 2, 4], [1, 1, 1]])
    array([[[ 0., -1., -3.],
            [ 0.,  0.,  0.]],
    <BLANKLINE>
           [[ 1.,  2.,  0.],
            [ 0.,  0.,  0.]]])
    """
    x = _channels_first("image", image, channel_axis)
    field = kernels.gradient(x, periodic=_wraps(boundary), scales=(1.0,) * (x.ndim - 1))
    return _channels_back(field, channel_axis, leading=1)


def divergence(
    field: ArrayLike, *, boundary: str = "reflect", channel_axis: int | None = None
) -> NDArray:
    """The divergence −Lᵀy: minus the adjoint of `gradient` with the same keywords.

    Parameters
    ----------
    field : array_like
        One image for each axis, stacked on the first axis, as `gradient` returns.
    boundary : {"reflect", "periodic"}
        As for `gradient`.
    channel_axis : int, optional
        The channels' axis in each image of `field`.

    Returns
    -------
    ndarray
        An image.

    Examples
    --------
    >>> divergence(gradient([0, 0, 1, 0, 0]))
    array([ 0.,  1., -2.,  1.,  0.])
    """
    y = _channels_first("field", field, channel_axis, leading=1)
    if len(y) != y.ndim - 2:
        raise ValueError(
            f"field must hold one image for each of its images' {y.ndim - 2} spatial axes, along "
            f"its first axis, but has the shape {np.shape(field)}; for colour, give channel_axis"
        )
    return _channels_back(kernels.divergence(y, periodic=_wraps(boundary)), channel_axis)


def gaussian_blur(
    image: ArrayLike,
    sigma: float | Sequence[float],
    size: int | Sequence[int] | None = None,
    *,
    boundary: str = "reflect",
    channel_axis: int | None = None,
) -> NDArray:
    """The blur Kx by `imgrecon.psf.gaussian(sigma, size)`, one axis at a time.

    With odd sizes it is its own adjoint, and ‖K‖ = 1.

    Parameters
    ----------
    image : array_like
        The image x.
    sigma : float or sequence of float
        The standard deviation in pixels: one for all axes, or one for each. 0 leaves an axis sharp.
    size : int or sequence of int, optional
        The kernel's length, likewise. By default it reaches 4 sigma to each side.
    boundary : {"reflect", "periodic"}
        How the scene goes on outside the frame.
    channel_axis : int, optional
        An axis that is not blurred, and has no entry in `sigma` and `size`.

    Returns
    -------
    ndarray
        An image of the same shape.

    Examples
    --------
    >>> gaussian_blur([0, 0, 1, 0, 0], sigma=1, size=3).round(3)
    array([0.   , 0.274, 0.452, 0.274, 0.   ])
    """
    from imgrecon.psf import gaussian

    x = _channels_first("image", image, channel_axis)
    padding = _PADDING[checks.choice("boundary", boundary, _PADDING)]
    widths = zip(_per_axis("sigma", sigma, x), _per_axis("size", size, x), strict=True)
    for axis, (deviation, length) in enumerate(widths, 1):
        taps = gaussian((deviation, 0), None if length is None else (length, 1))[None]
        margin = (taps.size - 1 - taps.size // 2, taps.size // 2)
        lines = x.reshape(math.prod(x.shape[:axis]), x.shape[axis], -1)
        lines = np.pad(lines, [(0, 0), margin, (0, 0)], padding)
        if lines.shape[-1] == 1:
            # The kernel is fast along its last axis, which should be a long one.
            lines, taps = lines.swapaxes(1, 2), taps.swapaxes(1, 2)
        x = convolve(lines, taps).reshape(x.shape)
    return _channels_back(x, channel_axis)


def project(field: ArrayLike, radius: float = 1.0, *, channel_axis: int | None = None) -> NDArray:
    """The projection onto M: each pixel's vector is shortened to a length of at most `radius`.

    Parameters
    ----------
    field : array_like
        The vectors lie along the first axis, as `gradient` returns them.
    radius : float
        The greatest length.
    channel_axis : int, optional
        The channels' axis in each image of `field`. All channels of a pixel then form one
        vector, as in the TV that `imgrecon.deblur` takes for colour.

    Returns
    -------
    ndarray
        A field of the same shape.

    Examples
    --------
    >>> project([[3, 0.3], [4, 0.4]])
    array([[0.6, 0.3],
           [0.8, 0.4]])
    """
    radius = checks.number("radius", radius, low=0)
    y = _channels_first("field", field, channel_axis, leading=1)
    vectors = y.reshape(len(y) * y.shape[1], -1)
    safe = float(np.finfo(y.dtype).max) ** 0.25
    if 1 / safe < radius < safe and -safe < vectors.min() <= vectors.max() < safe:
        vectors = kernels.project(vectors, radius)
    else:
        # The kernel squares the values, which would leave the type's range.
        lengths = np.hypot.reduce(vectors, dtype=float, initial=0)
        factors = np.divide(radius, lengths, out=np.ones_like(lengths), where=lengths > radius)
        vectors = (factors * vectors).astype(y.dtype)
    return _channels_back(vectors.reshape(y.shape), channel_axis, leading=1)


def _channels_first(name: str, given: ArrayLike, channel_axis: Any, leading: int = 0) -> NDArray:
    """Contiguous floats, with an axis for the channels after the `leading` ones."""
    if np.ma.is_masked(given):
        raise ValueError(f"{name} has masked values, which the operators cannot skip; fill them")
    array = np.asarray(given)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, not {array.dtype}")
    least = leading + 1 + (channel_axis is not None)
    if array.ndim < least or not array.size:
        raise ValueError(
            f"{name} must have {least} or more axes and no empty one, not the shape {array.shape}"
        )
    if channel_axis is None:
        array = np.expand_dims(array, leading)
    elif isinstance(channel_axis, Integral) and not isinstance(channel_axis, bool):
        axis = normalize_axis_index(int(channel_axis), array.ndim - leading, "channel_axis")
        array = np.moveaxis(array, leading + axis, leading)
    else:
        raise TypeError(f"channel_axis must be a whole number or None, not {channel_axis!r}")
    is_single = array.dtype.kind == "f" and array.itemsize <= 4
    # numba would compile a second time for a read-only array.
    return np.require(array, np.float32 if is_single else np.float64, ["C", "A", "W"])


def _channels_back(array: NDArray, channel_axis: int | None, leading: int = 0) -> NDArray:
    if channel_axis is None:
        return array.squeeze(leading)
    return np.moveaxis(array, leading, leading + channel_axis % (array.ndim - leading))


def _wraps(boundary: str) -> bool:
    return checks.choice("boundary", boundary, _PADDING) == "periodic"


def _per_axis(name: str, value: Any, x: NDArray) -> list[Any]:
    axes = x.ndim - 1
    values = [np.asarray(value).item()] * axes if np.ndim(value) == 0 else list(value)
    if len(values) != axes:
        raise ValueError(
            f"{name} has {len(values)} numbers; give one, or one for each of the image's {axes} "
            "spatial axes; for colour, give channel_axis"
        )
    return values
