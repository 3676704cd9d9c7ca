"""How good a kernel is, judged by the picture that it gives."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from imgrecon.blind.canvas import SINGLE, Canvas

_RIDGE = 3e-3  # of the trial restoration: low enough that a wrong kernel's echoes show
_FLAT = 0.2  # of the mean squared gradient: anything less counts as flat
# The weights of the terms beside the clutter, from a logistic fit to pairs of a right and a wrong
# kernel for the same picture.
_VOLUME, _HAZE = 0.35, 0.22


class Trial(NamedTuple):
    """Three logarithms, each the lower the better."""

    clutter: float
    """How evenly the restoration's gradients are spread. Blur and echoes both raise it."""
    volume: float
    """The mean log-determinant of the restoration: a blur that explains more has a lower one."""
    haze: float
    """How many pixels the kernel takes. With enough of them it would explain the scene, too."""

    @property
    def cost(self) -> float:
        return self.clutter + _VOLUME * self.volume + _HAZE * self.haze


def trial(canvas: Canvas, psf: NDArray) -> Trial:
    """Restore linearly, which hides no echo, and look at the gradients."""
    image = canvas.pixels(canvas.smooth_solution(psf, _RIDGE))[canvas.frame]
    corner = image[:, :-1, :-1]
    squares = np.square(image[:, 1:, :-1] - corner) + np.square(image[:, :-1, 1:] - corner)
    squares = squares[canvas.trusted[canvas.frame][:, :-1, :-1] > 0]
    clutter = np.log(squares / squares.mean() + _FLAT).mean() if squares.any() else 0.0

    # A spectrum's padding holds ones, which the twos tell from the frequencies.
    marks = [np.full(length, 2, SINGLE) for length in canvas.transform.grid]
    real = canvas.transform.arranged_sum(marks).reshape(canvas.power.shape) == 6
    volume = np.log((canvas.power + _RIDGE * canvas.rough)[real]).mean()
    return Trial(float(clutter), float(volume), float(np.log(np.sqrt(psf).sum())))
