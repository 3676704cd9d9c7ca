"""Channels and frames of very different brightness, which need weights of their own."""

import math
from functools import reduce

import numpy as np

from imgrecon.pipeline.statistics import Moments
from imgrecon.pipeline.survey import Frame, Survey

# The best weight of least squares goes as the contrast times this power of noise / contrast.
_NOISE_POWER = 1.65
_LEAST_NOISE = 1e-4  # of the contrast, for frames that have none
# Colours gain from sharing their edges, and part only when they differ by this much.
_CHANNEL_CONTRASTS, _CHANNEL_NOISES = 5.0, 2.5
_FRAME_WEIGHTS = 1.6  # one weight for frames that differ by less costs about 0.05 dB


def channels_differ(survey: Survey) -> bool:
    lit = [moments for moments in survey.by_channel() if moments.deviation]
    if len(lit) < 2:
        return False
    contrasts, noises = [m.deviation for m in lit], [_noise(m) for m in lit]
    return (
        max(contrasts) > _CHANNEL_CONTRASTS * min(contrasts)
        or max(noises) > _CHANNEL_NOISES * min(noises)
        or any(survey.skies())  # each has a sky of its own
    )


def frames_differ(survey: Survey, degree: int) -> bool:
    if len(survey.moments) < 2:
        return False
    factors = frame_factors(survey, slice(None), degree).values()
    return max(factors) > _FRAME_WEIGHTS * min(factors)


def frame_factors(survey: Survey, channels: slice, degree: int) -> dict[Frame, float]:
    """Each frame's weight over the typical frame's, for a data term of this `degree`.

    They follow the frames' own noise and contrast smoothly, so that a series does not flicker.
    """
    logarithms = {}
    for frame, each in survey.moments.items():
        moments = reduce(Moments.merged, each[channels])
        if moments.deviation:
            weight = moments.deviation * (_noise(moments) / moments.deviation) ** _NOISE_POWER
            logarithms[frame] = math.log(weight * (abs(moments.mean) or 1.0) ** (degree - 2))
    typical = float(np.median(list(logarithms.values()) or [0.0]))
    return {frame: math.exp(logarithms.get(frame, typical) - typical) for frame in survey.moments}


def _noise(moments: Moments) -> float:
    return max(moments.noise, _LEAST_NOISE * moments.deviation)
