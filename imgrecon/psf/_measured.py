"""Repairs for measured PSFs."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from imgrecon.psf.arguments import PerAxis, per_axis, shape_reaching
from imgrecon.psf.models import offsets
from imgrecon.psf.preparation import camera_offset, is_wrapped, normalised, profile


def mend(psf: ArrayLike) -> NDArray[np.float64]:
    """Remove a camera offset, if there is one, and move the centroid to the centre.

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
    kernel = normalised(psf)
    if is_wrapped(kernel - kernel.min()):
        kernel = np.fft.fftshift(kernel)
    level, noise = camera_offset(kernel)
    if level:
        kernel = _above_noise(kernel - level, noise)
    for axis in range(kernel.ndim):
        kernel = _recentred(kernel, axis)
    return normalised(kernel)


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


def _above_noise(kernel: NDArray, noise: float) -> NDArray:
    """Zero the ground. Merely clipping its noise at 0 would leave a new offset."""
    from scipy.ndimage import uniform_filter

    local_noise = noise / np.sqrt(np.prod(np.minimum(kernel.shape, 3)))
    is_lit = uniform_filter(kernel, 3) > 4 * local_noise
    return np.where(is_lit | (kernel > 5 * noise), np.maximum(kernel, 0), 0)


def _recentred(kernel: NDArray, axis: int) -> NDArray:
    side = kernel.shape[axis]
    weights, positions = profile(kernel, axis), offsets(side)
    # A centroid halfway between two pixels, as in an even box, is as central as it can be.
    shift = round(round(float(weights @ positions / weights.sum()), 6))
    shift = int(np.clip(shift, positions[0], positions[-1]))
    if shift == 0:
        return kernel
    strength = profile(np.abs(kernel), axis)
    lit = positions[strength > 1e-6 * strength.max()] - shift
    margin = int(max(positions[0] - lit[0], lit[-1] - positions[-1], 0))
    widths = [(0, 0)] * kernel.ndim
    widths[axis] = (margin + abs(shift),) * 2
    return np.pad(kernel, widths).take(np.arange(side + 2 * margin) + abs(shift) + shift, axis)
