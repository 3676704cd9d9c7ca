"""The faint light around a measured spot: how far it reaches, and what of it is the PSF's."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from imgrecon.psf.local_ground import cut_out, deviation
from imgrecon.psf.models import offsets

CORE_REACH = 2  # full widths at half maximum
_GROWTH, _STEPS = 1.25, 7  # of the window, which thus reaches at most 7.6 widths
_NEGLIGIBLE = 0.003  # of the light, for a step
# Moffat's profile gains under 15% by the first step for any beta down to 1.5.
_TOO_MUCH = 0.2
_MOST_STARS = 50  # the brightest tell the reach
_MEDIANS_ERROR = 1.25**2  # a median is 1.25 times as noisy as a mean, and this is one of medians
_SIGNIFICANT = 4  # deviations


class Wings(NamedTuple):
    reach: float
    """In full widths at half maximum."""
    on_glow: bool
    """Whether the light around the spots is too much to be theirs, as a galaxy's is."""


def find_wings(light: NDArray, peaks: NDArray, widths: NDArray) -> Wings:
    """Widen an aperture while it gains light. Wings add ever less, and a curved ground more."""
    radii = CORE_REACH * _GROWTH ** np.arange(_STEPS + 1)
    shape = 2 * np.ceil(radii[-1] * widths).astype(int) + 1
    distances = np.hypot(offsets(shape[0])[:, None] / widths[0], offsets(shape[1]) / widths[1])
    zones = np.searchsorted(radii, distances)
    areas = np.bincount(zones.ravel())[: len(radii)]

    levels, noises = [], []
    for peak in peaks[np.argsort(-light[tuple(peaks.T)])[:_MOST_STARS]]:
        block = cut_out(light, peak, shape)
        # A median would rest on the dimmer side of a ring that the frame cuts.
        block[np.isnan(np.flip(block))] = np.nan
        # Opposite pixels together are free of the ground's slope.
        rings = _ring_medians((block + np.flip(block)) / 2, zones, len(radii))
        rings[0] = np.nanmean(block[zones == 0])
        if (flux := (rings[0] - rings[1]) * areas[0]) > 0:
            steps = np.diff(np.where(zones == 1, block, np.nan))
            levels.append(rings / flux)
            noises.append(deviation(steps[np.isfinite(steps)]) / math.sqrt(2) / flux)
    if not levels:
        return Wings(CORE_REACH, False)

    # Against the next ring's level, an aperture gains its whole area times the fall between them.
    gains, errors = [], []
    for step, falls in enumerate(-np.diff(levels)[:, 1:].T):
        known = np.isfinite(falls)
        if not known.any():
            break
        area, pixels = areas[: step + 2].sum(), known.sum() / sum(1 / areas[step + 1 : step + 3])
        gains.append(area * np.median(falls[known]))
        errors.append(_MEDIANS_ERROR * area * np.median(np.compress(known, noises)) / pixels**0.5)
    if gains and gains[0] > _TOO_MUCH + 2 * errors[0]:
        return Wings(CORE_REACH, True)
    return Wings(float(radii[_last_zone(gains, errors)]), False)


def _last_zone(gains: list[float], errors: list[float]) -> int:
    """Of those that hold wings. One step may gain nothing, as at a dark ring of diffraction."""
    last, previous = 0, math.inf
    for step, (gain, error) in enumerate(zip(gains, errors, strict=True)):
        if gain > previous + error or step > max(last, 1):
            break
        if gain > max(_NEGLIGIBLE, 2 * error):
            last, previous = step + 2, gain
    return min(last, _STEPS - 1)


def without_neighbours(bead: NDArray, core: tuple[slice, ...], widths: NDArray) -> NDArray:
    """Outside the `core`, its own ring's level stands for missing pixels and for other spots.

    Light that has its like on the opposite side stays, as a telescope's spikes do.
    """
    from scipy.ndimage import binary_dilation

    outside = np.ones(bead.shape, bool)
    outside[core] = False
    if not outside.any():
        return bead
    rings = _rings(bead.shape, widths)
    level = np.nan_to_num(_ring_medians(bead, rings, rings.max() + 1))[rings]
    residuals = (bead - level)[outside & np.isfinite(bead)]
    noise = deviation(residuals) if residuals.size else 0.0
    is_other = outside & (bead > 2 * np.fmax(level, np.flip(bead)) + _SIGNIFICANT * noise)
    is_other = binary_dilation(is_other, iterations=math.ceil(widths.max()))
    return np.where(outside & (is_other | np.isnan(bead)), level, bead)


def with_smooth_wings(kernel: NDArray, widths: NDArray) -> NDArray:
    """Where noise drowns the light, each ring's mean stands for its pixels. None is negative.

    Clipping the noise at 0 would make a pedestal, and zeroing it would cut the wings off.
    """
    rings = _rings(kernel.shape, widths)
    planes = kernel.reshape(-1, rings.size)
    counts = np.maximum(np.bincount(rings.ravel()), 1)
    means = np.array([np.bincount(rings.ravel(), plane) / counts for plane in planes])
    level = means[:, rings].reshape(kernel.shape)
    noise = deviation((kernel - level)[..., rings >= np.median(rings)])
    is_drowned = (level < 2 * noise) & (kernel < level + _SIGNIFICANT * noise)
    return np.maximum(np.where(is_drowned, level, kernel), 0)


def _rings(shape: tuple[int, ...], widths: NDArray) -> NDArray[np.intp]:
    """Over Y and X, the number of each pixel's ellipse. They have the spot's proportions."""
    y, x = widths[-2:].max() / widths[-2:]
    return np.rint(np.hypot(y * offsets(shape[-2])[:, None], x * offsets(shape[-1]))).astype(
        np.intp
    )


def _ring_medians(values: NDArray, rings: NDArray, count: int) -> NDArray:
    """NaN for a ring that has no value."""
    known = np.isfinite(values)
    parts = (values[known & (rings == ring)] for ring in range(count))
    return np.array([np.median(part) if part.size else np.nan for part in parts])
