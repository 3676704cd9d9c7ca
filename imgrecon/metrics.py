"""How close a picture is to its truth."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from imgrecon.common.arrays import as_numpy
from imgrecon.common.units import as_fraction, decibels, full_scale, in_units_of

__all__ = ["correlation", "isnr", "psnr", "ssim"]


def isnr(truth: ArrayLike, blurred: ArrayLike, restored: ArrayLike) -> float:
    """Improvement in signal-to-noise ratio, in dB: 10·log₁₀(‖truth − blurred‖² / ‖truth − x‖²).

    Here and in the other metrics, an integer truth counts as divided by its type's maximum.
    Beside integers, floats may be in [0, 1] or in the integers' units.

    >>> isnr([0.0, 0.0], [1.0, 1.0], [0.1, 0.1])
    20.0
    """
    return decibels(_squared_error(truth, blurred), _squared_error(truth, restored))


def psnr(truth: ArrayLike, image: ArrayLike, peak: float = 1.0) -> float:
    """Peak signal-to-noise ratio in dB. `peak` is 1 for any integer type."""
    return decibels(peak**2 * np.size(as_numpy(truth)), _squared_error(truth, image))


def ssim(
    truth: ArrayLike, image: ArrayLike, peak: float = 1.0, channel_axis: int | None = None
) -> float:
    """Mean structural similarity, as scikit-image computes it."""
    from skimage.metrics import structural_similarity

    return float(
        structural_similarity(*_pair(truth, image), data_range=peak, channel_axis=channel_axis)
    )


def correlation(truth: ArrayLike, image: ArrayLike) -> float:
    """Pearson's correlation, for pictures whose units differ."""
    first, second = _pair(truth, image)
    return float(np.corrcoef(first.ravel(), second.ravel())[0, 1])


def _pair(truth: ArrayLike, image: ArrayLike) -> tuple[NDArray, NDArray]:
    first, second = np.asarray(as_numpy(truth)), np.asarray(as_numpy(image))
    if first.shape != second.shape:
        raise ValueError(
            f"the truth has shape {first.shape} and the image {second.shape}; they must be equal"
        )
    return as_fraction(first), in_units_of(first, second) / full_scale(first.dtype)


def _squared_error(truth: ArrayLike, image: ArrayLike) -> float:
    first, second = _pair(truth, image)
    return float(np.square(first - second).sum())
