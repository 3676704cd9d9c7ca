"""Least weights, for errors of the blur that are known without looking for them."""

from collections.abc import Iterable
from statistics import median

import numpy as np

from imgrecon.estimate.model import Setup
from imgrecon.estimate.moments import Moments
from imgrecon.estimate.sample import Sample
from imgrecon.model.convolution import Convolution

_BLENDING = 0.5  # times the squared error over the contrast


def blending_floor(setup: Setup, sample: Sample) -> float:
    """Over the sample's deviation, for a blur that varies.

    Each local solve takes one kernel for all its pixels. That error acts like noise, and is about
    as large as what changes from this kernel to the next.
    """
    if (blur := setup.varying) is None:
        return 0.0
    floor = 0.0
    for problem, _, share, crop in sample.patches:
        frame = problem.frame
        y, x = (first + side // 2 for first, side in zip(crop.corner[1:], frame[1:], strict=True))
        row, column = blur.down[:, y].argmax(), blur.across[:, x].argmax()
        for line, place in ((blur.kernels[:, column], row), (blur.kernels[row], column)):
            if len(line) > 1:
                own, neighbour = (
                    Convolution(line[at, None, None], frame, frame, "reflect")(problem.data)
                    for at in (place, place - 1 if place else 1)
                )
                floor += share * float(np.square(own - neighbour).mean()) / problem.contrast
    return _BLENDING * floor


def estimated_psf_floor(setup: Setup, frames: Iterable[Moments], channels: float) -> float:
    """For least squares on so many `channels` together."""
    if setup.verdict is None:
        return 0.0
    # A few bright points do not make the range.
    span = median(min(each.most - each.least, 2 * each.spread) for each in frames if each.observed)
    return setup.verdict.least_weight * channels**0.5 * span / setup.conversion.full_scale
