"""Repairs for measured PSFs."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from imgrecon.psf.arguments import PerAxis, per_axis, shape_reaching
from imgrecon.psf.ground import above_ground, bright_part, find_ground
from imgrecon.psf.models import offsets
from imgrecon.psf.preparation import is_wrapped, normalised, profile, real_array


class Mended(NamedTuple):
    """A mended PSF, and what was wrong with it."""

    kernel: NDArray[np.float64]
    camera_offset: float
    """In the units that it came in."""
    off_centre: tuple[int, ...]
    """Where it lay, in pixels from the centre along each axis."""


def mend(psf: ArrayLike) -> NDArray[np.float64]:
    """Remove what the camera added to a PSF, and move its centroid to the centre.

    That is an offset, noise, warm columns, rows or planes, and light that lies apart from the PSF.
    The move is by whole pixels, so it blurs nothing. The array grows where it would otherwise
    lose light.

    Parameters
    ----------
    psf : array
        One kernel, in any units.

    Examples
    --------
    >>> raw = np.full((7, 7), 100.0)
    >>> raw[1, 5] += 900
    >>> float(mend(raw)[3, 3])
    1.0
    """
    return mend_and_report(psf).kernel


def mend_and_report(psf: ArrayLike) -> Mended:
    kernel = normalised(psf)
    unit = float(real_array("the PSF", psf).sum(dtype=np.float64))
    wrapped = is_wrapped(kernel - kernel.min())
    if wrapped:
        kernel = np.fft.fftshift(kernel)
    if ground := find_ground(kernel):
        kernel = above_ground(kernel, ground)
    shifts = _centroid(bright_part(kernel))
    # A clean PSF goes by all its light, unless it was measured and has been mended before.
    if not ground and any(shifts):
        shifts = _centroid(kernel)
    off_centre = np.subtract(shifts, np.array(kernel.shape) // 2 * wrapped)
    for axis, shift in enumerate(shifts):
        kernel = _recentred(kernel, axis, shift)
    level = ground.level * unit if ground else 0.0
    return Mended(normalised(kernel), level, tuple(off_centre.tolist()))


def resample(psf: ArrayLike, spacing: PerAxis, target_spacing: PerAxis) -> NDArray[np.float64]:
    """The same PSF on pixels of another size. Each new pixel collects the light in its area.

    Parameters
    ----------
    psf : array
        One kernel.
    spacing, target_spacing : float or sequence of float
        The present and the wanted pixel size, in the same unit: one number, or one for each axis.

    Examples
    --------
    >>> resample(np.ones((9, 9)), 0.1, 0.3).shape
    (3, 3)
    """
    from scipy.interpolate import PchipInterpolator

    kernel = normalised(psf)
    old = per_axis("spacing", spacing, kernel.ndim)
    new = per_axis("target_spacing", target_spacing, kernel.ndim)
    ratios = [after / before for before, after in zip(old, new, strict=True)]
    reaches = [(n // 2 + 0.5) / r - 0.5 - 1e-9 for n, r in zip(kernel.shape, ratios, strict=True)]
    shape = shape_reaching(reaches)
    # Axes that shrink go first, so that no stage is larger than the two ends.
    for axis in np.argsort(ratios)[::-1]:
        if ratios[axis] == 1:
            continue
        edges = _edges(kernel.shape[axis])
        # A monotone curve through the running sum keeps the light, and keeps it non-negative.
        light = np.insert(np.cumsum(kernel, axis), 0, 0, axis)
        wanted = np.clip(_edges(shape[axis]) * ratios[axis], edges[0], edges[-1])
        has_negatives = kernel.min() < 0
        with np.errstate(over="ignore"):  # the curve's slopes are harmonic means of tiny tails
            kernel = np.diff(PchipInterpolator(edges, light, axis)(wanted), axis=axis)
        if not has_negatives:
            np.maximum(kernel, 0, out=kernel)
    return normalised(kernel)


def _edges(side: int) -> NDArray:
    return np.arange(side + 1) - side // 2 - 0.5


def _centroid(kernel: NDArray) -> list[int]:
    """In whole pixels from the centre."""
    shifts = []
    for axis, side in enumerate(kernel.shape):
        weights, positions = profile(kernel, axis), offsets(side)
        # A centroid halfway between two pixels, as in an even box, is as central as it can be.
        shift = round(round(float(weights @ positions / weights.sum()), 6))
        shifts.append(int(np.clip(shift, positions[0], positions[-1])))
    return shifts


def _recentred(kernel: NDArray, axis: int, shift: int) -> NDArray:
    side = kernel.shape[axis]
    positions = offsets(side)
    if shift == 0:
        return kernel
    strength = profile(np.abs(kernel), axis)
    lit = positions[strength > 1e-6 * strength.max()] - shift
    margin = int(max(positions[0] - lit[0], lit[-1] - positions[-1], 0))
    widths = [(0, 0)] * kernel.ndim
    widths[axis] = (margin + abs(shift),) * 2
    return np.pad(kernel, widths).take(np.arange(side + 2 * margin) + abs(shift) + shift, axis)
