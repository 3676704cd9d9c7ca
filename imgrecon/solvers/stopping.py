"""How far a solve still has to go, as a share of the error that its result will have anyway.

docs/method.md gives the rule and its calibration.
"""

import math

import numpy as np
from numpy.typing import NDArray

from imgrecon.model.problem import Problem

_ERROR_PER_UNIT = 1500.0  # with the default tol, ends within 0.05 dB of the minimiser
_LEAST_ERROR = 0.05  # in the same units: below it, single precision would never settle
_MOST_ERROR = 1.5  # however poor the picture, two solves of it should agree to 50 dB
_USUAL_RANGE = 4  # of what `sample` sees of an ordinary picture, in units of the contrast
_HEAD_START = 30  # steps: small moves early on say less than their count suggests
_STEPS_PER_SLOPE = 4
# Fitted on 192 problems, to end within 0.05 dB in the fewest steps at the default tol.
_MARGIN_ERROR, _MARGIN_POWER, _LEAST_MARGIN_ERROR = 4.2, 1.2, 0.02
_USUAL_STEPS = 20
_CREEP = 3.0  # clipped pixels and those at a bound move in small steps, and for long
_EVERY = 7  # rows in a sample; odd, to stay out of step with JPEG's blocks and sensors' mosaics


def margin_residual(move: float, steps: int, problem: Problem, unresolved: float) -> float:
    """The normalised fixed-point residual of `MarginFBF`, from the core's RMS move."""
    error = _MARGIN_ERROR * unresolved**_MARGIN_POWER
    active_fraction = problem.active_set.clipped + problem.active_set.at_bounds
    ahead = math.sqrt(steps / _USUAL_STEPS) * move * (1 + _CREEP * active_fraction)
    return ahead / (problem.contrast * min(max(error, _LEAST_MARGIN_ERROR), _MOST_ERROR))


class StoppingRule:
    """The normalised fixed-point residual of `SpectralFBF`.

    The scene beyond a tile's `core` settles last and is thrown away, so its moves do not count.
    """

    def __init__(self, problem: Problem, core: tuple[slice, ...]) -> None:
        self._problem, self._core = problem, core
        self._has_halo = problem.data[core].size < problem.data.size
        self._steps, self._slope, self._range = 0, 0.0, 0.0
        self._before: NDArray | None = None
        self._core_move = math.inf

    def sample(self, extrapolation: NDArray) -> None:
        """Take samples of what the duals see: ρx, and twice the last move."""
        self._steps += 1
        if self._steps % _STEPS_PER_SLOPE == 0:
            framed = self._problem.framed(extrapolation)
            self._slope, self._range = _typical_slope(framed), float(np.ptp(framed[:, :, ::_EVERY]))
        if self._has_halo:
            sample = extrapolation[self._core][:, :, ::_EVERY].copy()
            if self._before is not None:
                self._before -= sample
                self._core_move = math.sqrt(np.square(self._before, out=self._before).mean()) / 2
            self._before = sample

    def residual(self, move: float, alpha: float, noise_gain: float) -> float:
        """The normalised fixed-point residual, from the last step's RMS move."""
        contrast = self._problem.contrast
        error = alpha / contrast * noise_gain * (self._slope / contrast) ** 0.75
        move = min(move, self._core_move) / contrast
        ahead = math.sqrt(self._steps + _HEAD_START) * move
        # A few bright spots reach far beyond the contrast, and need no more digits for that.
        least = _LEAST_ERROR * max(self._range / (_USUAL_RANGE * contrast), 1)
        return ahead / max(min(_ERROR_PER_UNIT * error, _MOST_ERROR), least)


def _typical_slope(image: NDArray) -> float:
    """The squared mean root of the differences: the flatter a picture, the better it comes back."""
    rows, below = image[:, :, ::_EVERY], image[:, :, 1::_EVERY]
    pairs = ((rows[..., 1:], rows[..., :-1]), (below, rows[:, :, : below.shape[2]]))
    roots = [np.sqrt(np.abs(first - second)) for first, second in pairs]
    return (
        sum(float(root.sum()) for root in roots) / max(sum(root.size for root in roots), 1)
    ) ** 2
