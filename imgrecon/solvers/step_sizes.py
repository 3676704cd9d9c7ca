"""The dual steps of the FBF iteration.

Any positive steps converge. These took the fewest iterations over many pictures, blurs and
levels of noise.
"""

from typing import NamedTuple

from imgrecon.model.problem import Problem

_MOST_SHORTENING = 12


class Steps(NamedTuple):
    """One step for each block; a block that is absent has 0."""

    gradient: float
    hessian: float
    box: float
    data: float
    shortening: float

    def data_after(self, age: int) -> float:
        """Observed pixels settle fastest with a long data step, unobserved ones with a short one.

        So it shortens like 1/k, as suits a strongly convex dual, and then stays fixed.
        """
        return self.data / min(1 + self.shortening * age, _MOST_SHORTENING)


def choose_steps(problem: Problem, alpha: float, exact: bool = False) -> Steps:
    relative = alpha / problem.contrast
    s, box_share = 7 * relative, 0.3
    mu = shortening = min(max(3.5 * relative**0.4, 0.035), 0.5)
    if exact:
        mu, shortening = 0.5, 0.0
    elif problem.poisson:
        # The likelihood bends sharply in the dark, and where it is black the bound does the work.
        s, mu, box_share = 0.6 * s, 10 * mu, 0.5 + 50 * problem.black_share**2
    if problem.lopsided:
        # The metric counts the blur once for each mirror image, and the step stays fixed.
        mu, shortening = 0.3 * mu, 0.0
    return Steps(s, 0.25 * s * problem.second_order, box_share * s * problem.boxed, mu, shortening)


def exact_fit_alpha(problem: Problem) -> float:
    """What stands in for α when the fit is exact: the stronger the blur, the smaller."""
    return problem.contrast * min(max(0.01 * problem.mean_power**3, 1e-6), 0.01)
