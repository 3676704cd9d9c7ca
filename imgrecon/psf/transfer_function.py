"""Recognising an optical transfer function (OTF) that was given in place of its PSF."""

import math

import numpy as np
from numpy.typing import NDArray

from imgrecon.common.notices import notify

_LEAST_SIDE = 7  # a smaller array has too few frequencies to tell
_ROUNDING = 1e-3
_NEGATIVE_SHARE = 0.1  # of the light; a truncated or measured OTF gives a PSF that rings


def remedy(centred: bool = False) -> str:
    otf = "np.fft.ifftshift(otf)" if centred else "otf"
    return f"give its PSF, np.fft.fftshift(np.fft.ifftn({otf}).real)"


def check_is_no_otf(values: NDArray, frame: tuple[int, ...] | None = None) -> None:
    """Refuse a real OTF in the FFT's order, and point out a centred one of the image's `frame`.

    A PSF may be stored in either way too, but then it is the narrower of the transform's pair.
    """
    if max(values.shape) < _LEAST_SIDE or not math.isclose(values.max(), 1, abs_tol=_ROUNDING):
        return
    if _is_wide_spectrum(values):
        raise ValueError(
            "the PSF seems to be a transfer function (OTF): it is 1 in its corner, and the Fourier "
            f"transform of a narrower blur; {remedy()}"
        )
    # A microscope's haze makes a true 3-D PSF the wider one.
    could_be = values.shape == frame and values.ndim < 3
    if could_be and _is_wide_spectrum(np.fft.ifftshift(values)):
        notify(
            "the PSF has the image's size and is 1 in its centre, like a transfer function (OTF); "
            f"if it is one, {remedy(centred=True)}"
        )


def _is_wide_spectrum(values: NDArray) -> bool:
    """Whether it is the transform of a blur that covers fewer pixels than it does itself."""
    # A box starts with its maximum too, but does not fall towards the middle.
    if values.flat[0] < 1 - _ROUNDING or values.min() > 0.5:
        return False
    spectrum = values.astype(np.float64)
    kernel = np.fft.ifftn(spectrum)
    is_blur = np.abs(kernel - kernel.real.clip(min=0)).sum() < _NEGATIVE_SHARE
    return bool(is_blur and _area(kernel) < _area(spectrum))


def _area(values: NDArray) -> float:
    """How many equal pixels have the same two sums."""
    return float(np.abs(values).sum() ** 2 / np.square(np.abs(values)).sum())
