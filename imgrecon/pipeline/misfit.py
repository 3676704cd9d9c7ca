"""Whether a result explains its data. The weight's estimator cannot tell that of a stack."""

import math

import numpy as np
from numpy.typing import NDArray

from imgrecon.common.messages import keyword
from imgrecon.common.notices import notify
from imgrecon.estimate.noise import local_noise
from imgrecon.model.problem import Problem

# Far more than the noise, and than a PSF leaves whose size is only guessed.
_OVER_NOISE, _OF_CONTRAST = 2.5, 0.15 / 4
_PATCHES = 20_000


def unexplained(problem: Problem, x: NDArray, core: tuple[slice, ...]) -> float:
    """The misfit's RMS over the data's deviation; 0 unless that is too much."""
    misfit = problem.misfit(problem.convolution()(x))[core]
    # No median, which would be 0 where most voxels got no photon.
    errors = np.array([local_noise(planes, _PATCHES)[1] for planes in problem.data])
    rms, noise = (math.sqrt(np.square(np.nan_to_num(each)).mean()) for each in (misfit, errors))
    is_much = rms > max(_OVER_NOISE * noise, _OF_CONTRAST * problem.contrast)
    return 4 * rms / problem.contrast if is_much else 0.0


def report_unexplained(share: float) -> None:
    notify(
        f"do not trust this result: blurred again with the PSF, it misses the data by {share:.0%} "
        "of their contrast. The image may already be processed (deconvolved, sectioned or freed of "
        "its background), or it is from another kind of microscope; else check the PSF's optics "
        "and the " + keyword("spacing")
    )
