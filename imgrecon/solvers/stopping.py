"""Stopping rules: the estimated distance to the minimiser, over the minimiser's own error.

docs/method.md gives the rule and its calibration.
"""

import math

import numpy as np
from numpy.typing import NDArray

from imgrecon.model.problem import Problem

_ERROR_PER_UNIT = 1500.0  # with the default tol, ends within 0.05 dB of the minimiser
_LEAST_ERROR = 0.05  # in the same units: below it, single precision would never settle
_MOST_ERROR = 1.5  # however poor the picture, two solves of it should agree to 50 dB
_USUAL_RANGE = 4  # an ordinary picture's range in `sample`, in units of the contrast
_STEP_OFFSET = 30  # added to the step count, so that a small early move does not end the solve
_STEPS_PER_SLOPE = 4
# Fitted on 192 problems, to end within 0.05 dB in the fewest steps at the default tol.
_MARGIN_ERROR, _MARGIN_POWER, _LEAST_MARGIN_ERROR = 4.2, 1.2, 0.02
_USUAL_STEPS = 20
# Pixels in the active set converge slowly, so a small move understates their distance.
_ACTIVE_SET_SLOWDOWN = 3.0
_ROW_STRIDE = 7  # a sample's row stride; odd, to avoid aliasing with JPEG blocks and Bayer mosaics


def margin_residual(move: float, steps: int, problem: Problem, scaled_gain: float) -> float:
    """The normalised fixed-point residual of `MarginFBF`, from the core's RMS move."""
    error = _MARGIN_ERROR * scaled_gain**_MARGIN_POWER
    active_fraction = problem.active_set.clipped + problem.active_set.at_bounds
    distance = math.sqrt(steps / _USUAL_STEPS) * move * (1 + _ACTIVE_SET_SLOWDOWN * active_fraction)
    return distance / (problem.contrast * min(max(error, _LEAST_MARGIN_ERROR), _MOST_ERROR))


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
        """Measure the slope, range and core's move of the extrapolation, ρx + 2·(last move)."""
        self._steps += 1
        if self._steps % _STEPS_PER_SLOPE == 0:
            framed = self._problem.framed(extrapolation)
            self._slope, self._range = (
                _typical_slope(framed),
                float(np.ptp(framed[:, :, ::_ROW_STRIDE])),
            )
        if self._has_halo:
            sample = extrapolation[self._core][:, :, ::_ROW_STRIDE].copy()
            if self._before is not None:
                self._before -= sample
                self._core_move = math.sqrt(np.square(self._before, out=self._before).mean()) / 2
            self._before = sample

    def residual(self, move: float, alpha: float, noise_gain: float) -> float:
        """The normalised fixed-point residual, from the last step's RMS move."""
        contrast = self._problem.contrast
        error = alpha / contrast * noise_gain * (self._slope / contrast) ** 0.75
        move = min(move, self._core_move) / contrast
        distance = math.sqrt(self._steps + _STEP_OFFSET) * move
        # Raise the floor with the range, so that a few bright spots do not tighten the tolerance.
        least = _LEAST_ERROR * max(self._range / (_USUAL_RANGE * contrast), 1)
        return distance / max(min(_ERROR_PER_UNIT * error, _MOST_ERROR), least)


def _typical_slope(image: NDArray) -> float:
    """(mean √|difference|)², a robust slope. Flatter pictures are restored with less error."""
    rows, below = image[:, :, ::_ROW_STRIDE], image[:, :, 1::_ROW_STRIDE]
    pairs = ((rows[..., 1:], rows[..., :-1]), (below, rows[:, :, : below.shape[2]]))
    roots = [np.sqrt(np.abs(first - second)) for first, second in pairs]
    return (
        sum(float(root.sum()) for root in roots) / max(sum(root.size for root in roots), 1)
    ) ** 2
