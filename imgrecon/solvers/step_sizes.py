"""The dual step sizes of the spectral iteration.

Any positive steps converge. These took the fewest iterations over many pictures, blurs and levels
of noise; ``python -m benchmarks.step_sizes`` checks them against their neighbours.
"""

from typing import NamedTuple

import numpy as np

from imgrecon.model.data_terms import ActiveSet, LeastSquares
from imgrecon.model.problem import Problem

PRIOR_STEP = 7.0
"""The TV dual's step over the relative weight."""
DATA_STEP = 3.5
"""The data dual's first step over this power of the relative weight, within the range below."""
_DATA_POWER, _DATA_RANGE = 0.4, (0.035, 0.5)
_MOST_DECAY = 12
# For an exact fit, the stand-in for α is this times the cube of the blur's mean power.
_EXACT_WEIGHT, _LEAST_EXACT_WEIGHT = 0.01, 1e-6

# With the margin solved, a long TV step damps the ringing of a mild blur, and a short one speeds up
# the frequencies that a strong blur suppresses. The step is interpolated in the scaled noise gain.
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
    decay: float
    """The rate at which the data's step decays."""

    def data_after(self, age: int) -> float:
        """Observed pixels settle fastest with a long data step, unobserved ones with a short one.

        So it decays like 1/k, as is usual for a strongly convex dual, and then stays fixed.
        """
        return self.data / min(1 + self.decay * age, _MOST_DECAY)


def choose_steps(problem: Problem, alpha: float, exact: bool = False) -> Steps:
    relative = alpha / problem.contrast
    shortest, longest = _DATA_RANGE
    data = decay = min(max(DATA_STEP * relative**_DATA_POWER, shortest), longest)
    if exact:
        data, decay = longest, 0.0
    factors = LeastSquares().step_factors(problem.data) if exact else problem.step_factors
    prior, data = factors.prior * PRIOR_STEP * relative, factors.data * data
    return Steps(prior, factors.box * prior * problem.box.binds, data, decay)


def exact_fit_alpha(problem: Problem) -> float:
    """The α that sets the steps when Kx = b is a constraint. A stronger blur makes it smaller."""
    weight = _EXACT_WEIGHT * problem.mean_power**3
    return problem.contrast * min(max(weight, _LEAST_EXACT_WEIGHT), _EXACT_WEIGHT)


def prior_step_for(scaled_gain: float) -> float:
    """The TV dual's step over the relative weight, under the unknown boundary."""
    return float(np.interp(scaled_gain, _SCALED_GAINS, _PRIOR_STEPS))


def estimate_active_set(problem: Problem) -> ActiveSet:
    """From every third column of the data."""
    if not problem.box.binds and problem.complete:
        return ActiveSet()
    sample = problem.data[..., ::3]
    return problem.data_term.active_set(sample, problem.box, problem.clipped, problem.contrast)


def margin_steps(
    problem: Problem, alpha: float, prior_step: float, exact: bool, direct: bool
) -> Steps:
    """The data's step stays fixed, since the margin's systems depend on it."""
    steps = choose_steps(problem, alpha, exact)
    prior = steps.prior * prior_step / PRIOR_STEP
    active = problem.active_set
    least_box = active.at_bounds * min(_BOX_PER_ACTIVE * prior, _LONGEST_BOX_STEP)
    if direct:
        box = max(_DIRECT_BOX_STEP * prior * problem.box.binds, least_box)
        return Steps(prior, box, 1.0, 0.0)
    factor = (LeastSquares if exact else problem.data_term).fixed_step_factor
    box = max(steps.box * prior_step / PRIOR_STEP, least_box)
    data = factor * steps.data / (1 + _REDUCTION_PER_CLIPPED * active.clipped)
    if active.sparse_volume and not exact:
        prior, box = _SPARSE_PRIOR * prior, max(box, _SPARSE_BOX * data * problem.mean_power)
    return Steps(prior, box, data, 0.0)
