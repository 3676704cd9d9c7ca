"""A user's denoiser, between the solver's units and the image's own axes and units."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from imgrecon.common.notices import notify
from imgrecon.estimate.model import Units
from imgrecon.options import Denoiser
from imgrecon.pipeline.axes import Layout
from imgrecon.solvers.base import Solver
from imgrecon.solvers.history import Region
from imgrecon.solvers.plug_and_play import LEVELS, Refinement

_SUSPECT_SHIFT = 0.5


def refined(
    denoiser: Denoiser,
    layout: Layout,
    solvers: Sequence[Solver],
    units: Sequence[Units],
    shown: Region,
) -> list[NDArray]:
    """Better solutions for the groups of channels in a tile.

    The denoiser sees their `shown` parts together.
    """
    groups = [
        Refinement(solver.problem, solver.solution(), solver.alpha(solver.weight), shown)
        for solver in solvers
    ]
    noises = [group.noise * own.scale for group, own in zip(groups, units, strict=True)]
    sigma = max(noises)
    # The denoiser takes one level of noise, so quieter groups are magnified to it.
    gains = [sigma / noise if noise else 1.0 for noise in noises]
    splits = np.cumsum([len(solver.problem.data) for solver in solvers])[:-1]
    for level in LEVELS if 0 < sigma < math.inf else ():
        parts = [
            gain * (np.multiply(group.fitted(level), own.scale, dtype=float) + own.offset)
            for group, own, gain in zip(groups, units, gains, strict=True)
        ]
        denoised = _called(denoiser, layout, np.concatenate(parts), float(level * sigma))
        for group, own, gain, part in zip(
            groups, units, gains, np.split(denoised, splits), strict=True
        ):
            group.accept((part / gain - own.offset) / own.scale)
    return [group.solution() for group in groups]


def _called(denoiser: Denoiser, layout: Layout, values: NDArray, sigma: float) -> NDArray:
    """`values` and the result are (channel, depth, height, width); the denoiser gets one frame."""
    frame = layout.of_one_frame()
    image = np.ascontiguousarray(frame.unarrange(values))
    answer = denoiser(image, sigma)
    if isinstance(answer, tuple):
        raise TypeError("the denoiser returned a tuple; it must return the image alone")
    denoised = np.asarray(answer)
    if denoised.dtype.kind not in "biuf":
        found = type(answer).__name__ if denoised.ndim == 0 else f"values of type {denoised.dtype}"
        raise TypeError(f"the denoiser returned {found}; it must return an array of real numbers")
    if denoised.shape != image.shape:
        raise ValueError(
            f"the denoiser returned shape {denoised.shape} for an image of shape {image.shape}; "
            "they must be equal"
        )
    if bad := np.count_nonzero(~np.isfinite(denoised)):
        raise ValueError(
            f"the denoiser returned {bad} NaN or infinite values at sigma={sigma:.3g}; it gets "
            "floats in the image's own units"
        )
    before, after = float(values.mean()), float(denoised.mean())
    if abs(after - before) > _SUSPECT_SHIFT * abs(before) + sigma:
        notify(
            "the denoiser changed the image's mean by more than half; it must return the image "
            "itself, in the units that it was given"
        )
    return frame.arrange(denoised)
