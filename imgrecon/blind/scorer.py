"""Score a kernel by its fit to the power spectrum and by a trial restoration."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from imgrecon.blind.canvas import SINGLE, Canvas
from imgrecon.blind.crops import Crops
from imgrecon.blind.spectrum import Spectrum

_RIDGE = 3e-3  # of the trial restoration: low enough that a wrong kernel's ringing shows
STRONG_RIDGE = 3e-2  # high enough to suppress most of the noise
_MOST_SPARSITY_GAIN = 0.2  # capped, since strong ringing around a few lights is sparse too
_FLAT = 0.2  # of the mean squared gradient: smaller gradients count as flat
# The weights of the cost's terms, relative to the spectral misfit. They are close to those of
# logistic regressions on pairs of a right and a wrong kernel for the same picture.
_SPARSITY_WEIGHT, _LOG_DET_WEIGHT, _SPREAD_WEIGHT = 0.5, 0.22, 0.28


class Scorer:
    """Scores kernels with sides up to `side` on one window."""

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
        # Penalise the kernel's area: a large one could fit the scene as well as the blur.
        spread = math.log(np.sqrt(psf).sum())
        return (
            math.log(self.spectrum.misfit(psf))
            + _SPARSITY_WEIGHT * sparsity
            + _LOG_DET_WEIGHT * self._log_determinant()
            + _SPREAD_WEIGHT * spread
        )

    def relative_misfit(self, psf: NDArray) -> float:
        """The spectrum's relative misfit, plus the change in `gradient_sparsity` from no blur.

        It is 1 for no blur, and about ½ for the right kernel of a blurred picture.
        """
        point = np.ones((1, 1), SINGLE)
        added = self.gradient_sparsity(psf) - self.gradient_sparsity(point)
        return self.spectrum.relative_misfit(psf) + max(added, -_MOST_SPARSITY_GAIN)

    def gradient_sparsity(self, psf: NDArray, ridge: float = _RIDGE) -> float:
        """A log penalty on a trial restoration's normalised gradients: lower is sparser.

        Unlike the power spectrum, it tells a kernel from its rotation by 180°.
        """
        # The restoration is linear, so that no prior hides the ringing.
        restored = self.canvas.pixels(self.canvas.tikhonov_solution(psf.astype(SINGLE), ridge))
        image, trusted = restored[self.canvas.frame], self.canvas.trusted[self.canvas.frame]
        corner = image[:, :-1, :-1]
        squares = np.square(image[:, 1:, :-1] - corner) + np.square(image[:, :-1, 1:] - corner)
        squares = squares[trusted[:, :-1, :-1] > 0]
        return float(np.log(squares / squares.mean() + _FLAT).mean()) if squares.any() else 0.0

    def _log_determinant(self) -> float:
        """The log-determinant of the last restoration's Hessian, per frequency.

        It favours the stronger blur.
        """
        canvas = self.canvas
        # Leave the padding of the spectrum's layout out of the mean. `arranged_sum` pads with ones,
        # so a term of 2 on each of the three axes sums to 6 only at true frequencies.
        marks = [np.full(length, 2, SINGLE) for length in canvas.transform.grid]
        is_frequency = canvas.transform.arranged_sum(marks).reshape(canvas.power.shape) == 6
        return float(np.log((canvas.power + _RIDGE * canvas.laplacian)[is_frequency]).mean())
