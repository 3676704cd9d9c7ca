"""Clipped lights that the PSF does not explain.

A lamp may be a thousand times brighter than its surroundings, and so is the PSF's error beside it.
Where the fit fails, the data give way to those of a much smoother fit, which does not ring.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from imgrecon.model.box import Box, dilated
from imgrecon.model.problem import Problem
from imgrecon.solvers.fbf import begin
from imgrecon.solvers.fill import without_holes
from imgrecon.transforms import Shape
from imgrecon.tuning.noise import noise_level

# Shares of the range from black to white.
_NEARLY_WHITE = 0.85  # compression roughens a clipped plateau by this much
_LAMP = 1.6  # before the blur
_BRIGHT = 0.5  # fainter lights do no harm
_SMOOTH_WEIGHT = 0.02
_LEAST_TOLERANCE = 0.004  # one level of 8 bits

_STEPS = 20
_NEIGHBOURHOOD = 3.0  # pixels: the Gaussian over which the fit's error is averaged
_CALM_QUANTILE, _TOLERANCE = 0.25, 2.0  # the error that is tolerated, over that of calm parts
_CLEAR_FAILURE = 1.5  # times the tolerance
_DEEPEST_DIP = 0.8  # of the darkest data nearby: what lies below is a halo
_LEAST_LEFT = 0.25  # share of the pixels

_TRIAL_WEIGHT = 0.3  # over the noise
# Steps, and the error over the noise that a cap at white may add. Most lights show in the first.
_TRIALS = ((20, 10.0), (80, 2.5))


def needs_light_above_white(problem: Problem, black: float) -> bool:
    """Whether a scene that stays under white fits clearly worse than one that may exceed it.

    The blur of white paper fades into white, while that of a brighter light runs into it.
    """
    span = max(problem.clipped - black, problem.contrast)
    noise = max(noise_level(problem.data), _LEAST_TOLERANCE * span)
    capped = replace(
        problem,
        clipped=math.inf,
        complete=not np.isnan(problem.data).any(),
        box=Box(problem.box.low, float(np.nanmax(problem.data))),
    )

    def loss(steps: int) -> float:
        with_cap, without = (
            _local_error(problem, _solution(each, _TRIAL_WEIGHT * noise, steps))
            for each in (capped, problem)
        )
        return float((with_cap - without).max())

    return any(loss(steps) > most * noise for steps, most in _TRIALS)


def away_from_lights(problem: Problem, extents: Shape) -> Problem:
    """The problem without what clipped lights shine on, as far as enough is left of it."""
    if problem.clipped == math.inf:
        return problem
    data = np.where(_shone_on(problem.data >= problem.clipped, extents), math.nan, problem.data)
    if np.mean(~np.isnan(data)) < _LEAST_LEFT:
        return problem
    return replace(problem, data=data, clipped=math.inf)


def error_to_tolerate(problems: list[Problem], alpha: float, black: float) -> float | None:
    """How far a fit may be off, or None if it is that close everywhere.

    The last problem holds the lights. The others show what is usual.
    """
    *others, lit = (_roughened(problem, black) for problem in problems)
    white, scene = problems[-1].clipped, _solution(lit, alpha)
    if lit.framed(scene).max() - black < _LAMP * (white - black):
        return None  # a highlight that barely clips magnifies no error
    errors = [_local_error(problem, _solution(problem, alpha)) for problem in others]
    errors.append(_local_error(lit, scene))
    unclipped = [(problem.data < problem.clipped).all(axis=0) for problem in problems]
    usual = np.concatenate([error[seen] for error, seen in zip(errors, unclipped, strict=True)])
    if not usual.size:
        return None
    tolerance = _TOLERANCE * float(np.quantile(usual, _CALM_QUANTILE))
    tolerance = max(tolerance, _LEAST_TOLERANCE * (white - black))
    return tolerance if errors[-1].max() > _CLEAR_FAILURE * tolerance else None


def calmed(
    problem: Problem, alpha: float, black: float, tolerance: float, extents: Shape
) -> Problem:
    """The problem with data that its PSF can explain. Nothing in them is clipped any more."""
    from scipy import ndimage

    white, rough = problem.clipped, _roughened(problem, black)
    if not (problem.data >= rough.clipped).any():
        return problem
    near = _shone_on(problem.data >= black + _BRIGHT * (white - black), [2 * n for n in extents])
    reach = ndimage.gaussian_filter(near[0].astype(np.float32), (0, _NEIGHBOURHOOD, _NEIGHBOURHOOD))
    error = _local_error(rough, _solution(rough, alpha))
    trust = 1 - reach * (1 - 1 / (1 + (error / tolerance) ** 4))

    smooth = _solution(rough, max(_SMOOTH_WEIGHT * (white - black), alpha))
    darkest = ndimage.minimum_filter(
        ndimage.uniform_filter(without_holes(problem.data), (1, 1, 3, 3)),
        (1, *(max(extent // 2, 1) for extent in extents)),
    )
    framed = problem.framed(smooth)
    np.maximum(framed, black + _DEEPEST_DIP * (darkest - black), out=framed)
    blurred = problem.convolution()(smooth)
    data = blurred - trust * rough.misfit(blurred)
    unobserved = np.isnan(problem.data)
    data[unobserved] = math.nan
    return replace(rough, data=data, clipped=math.inf, complete=not unobserved.any())


def _shone_on(lights: NDArray, extents: Sequence[int]) -> NDArray:
    """The pixels within half these widths of a light in any channel."""
    near = np.asarray(lights.any(axis=0, keepdims=True))
    for axis, extent in enumerate(extents, 1):
        near = dilated(near, extent // 2, axis)
    return near


def _roughened(problem: Problem, black: float) -> Problem:
    clipped = black + _NEARLY_WHITE * (problem.clipped - black)
    return replace(problem, clipped=clipped, complete=False, box=Box(problem.box.low))


def _solution(problem: Problem, alpha: float, steps: int = _STEPS) -> NDArray:
    iteration = begin(problem, alpha)
    for _ in range(steps):
        iteration.step(alpha)
    return iteration.solution(last=True)


def _local_error(problem: Problem, solution: NDArray) -> NDArray:
    """The RMS of what a solution leaves unexplained around each pixel, over all channels."""
    from scipy import ndimage

    misfit = np.nan_to_num(problem.misfit(problem.convolution()(solution)))
    energy = np.square(misfit).mean(axis=0)
    return np.sqrt(ndimage.gaussian_filter(energy, (0, _NEIGHBOURHOOD, _NEIGHBOURHOOD), truncate=3))
