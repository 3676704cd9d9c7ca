"""A grey window on a periodic grid, where a blur is a product of spectra."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from imgrecon.blind.crops import Crops
from imgrecon.common.threads import SERIAL
from imgrecon.transforms import Field, fast_length, fourier
from imgrecon_kernels.lanes import LANES

SINGLE = np.dtype(np.float32)
_DAMPING = 1e-4  # keeps the image's metric positive where the blur has a zero
_IMPUTATIONS = 2
_LONG_LINE = 18  # pixels; a line of this length or more counts as long


def parts(spectrum: NDArray) -> NDArray:
    """A view with the real and the imaginary parts along axis 2, for real multipliers."""
    return spectrum.reshape(len(spectrum), -1, 2, LANES)


class Canvas:
    """The data b, with an unobserved margin for kernels up to `side`.

    `impute` fills the margin with what an image and a kernel predict, so the residual there is
    nearly zero.
    """

    def __init__(self, crops: Crops, side: int) -> None:
        self.count, height, width = crops.values.shape
        grid = (1, fast_length(height + side), fast_length(width + side))
        self.transform = transform = fourier(grid, SINGLE, SERIAL)
        self.field = transform.field(self.count)
        self.frame = np.s_[:, 0, :height, :width]
        self.values = crops.values
        self._untrusted = np.nonzero(~crops.trusted)
        self.laplacian = transform.laplacian((1.0, 1.0, 1.0)).reshape(-1, 1, LANES)
        """The eigenvalues of LᵀL."""
        ridges = [
            1 / (1 + (_LONG_LINE * np.sin(angles / 2) * 2) ** 2) for angles in transform.angles()
        ]
        ridges[0][:] = 0
        self.axial = self._arranged(ridges)
        """Near 1 at the frequencies of long vertical or horizontal lines, near 0 elsewhere."""

        # Near the border and near untrusted pixels, the image rests partly on imputed data.
        near = max(min(side, height, width) // 4, 1)
        inner = np.s_[:, near : height - near, near : width - near]
        trusted = crops.trusted
        if not trusted.all():
            wider = ndimage.minimum_filter(trusted, (1, near | 1, near | 1))
            # Dilating scattered holes would leave no pixels, and they are imputed well enough.
            trusted = wider if wider.mean() > trusted.mean() / 2 else trusted
        self.trusted = transform.pixels(self.count)
        self.trusted[self.frame][inner] = trusted[inner]

        ramped = transform.inside(self.field.pixels)
        self.field.pixels[self.frame] = crops.values
        _ramp(ramped[:, 0, :height], width)
        _ramp(ramped[:, 0].swapaxes(1, 2), height)
        transform.forward(self.field)
        self._ramped = self.field.spectrum.copy()
        self.data = transform.spectrum(self.count)
        """The spectrum of b with its margin."""

    def _arranged(self, terms: list[NDArray]) -> NDArray:
        total = self.transform.arranged_sum([term.astype(SINGLE) for term in terms])
        return total.reshape(-1, 1, LANES)

    def use(self, psf: NDArray) -> None:
        """Set `response`, the kernel's spectrum H, and `power`, a little over |H|²."""
        self.response = self.transform.response(psf[None, None])
        squares = np.square(parts(self.response)[0])
        self.power = squares[:, :1] + squares[:, 1:] + _DAMPING

    def tikhonov_solution(self, psf: NDArray, ridge: float) -> NDArray:
        """The spectrum of the x that minimises ‖k∗x − b‖² + ridge·‖Lx‖². It resets the margin."""
        self.use(psf)
        self.data[...] = self._ramped
        inverse = 1 / (self.power + ridge * self.laplacian)
        for remaining in range(_IMPUTATIONS, -1, -1):
            x = self.times(self.data, self.response, adjoint=True)
            parts(x)[...] *= inverse
            if remaining:
                self.impute(x)
        return x

    def impute(self, x: NDArray) -> None:
        self.transform.multiply(self.field.spectrum, x, self.response)
        self.transform.inverse(self.field)
        frame = self.field.pixels[self.frame]
        brighter = np.maximum(frame[self._untrusted], self.values[self._untrusted])
        frame[...] = self.values
        # A clipped value is a lower bound on the true one.
        frame[self._untrusted] = brighter
        self.transform.forward(Field(self.field.pixels, self.data))

    def times(self, spectrum: NDArray, other: NDArray, adjoint: bool = False) -> NDArray:
        product = np.empty_like(spectrum)
        self.transform.multiply(product, spectrum, other, adjoint)
        return product

    def pixels(self, spectrum: NDArray) -> NDArray:
        """The inverse transform, in a scratch array that the next call overwrites."""
        count = len(spectrum)
        self.field.spectrum[:count] = spectrum
        self.transform.inverse(Field(self.field.pixels[:count], self.field.spectrum[:count]))
        return self.field.pixels[:count]

    def lags(self, spectrum: NDArray, reach: int) -> NDArray:
        """A correlation from its spectrum, summed over the channels, for shifts up to `reach`."""
        total = spectrum if len(spectrum) == 1 else spectrum.sum(axis=0, keepdims=True)
        shifts, (_, height, width) = np.arange(-reach, reach + 1), self.transform.grid
        return self.pixels(total)[0, 0][shifts % height][:, shifts % width]


def _ramp(lines: NDArray, length: int) -> None:
    """Fill each line beyond `length` with a linear ramp from its last value to its first."""
    gap = lines.shape[-1] - length
    last, first = lines[..., length - 1 : length], lines[..., :1]
    lines[..., length:] = last + np.arange(1, gap + 1, dtype=SINGLE) / (gap + 1) * (first - last)
