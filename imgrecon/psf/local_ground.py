"""The ground under one bead or star, from the pixels around it."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from imgrecon.psf.models import offsets

# Between these multiples of the window's reach lie the pixels that show the ground. A microscope's
# cone of light is wider than its window, and a glow that peaks must be read from close by.
_AROUND_PICTURE, _AROUND_VOLUME, _ON_GLOW = (1.0, 2.0), (3.0, 4.0), (0.6, 1.5)
_CLIPPED = 3  # deviations; what lies further from the fit is another spot
_ROUNDS = 4
_CURVED = 20  # the fall in χ² that curvature must bring; by chance it is about 4
_WING_POWER = 5  # a star's wings fall about so: 2β in Moffat's profile
_MOST_PIXELS = 5000  # that are fitted
_LEAST_SHARE = 0.2  # of the surround that must lie in the picture


def cut_out(picture: NDArray, peak: Sequence[int], shape: Sequence[int]) -> NDArray[np.float64]:
    """The block of this shape about `peak`, with NaN beyond the frame."""
    starts = np.subtract(peak, np.floor_divide(shape, 2))
    low, high = np.maximum(starts, 0), np.minimum(starts + shape, picture.shape)
    block = np.full(shape, np.nan)
    block[tuple(map(slice, low - starts, high - starts))] = picture[tuple(map(slice, low, high))]
    return block


def deviation(residuals: NDArray) -> float:
    """The noise's standard deviation, whatever a minority of the values do."""
    return 1.4826 * float(np.median(np.abs(residuals)))


def ground_under(
    light: NDArray, peak: Sequence[int], shape: Sequence[int], on_glow: bool = False
) -> NDArray[np.float64]:
    """A smooth surface over the window's Y and X; 0 where the picture ends too near it.

    It is a plane, unless the surround is clearly curved. `on_glow`, it may have a cusp.
    """
    reaches = np.maximum(np.floor_divide(shape[-2:], 2), 1)
    inner, outer = _AROUND_VOLUME if light.ndim == 3 else _ON_GLOW if on_glow else _AROUND_PICTURE
    around = cut_out(light, peak, (*shape[:-2], *(2 * np.ceil(outer * reaches).astype(int) + 1)))
    y, x = np.broadcast_arrays(*_places(around.shape, reaches), around)[:2]
    outside = (np.hypot(y, x) if on_glow else np.maximum(np.abs(y), np.abs(x))) > inner
    taken = np.flatnonzero(outside & np.isfinite(around))
    if len(taken) < _LEAST_SHARE * outside.sum():
        return np.zeros(shape[-2:])
    taken = taken[np.linspace(0, len(taken) - 1, min(len(taken), _MOST_PIXELS)).astype(int)]
    y, x, values = y.flat[taken], x.flat[taken], around.flat[taken]

    # The last term is the glow's cusp, or else the spot's own wings, which are no ground.
    terms = _terms(y, x)
    terms[:, -1] **= 1 if on_glow else -_WING_POWER
    curved, kept = _robust_fit(terms, values)
    plane = np.linalg.lstsq(terms[kept, :3], values[kept], rcond=None)[0]
    plane_misfit, misfit = (
        np.square(terms[kept, : len(fit)] @ fit - values[kept]).mean() for fit in (plane, curved)
    )
    is_curved = light.ndim == 2 and kept.sum() * (plane_misfit - misfit) > _CURVED * misfit
    fit = plane if not is_curved else curved if on_glow else curved[:-1]
    return _terms(*_places(shape, reaches))[..., : len(fit)] @ fit


def _places(shape: Sequence[int], reaches: NDArray) -> tuple[NDArray, NDArray]:
    return offsets(shape[-2])[:, None] / reaches[0], offsets(shape[-1]) / reaches[1]


def _terms(y: NDArray, x: NDArray) -> NDArray:
    return np.stack(np.broadcast_arrays(1.0, y, x, y * y, y * x, x * x, np.hypot(y, x)), axis=-1)


def _robust_fit(terms: NDArray, values: NDArray) -> tuple[NDArray, NDArray]:
    """Least squares with sigma clipping: the coefficients, and which values they are fitted to."""
    residuals = values - np.median(values)
    for _ in range(_ROUNDS):
        kept = np.abs(residuals) <= _CLIPPED * deviation(residuals)
        fit = np.linalg.lstsq(terms[kept], values[kept], rcond=None)[0]
        residuals = values - terms @ fit
    return fit, kept
