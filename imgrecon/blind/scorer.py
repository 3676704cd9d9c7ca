"""Score a kernel by its fit to the power spectrum and by a trial restoration."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from imgrecon.blind.canvas import SINGLE, Canvas
from imgrecon.blind.crops import Crops
from imgrecon.blind.spectrum import Spectrum

RIDGE = 3e-3  # of the trial restoration: low enough that a wrong kernel's ringing shows
STRONG_RIDGE = 3e-2  # high enough to suppress most of the noise
POINT = np.ones((1, 1), SINGLE)
_FLAT = 0.2  # of the mean squared gradient: smaller gradients count as flat
# The weights of the cost's terms, relative to the spectral misfit. They are close to those of
# logistic regressions on pairs of a right and a wrong kernel for the same picture.
_SPARSITY_WEIGHT, _LOG_DET_WEIGHT, _SPREAD_WEIGHT = 0.5, 0.22, 0.28


def sparsity(squares: NDArray) -> float:
    """A log penalty on normalised squared gradients: lower is sparser."""
    return float(np.log(squares / squares.mean() + _FLAT).mean()) if squares.any() else 0.0


class Scorer:
    """Scores kernels with sides up to `side` on one window."""

    def __init__(self, crops: Crops, side: int) -> None:
        self.canvas = Canvas(crops, side)
        self.crops, self._side = crops, side
        self._trials: dict[tuple[bytes, float], tuple[float, float]] = {}

    @cached_property
    def spectrum(self) -> Spectrum:
        return Spectrum(self.crops, self._side, lines=True)

    def cost(self, psf: NDArray) -> float:
        """A sum of logarithms; the lower the better."""
        gradient_sparsity, log_determinant = self._trial(psf, RIDGE)
        # Penalise the kernel's area: a large one could fit the scene as well as the blur.
        spread = math.log(np.sqrt(psf).sum())
        return (
            math.log(self.spectrum.misfit(psf))
            + _SPARSITY_WEIGHT * gradient_sparsity
            + _LOG_DET_WEIGHT * log_determinant
            + _SPREAD_WEIGHT * spread
        )

    def gradient_sparsity(self, psf: NDArray, ridge: float = RIDGE) -> float:
        """Of a restoration. Unlike the spectrum, it tells a kernel from its rotation by 180°."""
        return self._trial(psf, ridge)[0]

    def restoration(self, psf: NDArray, ridge: float) -> tuple[NDArray, NDArray]:
        """Linear, so that no prior hides the ringing; and where it can be trusted."""
        restored = self.canvas.pixels(self.canvas.tikhonov_solution(psf.astype(SINGLE), ridge))
        return restored[self.canvas.frame], self.canvas.trusted[self.canvas.frame]

    @staticmethod
    def squared_gradients(image: NDArray) -> NDArray:
        corner = image[:, :-1, :-1]
        return np.square(image[:, 1:, :-1] - corner) + np.square(image[:, :-1, 1:] - corner)

    def _trial(self, psf: NDArray, ridge: float) -> tuple[float, float]:
        if (key := (psf.tobytes(), ridge)) not in self._trials:
            image, trusted = self.restoration(psf, ridge)
            squares = self.squared_gradients(image)[trusted[:, :-1, :-1] > 0]
            self._trials[key] = sparsity(squares), self._log_determinant()
        return self._trials[key]

    @cached_property
    def _frequencies(self) -> NDArray:
        """False on the padding of the spectrum's layout."""
        return ~self.canvas.transform.padding().reshape(self.canvas.laplacian.shape)

    def _log_determinant(self) -> float:
        """The log-determinant of the last restoration's Hessian, per frequency.

        It favours the stronger blur.
        """
        canvas = self.canvas
        return float(np.log((canvas.power + RIDGE * canvas.laplacian)[self._frequencies]).mean())
