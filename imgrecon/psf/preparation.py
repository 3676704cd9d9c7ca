"""From a user's array to a kernel: refuse the unusable, and point out the suspicious."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from imgrecon.common.notices import notify
from imgrecon.psf.arguments import by
from imgrecon.psf.models import offsets

_REMEDY = "mend_psf=True (--mend-psf)"
_HARMLESS_SHIFT = 2.0  # pixels
_HARMLESS_OFFSET = 0.05  # of the kernel's sum


def prepare(array: ArrayLike) -> NDArray[np.float64]:
    """One kernel as a new float64 array of sum 1, with a notice for each flaw that `mend` cures."""
    kernel = normalised(array)
    level, _ = camera_offset(kernel)
    if level:
        notify(
            f"the PSF seems to sit on a camera offset that holds {level * kernel.size:.0%} of its "
            f"sum, which exaggerates contrast; {_REMEDY} removes it"
        )
    if is_wrapped(kernel):
        notify(
            "the PSF is far off centre, split over the array's corners, which shifts the "
            f"result; {_REMEDY} recentres it"
        )
    elif distance := _distance_if_far(kernel - level if level else kernel):
        notify(
            f"the PSF is {distance:.1f} pixels off centre, which shifts the result as far; "
            f"{_REMEDY} recentres it"
        )
    return kernel


def crop(psf: NDArray, max_shape: Sequence[int]) -> NDArray[np.float64]:
    """The part about the centre that fits `max_shape`, with sum 1; `psf` itself if it all fits."""
    shape = tuple(min(pair) for pair in zip(psf.shape, max_shape, strict=True))
    if shape == psf.shape:
        return psf
    part = psf[window([side // 2 for side in psf.shape], shape)]
    share = part.sum() / psf.sum()
    if share <= 1e-9:
        raise ValueError(
            f"the PSF ({by(psf.shape)}) must be cropped to {by(shape)} for this image, and is "
            f"empty there; {_REMEDY} recentres it"
        )
    notify(
        f"the PSF ({by(psf.shape)}) is too large for the image and was cropped to {by(shape)}, "
        f"which keeps {share:.1%} of its sum"
    )
    return part / part.sum()


def normalised(array: ArrayLike) -> NDArray[np.float64]:
    """A new float64 array of sum 1, or a refusal."""
    values = real_array("the PSF", array).astype(np.float64, order="C")
    peak = float(np.abs(values).max())
    if not math.isfinite(peak):
        raise ValueError("the PSF holds NaN or infinite values; replace them, with 0 if unknown")
    if peak == 0:
        raise ValueError("the PSF is all zero; give the picture of a blurred point")
    values /= peak  # so that the sum cannot overflow
    total = float(values.sum())
    if total <= 1e-6:
        raise ValueError(
            "the PSF's sum is zero or negative, so it is no blur; give the picture of a bright "
            "point on a dark ground"
        )
    values /= total
    return values


def real_array(name: str, array: ArrayLike) -> NDArray:
    try:
        values = np.asarray(array)
    except ValueError:
        raise ValueError(f"{name} has rows of unequal length; give a rectangular array") from None
    if values.dtype.kind not in "biuf":
        found = {"c": "complex numbers", "U": "text", "S": "text"}.get(values.dtype.kind, "objects")
        raise TypeError(f"{name} holds {found}; give an array of real intensities")
    if values.size == 0 or values.ndim == 0:
        found = "a single number" if values.size else "empty"
        raise ValueError(f"{name} is {found}; give an array with an axis for each of the image's")
    return values


def window(centre: Sequence[int], shape: Sequence[int]) -> tuple[slice, ...]:
    """The block of this shape whose own centre lies at `centre`."""
    return tuple(slice(c - n // 2, c - n // 2 + n) for c, n in zip(centre, shape, strict=True))


def camera_offset(kernel: NDArray) -> tuple[float, float]:
    """Level and noise of the flat pedestal under a kernel of sum 1; zeros where there is none.

    A truncated model also has a bright rim, but one that slopes, or is as bright as the rest.
    """
    none = (0.0, 0.0)
    lowest, mean = kernel.min(), 1 / kernel.size
    if lowest <= 0 or kernel.max() - mean <= 1.5 * (mean - lowest):
        return none
    if sum(side >= 5 for side in kernel.shape) < 2:
        return none
    on_rim = np.ones(kernel.shape, bool)
    on_rim[tuple(slice(1, -1) if side >= 5 else slice(None) for side in kernel.shape)] = False
    low, level, high = np.quantile(kernel[on_rim], [0.16, 0.5, 0.84])
    is_flat = high - low < min(level / 2, (kernel.max() - level) / 8)
    if is_flat and level * kernel.size > _HARMLESS_OFFSET:
        # The kernel's own tails widen only the upper half of the rim's values.
        return float(level), float(level - low)
    return none


def is_wrapped(kernel: NDArray) -> bool:
    """Whether the centre is at index 0 and wraps round, as it is stored for an FFT."""
    first = kernel.flat[0]
    if max(kernel.shape) < 7 or first < kernel.max():
        return False
    middle = kernel[window([n // 2 for n in kernel.shape], [(n + 1) // 2 for n in kernel.shape])]
    corners = kernel[np.ix_(*[[0, -1]] * kernel.ndim)]
    return bool(middle.mean() < 0.1 * kernel.mean() and corners.min() > 0.01 * first)


def profile(kernel: NDArray, axis: int) -> NDArray:
    """The kernel summed over all other axes."""
    return kernel.sum(axis=tuple(other for other in range(kernel.ndim) if other != axis))


def _distance_if_far(kernel: NDArray) -> float:
    """The centroid's distance from the centre, if large for the blur or the array; else 0."""
    if np.array_equal(kernel, np.flip(kernel)):
        return 0.0
    shifts, is_far = [], False
    for axis, side in enumerate(kernel.shape):
        weights, positions = profile(kernel, axis), offsets(side)
        total = weights.sum()
        if total <= 0:
            return 0.0
        shift = float(weights @ positions / total)
        shifts.append(shift)
        if abs(shift) > _HARMLESS_SHIFT:
            variance = weights @ np.square(positions - shift) / total
            is_far |= shift**2 > variance or abs(shift) > side / 4
    return math.hypot(*shifts) if is_far else 0.0
