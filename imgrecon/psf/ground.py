"""Telling a measured PSF from what the camera adds: offset, noise, warm columns, stray light."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

_HARMLESS_OFFSET = 0.05  # of the kernel's sum
_RIMMED = 5  # a shorter axis is all PSF, and has no rim
_ONE_SIGMA = (0.16, 0.5, 0.84)  # quantiles of a normal distribution
_FAINT = 0.05  # of the peak: brighter light is never taken for a glow
_ROUNDING = 1e-6  # of the peak: the least noise, for pictures that have none


class Ground(NamedTuple):
    """What lies under a PSF, in its units."""

    level: float
    noise: float
    is_offset: bool
    """Whether it is a flat pedestal that holds enough of the sum to do harm."""


def find_ground(kernel: NDArray) -> Ground | None:
    """Judged by the array's rim. None for a clean PSF.

    A truncated model also has a bright rim, but one that slopes, or is as bright as the rest.
    """
    faces = [kernel.take([0, -1], axis) for axis, n in enumerate(kernel.shape) if n >= _RIMMED]
    if len(faces) < 2:
        return None
    rim = np.sort(
        np.concatenate(faces, axis=None)
    )  # every call passes here, and `quantile` is slow
    low, level, high = (float(rim[int(share * rim.size)]) for share in _ONE_SIGMA)
    if low == high == 0:
        return None
    peak, mean = kernel.max(), kernel.mean()
    if peak - mean <= 1.5 * (mean - low) or high - low >= (peak - level) / 8:
        return None
    is_flat = high - low < level / 2
    # The rim is often the warmest part of a sensor, and most of the array is ground too.
    values = np.sort(kernel, axis=None)
    low = min(low, float(values[int(_ONE_SIGMA[0] * values.size)]))
    level = min(level, float(values[values.size // 2]))
    # The kernel's own tails widen only the upper half of the rim's values. Clipping at 0 hides
    # the lower half.
    noise = max(level - low if low else high - level, _ROUNDING * peak)
    if is_flat and level > _HARMLESS_OFFSET * mean:
        return Ground(level, noise, True)
    # Noise differs between opposite faces as much as within them; a model's tails do not.
    across = np.concatenate([face - np.flip(face) for face in faces], axis=None)
    is_noise = low <= noise and np.abs(across).mean() > noise / 2
    return Ground(level, noise, False) if is_noise else None


def above_ground(kernel: NDArray, ground: Ground) -> NDArray:
    """The PSF's own light, in the same units, with zeros elsewhere."""
    light = _above_noise(_without_stripes(kernel - ground.level, ground.noise), ground.noise)
    if not light.any():
        return np.maximum(kernel - ground.level, 0)
    return _without_glow(_main_body(light), ground.noise)


def bright_part(light: NDArray) -> NDArray:
    """What decides a measured PSF's centre. Faint stray light, far out, would move its centroid."""
    return np.where(light >= _FAINT * light.max(), light, 0)


def _without_stripes(light: NDArray, noise: float) -> NDArray:
    """Remove warm columns, rows and planes, and a slope.

    Each is measured where it meets the array's outer eighth, which the PSF hardly reaches.
    """
    for axis in range(light.ndim):
        slices = np.moveaxis(light, axis, 0)
        outer = np.ones(slices.shape[1:], bool)
        outer[tuple(slice(n // 8, n - n // 8) for n in slices.shape[1:])] = False
        if not outer.any():
            continue
        # A stripe lifts its darkest pixels too, and the PSF's tails do not.
        low, median = np.quantile(slices[:, outer], _ONE_SIGMA[:2], axis=1)
        levels = np.minimum(median, low + noise)
        # Subtracting a level that is mere noise would add stripes.
        levels[np.abs(levels) < 4 * noise / np.sqrt(outer.sum())] = 0
        slices -= levels.reshape(-1, *(1,) * outer.ndim)
    return light


def _above_noise(light: NDArray, noise: float) -> NDArray:
    """Zero the ground. Merely clipping its noise at 0 would leave a new offset."""
    from scipy.ndimage import uniform_filter

    local_noise = noise / np.sqrt(np.prod(np.minimum(light.shape, 3)))
    is_lit = uniform_filter(light, 3) > 4 * local_noise
    return np.where(is_lit | (light > 5 * noise), np.maximum(light, 0), 0)


def _main_body(light: NDArray) -> NDArray:
    """Drop what lies apart from the PSF's core: hot pixels, cosmic rays, other beads.

    Rings and lobes stay, since their gaps are narrower than twice the core.
    """
    from scipy import ndimage

    touching = np.ones((3,) * light.ndim)
    # A pixel counts only as much as its brightest neighbour, so that a hot one is not the peak.
    around = touching.copy()
    around[(1,) * light.ndim] = 0
    steady = np.minimum(light, ndimage.maximum_filter(light, footprint=around, mode="constant"))
    peak = np.unravel_index((steady if steady.any() else light).argmax(), light.shape)
    cores, _ = ndimage.label(light >= light[peak] / 2, touching)
    core = ndimage.find_objects(cores)[cores[peak] - 1]
    width = min(part.stop - part.start for part, n in zip(core, light.shape, strict=True) if n > 1)
    # Only patches bridge a gap. Specks of noise would link everything.
    patches, _ = ndimage.label(light > 0, touching)
    is_large = np.bincount(patches.ravel()) > touching.size
    is_large[[0, patches[peak]]] = False, True
    groups, _ = ndimage.label(ndimage.maximum_filter(is_large[patches], 2 * width + 1), touching)
    return np.where(groups == groups[peak], light, 0)


def _without_glow(light: NDArray, noise: float) -> NDArray:
    """Remove faint light that falls off from the sides inwards, as a PSF's own never does.

    The first and last plane are no sides, since a microscope's cone of light passes through them.
    """
    from scipy.ndimage import uniform_filter

    smooth = np.maximum(uniform_filter(light, 3), 0)  # its running sums round below 0
    sources = np.zeros_like(light)
    for axis in (-2, -1):
        values, marks = np.moveaxis(smooth, axis, 0), np.moveaxis(sources, axis, 0)
        for side, inner in ((0, 1), (-1, -2)) if len(values) >= _RIMMED else ():
            marks[side] = np.where(values[side] > values[inner], values[side], marks[side])
    if sources.max() <= noise:
        return light
    from skimage.morphology import reconstruction

    glow = reconstruction(sources.clip(max=_FAINT * smooth.max()), smooth)
    rest = _above_noise(light - glow, noise)
    return _main_body(rest) if rest.any() else light
