"""The common blurs, with lengths in pixels."""

import math
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from imgrecon.psf.arguments import (
    PerAxis,
    axis_count,
    finite,
    given_shape,
    per_axis,
    positive,
    shape_reaching,
)

_GAUSSIAN_REACH = 4  # standard deviations, as in scipy.ndimage
_MOFFAT_LOSS = 0.005  # of the light, beyond the default array
_MOFFAT_REACH = 12  # full widths at most, for wings that hardly fall
_ROUNDING = 1e-9


def gaussian(sigma: PerAxis, size: PerAxis | None = None) -> NDArray[np.float64]:
    """A Gaussian, sampled at the pixel centres.

    Parameters
    ----------
    sigma : float or sequence of float
        Standard deviation in pixels: one for all axes, or one for each. 0 leaves an axis sharp.
    size : int or sequence of int, optional
        The array's shape; by default it reaches 4 sigma. Three sigmas or sizes make it 3-D.

    Examples
    --------
    >>> gaussian(4, size=9).shape, gaussian((2, 1, 1)).shape
    ((9, 9), (17, 9, 9))
    """
    ndim = axis_count(sigma, size)
    sigmas = per_axis("sigma", sigma, ndim, or_zero=True)
    if size is None:
        shape = shape_reaching([_GAUSSIAN_REACH * width for width in sigmas])
    else:
        shape = given_shape(size, ndim)
    return reduce(np.multiply.outer, map(_bell, sigmas, shape))


def moffat(fwhm: PerAxis, beta: float = 3.0, size: PerAxis | None = None) -> NDArray[np.float64]:
    """A star through the atmosphere: (1 + r²/α²)^−β, sampled at the pixel centres.

    After Moffat, "A theoretical investigation of focal stellar images in the photographic emulsion
    and application to photographic photometry".

    Parameters
    ----------
    fwhm : float or (float, float)
        Full width at half maximum in pixels: one for both axes, or one for each. 0 leaves an axis
        sharp.
    beta : float
        Above 1. The lower, the brighter the wings; a large one gives a Gaussian.
    size : int or (int, int), optional
        The array's shape; by default it holds 99.5% of the light, but reaches at most 12 widths.

    Examples
    --------
    >>> moffat(3.5, beta=3).shape
    (27, 27)
    """
    if finite("beta", beta) <= 1:
        raise ValueError(
            f"the PSF's beta must be above 1, or its wings hold infinite light; it is {beta:g}"
        )
    widths = per_axis("fwhm", fwhm, 2, or_zero=True)
    alpha_in_widths = 0.5 / math.sqrt(math.expm1(math.log(2) / beta))
    # The light beyond r is (1 + r²/α²)^(1 − β). The exponent is capped where it would overflow.
    reach = alpha_in_widths * math.sqrt(math.expm1(min(math.log(_MOFFAT_LOSS) / (1 - beta), 100)))
    reaches = [min(reach, _MOFFAT_REACH) * width for width in widths]
    shape = shape_reaching(reaches) if size is None else given_shape(size, 2)
    y, x = (
        offsets(side) / (alpha_in_widths * max(width, _ROUNDING))
        for side, width in zip(shape, widths, strict=True)
    )
    values = np.exp(-beta * np.log1p(np.square(y)[:, None] + np.square(x)))
    return values / values.sum()


def motion(length: float, angle: float = 0) -> NDArray[np.float64]:
    """Straight motion at constant speed: an anti-aliased line, one pixel wide.

    The values vary continuously with both parameters.

    Parameters
    ----------
    length : float
        Distance travelled, in pixels.
    angle : float
        Degrees from the horizontal, anticlockwise as the picture is seen (row 0 on top).

    Examples
    --------
    >>> motion(4).round(6).tolist()
    [[0.125, 0.25, 0.25, 0.25, 0.125]]
    """
    length = positive("length", length)
    radians = math.radians(finite("angle", angle) % 180)
    cos, sin = math.cos(radians), math.sin(radians)
    height, width = shape_reaching([length / 2 * sin + 1, length / 2 * abs(cos) + 1])
    up, right = _pixels_near_line(height, width, cos, sin)
    # Any shorter line lies within one pixel too.
    line = _strip_area(right * cos + up * sin, max(length, 0.01), cos, sin)
    line *= _strip_area(up * cos - right * sin, 1, cos, sin)
    lit = line >= _ROUNDING
    up, right, line = up[lit], right[lit], line[lit]
    # The line is symmetric about its centre, so it reaches as far on opposite sides.
    top, left = np.abs(up).max(), np.abs(right).max()
    kernel = np.zeros((2 * top + 1, 2 * left + 1))
    kernel[top - up, left + right] = line / line.sum()
    return kernel


def disk(radius: float) -> NDArray[np.float64]:
    """Defocus: a uniform disk. Each pixel holds exactly the area of the disk that it covers.

    Parameters
    ----------
    radius : float
        In pixels.

    Examples
    --------
    >>> disk(9).shape
    (19, 19)
    """
    # Any smaller disk lies within one pixel too.
    radius = max(positive("radius", radius), 0.5)
    side, _ = shape_reaching([radius - 0.5] * 2)
    edges = (np.arange(side + 1) - side / 2) / radius
    areas = np.diff(np.diff(_unit_disk_area(edges[:, None], edges), axis=0), axis=1)
    nearest = np.maximum(np.abs(offsets(side)) - 0.5, 0)
    areas[(np.hypot(nearest[:, None], nearest) >= radius) | (areas < 0)] = 0
    return areas / areas.sum()


def box(size: PerAxis) -> NDArray[np.float64]:
    """A uniform average.

    Parameters
    ----------
    size : int or sequence of int
        The array's shape. One number gives a square.

    Examples
    --------
    >>> box((1, 4)).tolist()
    [[0.25, 0.25, 0.25, 0.25]]
    """
    shape = given_shape(size, axis_count(size))
    return np.full(shape, 1 / math.prod(shape))


def offsets(side: int) -> NDArray[np.float64]:
    """Each pixel's signed distance from the centre of an axis."""
    return np.arange(-(side // 2), side - side // 2, dtype=np.float64)


def _bell(sigma: float, side: int) -> NDArray[np.float64]:
    # At a sigma of 0.01 the neighbours already underflow to exactly 0.
    values = np.exp(-0.5 * np.square(offsets(side) / max(sigma, 0.01)))
    return values / values.sum()


def _pixels_near_line(height: int, width: int, cos: float, sin: float) -> tuple[NDArray, NDArray]:
    """Up and right of the centre. A long, slanted line leaves nearly all of its array empty."""
    steep = sin > abs(cos)
    along = offsets(height if steep else width)[:, None]
    beside = np.rint(along * (cos / sin if steep else sin / cos)) + offsets(5)
    along, beside = (part.astype(int) for part in np.broadcast_arrays(along, beside))
    return (along, beside) if steep else (beside, along)


def _strip_area(distance: NDArray, width: float, cos: float, sin: float) -> NDArray[np.float64]:
    """The share of a pixel within a tilted strip whose midline is `distance` from its centre."""
    short, long = sorted((max(abs(cos), _ROUNDING), max(abs(sin), _ROUNDING)))
    # Seen along the strip, a pixel is a trapezoid. Integrate it from its centre to each edge.
    edges = np.add.outer((-width / 2, width / 2), distance)
    reach = np.abs(edges)
    corner = np.clip((long + short) / 2 - reach, 0, short)
    beyond = (corner * corner / (2 * short) + np.maximum((long - short) / 2 - reach, 0)) / long
    near, far = np.copysign(0.5 - beyond, edges)
    return far - near


def _unit_disk_area(y: NDArray, x: NDArray) -> NDArray[np.float64]:
    """Signed area of the unit disk within the rectangle between the origin and (y, x)."""

    def under_arc(t: NDArray) -> NDArray:
        return (t * np.sqrt(1 - t * t) + np.arcsin(t)) / 2

    height, width = np.minimum(np.abs(y), 1), np.minimum(np.abs(x), 1)
    flat = np.minimum(width, np.sqrt(1 - height * height))
    return np.sign(y) * np.sign(x) * (height * flat + under_arc(width) - under_arc(flat))
