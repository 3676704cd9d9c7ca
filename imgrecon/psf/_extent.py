"""How large a microscope's PSF is made: by itself, or for a stack."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from imgrecon.common.notices import notify
from imgrecon.psf._lens import Lens
from imgrecon.psf.arguments import PerAxis, by, given_shape, per_axis, shape_reaching
from imgrecon.psf.models import offsets
from imgrecon.psf.preparation import profile, window

Shape = tuple[int, ...]

# By itself, the array reaches this many Airy radii, and this many axial zeros from the focus.
RINGS = 6
_LOBES = 3
# The steepest rays of an immersion lens carry too little light to be worth their room. These are
# the slopes of the cone that is kept near the focus, and far from it, where room costs more.
_NEAR_SLOPE, _FAR_SLOPE = 1.5, 1.0
# For a stack it reaches these shares of its depth, height and width. Light that goes further
# joins few pairs of voxels, and is so even that the scene beyond the frame explains it.
_SHARES_OF_STACK = (0.75, 0.5, 0.5)
# The solve's memory and the model's work bound it for a huge stack.
_MOST_VOXELS, _MOST_RINGS = 2**21, 100
_NEGLIGIBLE = 0.02  # of the light, beyond the ends of an axis
_MUCH = 1 / 3  # of the light


def own_reach(lens: Lens, hazy: bool = False, lit: float = math.inf) -> tuple[float, float]:
    """Along and across the axis, in µm.

    A `hazy` PSF has a bright cone. Nothing shines further than `lit` from the focus.
    """
    low, high = lens.ray_foci
    depth, spread = _LOBES * lens.axial_zero, high - low
    # Rays that focus over a range are tightest together in a quarter of the width that it spans.
    cone = min(depth + spread / 4, lit) * min(math.tan(lens.half_angle), _NEAR_SLOPE)
    rings = min(max(RINGS, cone / lens.airy_radius), _MOST_RINGS) if hazy else RINGS
    return min(depth + spread, lit), rings * lens.airy_radius


def sized(
    sample: Callable[[Shape], NDArray[np.float64]],
    lens: Lens,
    voxel: tuple[float, ...],
    reach: tuple[float, float],
    size: PerAxis | None,
    stack: PerAxis | None,
) -> NDArray[np.float64]:
    """The PSF that `sample` makes: of this `size`, or else for this `stack`, or else of `reach`."""
    least = np.array([reach[0], reach[1], reach[1]]) / voxel
    if stack is None:
        return sample(shape_reaching(least.tolist()) if size is None else given_shape(size, 3))
    useful = np.maximum(least, _useful_reaches(lens, voxel, per_axis("stack", stack, 3)))
    if size is None:
        return _trimmed(sample(shape_reaching(useful.tolist())), shape_reaching(least.tolist()))
    kernel = sample(given_shape(size, 3))
    # A size may have been given because the model's own is beyond reach.
    if np.prod(2 * least + 1) <= _MOST_VOXELS and any(kernel.shape < 2 * useful):
        _tell_of_loss(kernel.shape, sized(sample, lens, voxel, reach, None, stack))
    return kernel


def _useful_reaches(lens: Lens, voxel: tuple[float, ...], stack: tuple[float, ...]) -> NDArray:
    """In voxels: as far as the stack's planes light each other, along the cone."""
    slope = min(math.tan(lens.half_angle), _FAR_SLOPE)
    within_stack = np.floor(np.multiply(_SHARES_OF_STACK, stack))
    deepest = min(within_stack[0] * voxel[0], _MOST_RINGS * lens.airy_radius / slope)
    cones = np.linspace(0, deepest, 257)[:, None] * (1, slope, slope) / voxel
    reaches = np.minimum(cones, within_stack)
    return reaches[np.prod(2 * np.ceil(reaches) + 1, axis=1) <= _MOST_VOXELS][-1]


def _trimmed(kernel: NDArray[np.float64], least: Shape) -> NDArray[np.float64]:
    """Without the ends that hold next to no light, as where a microscope cuts optical sections."""
    needed = []
    for axis, side in enumerate(kernel.shape):
        within = np.cumsum(np.bincount(np.abs(offsets(side)).astype(int), profile(kernel, axis)))
        needed.append(2 * int(np.searchsorted(within, (1 - _NEGLIGIBLE) * within[-1])) + 1)
    part = _middle(kernel, tuple(map(max, needed, least)))
    return part / part.sum()


def _tell_of_loss(given: Shape, automatic: NDArray) -> None:
    lost = 1 - _middle(automatic, given).sum()
    if lost > _MUCH:
        notify(
            f"the PSF's size of {by(given)} leaves out {lost:.0%} of the light that spreads "
            f"through this stack, which stays as haze; without size it is {by(automatic.shape)}"
        )


def _middle(kernel: NDArray, shape: Shape) -> NDArray:
    centre = [side // 2 for side in kernel.shape]
    return kernel[window(centre, np.minimum(shape, kernel.shape).tolist())]
