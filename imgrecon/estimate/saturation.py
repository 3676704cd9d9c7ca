"""Less weight for the pixels around clipped lights that the PSF does not explain.

A lamp may be a thousand times brighter than its surroundings, and so is the PSF's error beside it.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from imgrecon.estimate.model import Group, Model
from imgrecon.estimate.sample import near, psf_of_crop
from imgrecon.estimate.survey import Crop
from imgrecon.model.box import Box
from imgrecon.model.problem import Problem
from imgrecon.solvers.fbf import begin
from imgrecon.transforms import Shape

# Shares of the range from black to white.
_NEARLY_WHITE = 0.85  # compression roughens a clipped plateau by this much
_LAMP = 1.6  # before the blur
_BRIGHT = 0.5  # fainter lights do no harm
_SMOOTH_WEIGHT = 0.02  # TV's weight over the least of a pixel's
_LEAST_TOLERANCE = 0.004  # one level of 8 bits

_FEWEST_CLIPPED, _STEPS = 8, 20
_NEIGHBOURHOOD = (0, 3.0, 3.0)  # the Gaussian over which the misfit is averaged
_USUAL_QUANTILE, _TOLERANCE = 0.25, 2.0  # the misfit that is tolerated, over the usual one
_CLEAR_FAILURE = 1.5  # times the tolerance


def tolerated_misfit(model: Model, group: Group, crops: list[Crop]) -> float | None:
    """In values. None where no light is clipped, or the fit is that close everywhere."""
    clipped = model.setup.conversion.clipped_from(model.white)
    bright = (crop for crop in crops if crop.peak >= clipped)
    lit = [c for c in bright if np.sum(c.values[group.channels] >= clipped) >= _FEWEST_CLIPPED]
    if not lit or not model.weight:
        return None
    units, usual = group.units[lit[-1].frame], crops[len(crops) // 2]
    alpha = model.weight * units.per_weight
    errors: list[NDArray] = []
    for crop in lit[-1:] + [usual] * (usual is not lit[-1] and usual.frame == lit[-1].frame):
        psf = psf_of_crop(model.setup, crop, group.channels)
        problem = model.problem(crop.values[group.channels], units, psf, "unknown")
        span = (clipped - units.offset) / units.scale - units.black
        problem = _roughened(problem, units.black + _NEARLY_WHITE * span)
        scene, error = _trial(problem, alpha)
        if not errors:
            if problem.framed(scene).max() < units.black + _LAMP * span:
                return None  # a highlight that barely clips magnifies no error
            worst = error.max()
        errors.append(error[(problem.data < problem.clipped).all(axis=0)])
    if not (unclipped := np.concatenate(errors)).size:
        return None
    tolerance = max(_TOLERANCE * np.quantile(unclipped, _USUAL_QUANTILE), _LEAST_TOLERANCE * span)
    return float(tolerance) * units.scale if worst > _CLEAR_FAILURE * tolerance else None


def down_weighted(
    problem: Problem, alpha: float, black: float, tolerance: float, extents: Shape
) -> Problem:
    """One round of iteratively reweighted least squares, near bright pixels."""
    from scipy import ndimage

    span = problem.clipped - black
    problem = _roughened(problem, black + _NEARLY_WHITE * span)
    lit = near(problem.data >= black + _BRIGHT * span, tuple(2 * n for n in extents))[0]
    reach = ndimage.gaussian_filter(lit.astype(np.float32), _NEIGHBOURHOOD)
    weights = 1 - reach * (1 - 1 / (1 + (_trial(problem, alpha)[1] / tolerance) ** 4))
    weights = weights.clip(min(alpha / (_SMOOTH_WEIGHT * span), 1), 1).astype(problem.data.dtype)
    return replace(problem, weights=np.repeat(weights[None], len(problem.data), 0))


def _roughened(problem: Problem, clipped: float) -> Problem:
    return replace(problem, clipped=clipped, complete=False, box=Box(problem.box.low))


def _trial(problem: Problem, alpha: float) -> tuple[NDArray, NDArray]:
    """A solution, and the RMS of its misfit around each pixel, over all channels."""
    from scipy import ndimage

    iteration = begin(problem, alpha)
    for _ in range(_STEPS):
        iteration.step(alpha)
    scene = iteration.solution(last=True)
    energy = np.square(np.nan_to_num(problem.misfit(problem.convolution()(scene)))).mean(axis=0)
    return scene, np.sqrt(ndimage.gaussian_filter(energy, _NEIGHBOURHOOD, truncate=3))
