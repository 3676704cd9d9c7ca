"""What follows the minimisation: stars get back the light that it took, and the size asked for."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from imgrecon.estimate.background import DETECTION
from imgrecon.model.problem import Problem

# In deviations of a star's flux. Noise makes false stars up to the first, so those stay as faint
# as they are; from the second on a star is refitted in full.
_DOUBTFUL, _CERTAIN = 3.5, 6.0
_ROUNDS = 2
_FWHM_PER_SIGMA = math.sqrt(8 * math.log(2))


def debiased(problem: Problem, x: NDArray, penalty: float) -> NDArray:
    """The penalties decide where stars are, and the data alone how bright.

    The steps are like those of Daube-Witherspoon and Muehllehner's ISRA. They multiply, so that an
    empty sky stays empty and no ring can appear.
    """
    blur, ground = problem.convolution(), x.dtype.type(problem.box.low)
    stars, seen = x - ground, problem.data < problem.clipped
    excess = np.where(seen, problem.data + (penalty - problem.data_term.background - ground), 0)
    matched, flux_deviation = blur.adjoint(excess.astype(x.dtype)), penalty / DETECTION
    trust = np.interp(matched / flux_deviation, (_DOUBTFUL, _CERTAIN), (0, 1)).astype(x.dtype)

    def widened(values: NDArray) -> NDArray:
        # TV leaves a star too flat. Matched by its peak alone, it would get too much light.
        return np.maximum(blur.adjoint(blur(values)), 0) + 1e-3 * flux_deviation

    wanted, refitted = widened(matched), stars.copy()
    for _ in range(_ROUNDS):
        refitted *= np.where(trust > 0, wanted / widened(blur.adjoint(blur(refitted) * seen)), 1)
    return x + trust * (refitted - stars)


def at_resolution(
    problem: Problem, x: NDArray, widths: Sequence[float], part: tuple[slice, ...]
) -> NDArray:
    """This part of the frame as a Gaussian of these full widths at half maximum would show it."""
    from scipy import ndimage

    out, mode = x.copy(), "wrap" if problem.boundary == "periodic" else "reflect"
    sigmas = (0, *(width / _FWHM_PER_SIGMA for width in widths))
    source, target = problem.framed(x)[part], problem.framed(out)[part]
    ndimage.gaussian_filter(source, sigmas, output=target, mode=mode)
    return out
