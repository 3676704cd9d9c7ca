"""The dual step sizes of the spectral iteration.

Any positive steps converge. These took the fewest iterations over many pictures, blurs and levels
of noise; ``python -m benchmarks.step_sizes`` checks them against their neighbours.
"""

import math
from typing import NamedTuple

import numpy as np

from imgrecon.model.data_terms import ActiveSet, LeastSquares
from imgrecon.model.problem import Problem

DATA_STEP = 3.5
"""The data dual's step over this power of the relative weight, within the range below."""
_DATA_POWER, _DATA_RANGE = 0.4, (0.035, 0.5)
# For an exact fit, the stand-in for α is this times the cube of the blur's mean power.
_EXACT_WEIGHT, _LEAST_EXACT_WEIGHT = 0.01, 1e-6

# A long TV step damps the ringing of a mild blur, and a short one speeds up the frequencies that a
# strong blur suppresses. Over the relative weight, it is interpolated in the scaled noise gain.
NOMINAL_PRIOR_STEP = 5.0
_SCALED_GAINS, _PRIOR_STEPS = (0.1, 0.3), (7.0, 3.2)
_DIRECT_BOX_STEP = 0.1
# The box's step grows with the active-set fraction. The data's shrinks with the clipped fraction.
_BOX_PER_ACTIVE, _REDUCTION_PER_CLIPPED = 30.0, 8.0
_LONGEST_BOX_STEP = 0.03  # under much noise, a longer one slows convergence
# In a sparse volume the lower bound regularises more than TV does. The box's step is then tied to
# the data's step, since the weight may be tiny.
_SPARSE_PRIOR, _SPARSE_BOX = 0.3, 3.5


class Steps(NamedTuple):
    """One step for each dual block; a block that is absent has 0."""

    prior: float
    box: float
    data: float


def exact_fit_alpha(problem: Problem) -> float:
    """The α that sets the steps when Kx = b is a constraint. A stronger blur makes it smaller."""
    weight = _EXACT_WEIGHT * problem.mean_power**3
    return problem.contrast * min(max(weight, _LEAST_EXACT_WEIGHT), _EXACT_WEIGHT)


def estimate_active_set(problem: Problem) -> ActiveSet:
    """From every third column of the data."""
    if not problem.box.binds and problem.complete:
        return ActiveSet()
    sample = problem.data[..., ::3]
    found = problem.data_term.active_set(sample, problem.box, problem.clipped, problem.contrast)
    clipped, at_bounds = (rounded_in_octaves(own, 2) for own in (found.clipped, found.at_bounds))
    return found._replace(clipped=clipped, at_bounds=at_bounds)


def choose_steps(
    problem: Problem, alpha: float, scaled_gain: float, exact: bool, direct: bool
) -> Steps:
    """With `direct`, the data term is part of the resolvent, and its step is 1."""
    relative, active = alpha / problem.contrast, problem.active_set
    term = LeastSquares() if exact else problem.data_term
    factors = term.step_factors(problem.data) if exact else problem.step_factors
    prior = factors.prior * relative * float(np.interp(scaled_gain, _SCALED_GAINS, _PRIOR_STEPS))
    box = (_DIRECT_BOX_STEP if direct else factors.box) * prior * problem.box.binds
    box = max(box, active.at_bounds * min(_BOX_PER_ACTIVE * prior, _LONGEST_BOX_STEP))
    if direct:
        return Steps(prior, box, 1.0)
    shortest, longest = _DATA_RANGE
    data = longest if exact else min(max(DATA_STEP * relative**_DATA_POWER, shortest), longest)
    data *= factors.data / (1 + _REDUCTION_PER_CLIPPED * active.clipped)
    if active.sparse_volume and not exact:
        prior, box = _SPARSE_PRIOR * prior, max(box, _SPARSE_BOX * data * problem.mean_power)
    return Steps(prior, box, data)


def rounded_in_octaves(value: float, parts: int) -> float:
    """To one of so many values in an octave. Like problems then share their steps and set-up."""
    return 2 ** (round(parts * math.log2(value)) / parts) if value else 0.0
