"""From a user's array to a kernel: refuse the unusable, and point out the suspicious."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from imgrecon.common.arrays import as_numpy
from imgrecon.common.messages import Message
from imgrecon.common.notices import notify
from imgrecon.psf import transfer_function
from imgrecon.psf.arguments import by
from imgrecon.psf.ground import above_ground, bright_part, find_ground
from imgrecon.psf.models import offsets

_REMEDY = Message.of("mend_psf=True (--mend-psf)", "--mend-psf", ("mend_psf",))
_HARMLESS_SHIFT = 2.0  # pixels
_CANCELLED = 0.02  # a sum under this share of the absolute values' is as good as none


def prepare(array: ArrayLike) -> NDArray[np.float64]:
    """One kernel as a new float64 array of sum 1, with a notice for each flaw that `mend` cures."""
    kernel = normalised(array)
    ground = find_ground(kernel)
    core = kernel
    if ground and not is_wrapped(kernel - ground.level):
        core = bright_part(above_ground(kernel, ground))
    if ground and ground.is_offset:
        share = min(ground.level * kernel.size, 1)
        notify(
            f"the PSF seems to sit on a camera offset that holds {share:.0%} of its sum, which "
            "exaggerates contrast; " + _REMEDY + " removes it"
        )
    if_otf = ". If it is a transfer function (OTF), give its inverse Fourier transform"
    if is_wrapped(kernel):
        notify(
            "the PSF is far off centre, split over the array's corners, which shifts the "
            "result; " + _REMEDY + " recentres it" + if_otf
        )
    elif distance := _distance_if_far(core):
        notify(
            f"the PSF is {distance:.1f} pixels off centre, which shifts the result as far; "
            + _REMEDY
            + " recentres it"
            + if_otf * bool(kernel.argmax() == 0)
        )
    return kernel


def crop(psf: NDArray, max_shape: Sequence[int]) -> NDArray[np.float64]:
    """The part about the centre that fits `max_shape`, with sum 1; `psf` itself if it all fits."""
    shape = tuple(min(pair) for pair in zip(psf.shape, max_shape, strict=True))
    if shape == psf.shape:
        return psf
    part = psf[window([side // 2 for side in psf.shape], shape)]
    share = part.sum() / psf.sum()
    shown = 1 if psf.ndim == 3 and len(psf) == 1 else 0  # a flat kernel comes with a Z axis
    whole, cropped = by(psf.shape[shown:]), by(shape[shown:])
    if share <= 1e-9:
        raise ValueError(
            f"the PSF ({whole}) must be cropped to {cropped} for this image, and is "
            "empty there; " + _REMEDY + " recentres it"
        )
    notify(
        f"the PSF ({whole}) is too large for the image and was cropped to {cropped}, "
        f"which keeps {share:.1%} of its sum"
    )
    return part / part.sum()


def normalised(array: ArrayLike) -> NDArray[np.float64]:
    """A new float64 array of sum 1, or a refusal."""
    values = real_array("the PSF", array).astype(np.float64, order="C")
    peak = float(np.maximum(values.max(), -values.min()))
    if not math.isfinite(peak):
        raise ValueError("the PSF holds NaN or infinite values; replace them, with 0 if unknown")
    if peak == 0:
        raise ValueError("the PSF is all zero; give the picture of a blurred point")
    values /= peak  # so that the sum cannot overflow
    total = float(values.sum())
    # Noise may cancel much of a faint bead too, but leaves more than its brightest pixel.
    if total < 1 and total <= _CANCELLED * np.abs(values).sum():
        raise ValueError(
            f"the PSF's sum is zero or negative, or nearly so ({total * peak:.2g}, with values up "
            f"to {peak:.3g} in size), so it is no blur: an edge filter, or a PSF with too much "
            "background taken off; give the picture of a bright point on a dark ground"
        )
    values /= total
    return values


def real_array(name: str, array: ArrayLike) -> NDArray:
    try:
        values = np.asarray(as_numpy(array))
    except ValueError:
        raise ValueError(f"{name} has rows of unequal length; give a rectangular array") from None
    if values.dtype.kind == "c" and name == "the PSF":
        raise TypeError(
            "the PSF holds complex numbers; if it is a transfer function (OTF), "
            f"{transfer_function.remedy()}, and if it is an amplitude, its squared magnitude"
        )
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


def is_wrapped(kernel: NDArray) -> bool:
    """Whether the centre is at index 0 and wraps round, as it is stored for an FFT."""
    first = kernel.flat[0]
    if max(kernel.shape) < 7 or first < kernel.max():
        return False
    mirrored = np.roll(np.flip(kernel), 1, tuple(range(kernel.ndim)))
    if kernel.min() < first / 2 and np.allclose(kernel, mirrored, atol=1e-3 * first):
        return True  # it is symmetric about its corner, however wide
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
