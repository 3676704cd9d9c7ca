"""How good a kernel is, judged by the picture's spectrum and by the picture that it gives."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from imgrecon.blind.canvas import SINGLE, Canvas
from imgrecon.blind.crops import Crops
from imgrecon.blind.spectrum import Spectrum

_RIDGE = 3e-3  # of the trial restoration: low enough that a wrong kernel's echoes show
STRONG_RIDGE = 3e-2  # a ridge at which the noise counts little
_MOST_SPARSITY_GAIN = 0.2  # for less clutter: a few strong echoes around lights lower it too
_FLAT = 0.2  # of the mean squared gradient: anything less counts as flat
# The weights of the terms beside the spectrum's, near those of logistic fits to pairs of a right
# and a wrong kernel for the same picture.
_SPARSITY_WEIGHT, _LOG_DET_WEIGHT, _SPREAD_WEIGHT = 0.5, 0.22, 0.28


class Scorer:
    """For one window, and kernels of sides up to `side`."""

    def __init__(self, crops: Crops, side: int) -> None:
        self.canvas = Canvas(crops, side)
        self._crops, self._side = crops, side
        self._costs: dict[bytes, float] = {}

    @cached_property
    def spectrum(self) -> Spectrum:
        return Spectrum(self._crops, self._side, lines=True)

    def cost(self, psf: NDArray) -> float:
        """A sum of logarithms; the lower the better."""
        key = psf.tobytes()
        if key not in self._costs:
            self._costs[key] = self._cost(psf)
        return self._costs[key]

    def _cost(self, psf: NDArray) -> float:
        sparsity = self.gradient_sparsity(psf)
        # Given enough pixels, a kernel would explain the scene as well as the blur.
        spread = math.log(np.sqrt(psf).sum())
        return (
            math.log(self.spectrum.misfit(psf))
            + _SPARSITY_WEIGHT * sparsity
            + _LOG_DET_WEIGHT * self._log_determinant()
            + _SPREAD_WEIGHT * spread
        )

    def relative_misfit(self, psf: NDArray) -> float:
        """The share of the spectrum's misfit that is left, plus the clutter that is added.

        It is 1 for no blur, and about ½ for the right kernel of a blurred picture.
        """
        point = np.ones((1, 1), SINGLE)
        added = self.gradient_sparsity(psf) - self.gradient_sparsity(point)
        return self.spectrum.relative_misfit(psf) + max(added, -_MOST_SPARSITY_GAIN)

    def gradient_sparsity(self, psf: NDArray, ridge: float = _RIDGE) -> float:
        """How evenly a restoration's gradients are spread. It tells a kernel from its half turn."""
        # A linear restoration hides no echo.
        restored = self.canvas.pixels(self.canvas.tikhonov_solution(psf.astype(SINGLE), ridge))
        image, trusted = restored[self.canvas.frame], self.canvas.trusted[self.canvas.frame]
        corner = image[:, :-1, :-1]
        squares = np.square(image[:, 1:, :-1] - corner) + np.square(image[:, :-1, 1:] - corner)
        squares = squares[trusted[:, :-1, :-1] > 0]
        return float(np.log(squares / squares.mean() + _FLAT).mean()) if squares.any() else 0.0

    def _log_determinant(self) -> float:
        """The mean log-determinant of the last restoration, which favours the stronger blur."""
        canvas = self.canvas
        # A spectrum's padding holds ones, which the twos tell from the frequencies.
        marks = [np.full(length, 2, SINGLE) for length in canvas.transform.grid]
        is_frequency = canvas.transform.arranged_sum(marks).reshape(canvas.power.shape) == 6
        return float(np.log((canvas.power + _RIDGE * canvas.laplacian)[is_frequency]).mean())
