"""Leave out the constraints that do not bind, since each makes every step dearer.

Clipped pixels cost two more transforms, and bounds a dual. The Tikhonov start without them shows
whether they would pull at all. Bounds that were left out are applied to the result.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from imgrecon.model.box import Box
from imgrecon.model.problem import Problem
from imgrecon.solvers.spectral import SpectralFBF

# With larger shares of the data clipped or at a bound, a trial is not worth its cost.
_MOST_CLIPPED, _MOST_AT_BOUNDS = 0.03, 0.002
# Clipped pixels pull where Kx exceeds them: by this share of the misfit's energy, or somewhere by
# so many of its deviations.
_PULL, _LOCAL_PULL = 0.005, 5.0
# Bounds bind where x exceeds them: in the mean square by this share of α·contrast, which is about
# the minimiser's squared error, or somewhere by so many of that error.
_EXCESS, _LOCAL_EXCESS = 0.001, 3.0


def screened(
    problem: Problem, alpha: float, begin: Callable[[Problem], SpectralFBF]
) -> SpectralFBF:
    """The iteration for the problem, or for a cheaper one with all but the same minimiser."""
    active = problem.active_set
    if not problem.is_unweighted_least_squares or active.clipped > _MOST_CLIPPED:
        return begin(problem)
    has_clipped = problem.clipped < math.inf
    may_unbox = problem.box.binds and active.at_bounds <= _MOST_AT_BOUNDS
    if not (has_clipped or may_unbox):
        return begin(problem)

    iteration = begin(_without(problem, clipping=True, box=may_unbox))
    pulls = has_clipped and (not iteration.direct or _clipping_pulls(problem, iteration))
    binds = may_unbox and (pulls or _box_binds(problem, iteration, alpha))
    if not (pulls or binds):
        return iteration
    del iteration  # frees its memory before the next takes its own
    return begin(_without(problem, clipping=not pulls, box=False))


def _without(problem: Problem, clipping: bool, box: bool) -> Problem:
    if box:
        problem = replace(problem, box=Box(), active_set=problem.active_set._replace(at_bounds=0.0))
    if not clipping or problem.clipped == math.inf:
        return problem
    return replace(
        problem,
        clipped=math.inf,
        complete=problem.holes is None,
        lifted_from=problem.clipped,
        active_set=problem.active_set._replace(clipped=0.0),
    )


def _clipping_pulls(problem: Problem, start: SpectralFBF) -> bool:
    residual = start.residual()
    pull = np.maximum(residual[problem.data >= problem.clipped], 0)
    energy = float(np.einsum("...i,...i->...", residual, residual).sum())
    worst = float(pull.max(initial=0))
    return pull @ pull > _PULL * energy or worst**2 * residual.size > _LOCAL_PULL**2 * energy


def _box_binds(problem: Problem, start: SpectralFBF, alpha: float) -> bool:
    x, (low, high) = problem.framed(start.solution()), problem.box
    error = alpha * problem.contrast
    if low <= x.min() and x.max() <= high:
        return False
    ceilings = problem.ceilings()
    x -= x.clip(low, high if ceilings is None else problem.framed(ceilings))
    worst = max(-float(x.min()), float(x.max()))
    excess = float(np.einsum("...i,...i->...", x, x).sum()) / x.size
    return excess > _EXCESS * error or worst**2 > _LOCAL_EXCESS**2 * error
