"""Channels and frames of very different brightness or noise, which need weights of their own."""

import math
from collections.abc import Mapping, Sequence
from functools import reduce

import numpy as np

from imgrecon import fitted
from imgrecon.estimate.model import Frame
from imgrecon.estimate.moments import Moments
from imgrecon.estimate.survey import Crop

_LEAST_NOISE = 1e-4  # of the contrast, for frames that have none
# Colours gain from sharing their edges, and part only when they differ by this much.
_CHANNEL_CONTRASTS, _CHANNEL_NOISES = 5.0, 2.5
FRAME_WEIGHTS = 1.6
"""One weight for frames that differ by less costs about 0.05 dB."""
_ALIKE = 3.0  # frames whose weights differ by less than this are measured together


def channels_differ(moments: Mapping[Frame, Sequence[Moments]]) -> bool:
    channels = (reduce(Moments.merged, each) for each in zip(*moments.values(), strict=True))
    if len(lit := [each for each in channels if each.deviation]) < 2:
        return False
    contrasts, noises = [each.deviation for each in lit], [_noise(each) for each in lit]
    most_contrast, most_noise = _CHANNEL_CONTRASTS * min(contrasts), _CHANNEL_NOISES * min(noises)
    return max(contrasts) > most_contrast or max(noises) > most_noise


def alike(crops: list[Crop], frames: Mapping[Frame, Moments]) -> list[list[Crop]]:
    """The crops in up to three sets of like frames, from those that need least weight."""
    needs = np.array([_need(frames[crop.frame]) for crop in crops])
    if not (known := np.isfinite(needs)).any():
        return [crops]
    least, spread = needs[known].min(), np.ptp(needs[known])
    sets = min(int(spread / math.log(_ALIKE)) + 1, 3)
    ranks = np.minimum((needs - least) * sets // (spread or 1), sets - 1, where=known, out=needs)
    ranked = list(zip(crops, ranks, strict=True))
    return [[crop for crop, own in ranked if own == rank] for rank in np.unique(ranks[known])]


def frame_weights(
    frames: Mapping[Frame, Moments], found: list[tuple[list[Crop], float]], degree: int
) -> dict[Frame, float]:
    """From the weights `found` for sets of crops, for a data term of this `degree`.

    They follow each frame's noise and contrast smoothly, so that a series does not flicker.
    """
    needs = {frame: _need(own) for frame, own in frames.items() if own.deviation}
    if len(needs) < 2:
        return dict.fromkeys(frames, found[-1][1])
    laws = {f: n + (degree - 2) * math.log(abs(frames[f].mean) or 1.0) for f, n in needs.items()}
    places, excesses = [], []
    for crops, weight in found:
        own = [crop.frame for crop in crops if crop.frame in needs] or list(needs)
        places.append(np.mean([needs[frame] for frame in own]))
        excesses.append(math.log(weight) - np.mean([laws[frame] for frame in own]))
    weights = {f: math.exp(laws[f] + np.interp(n, places, excesses)) for f, n in needs.items()}
    return dict.fromkeys(frames, float(np.median(list(weights.values())))) | weights


def _need(moments: Moments) -> float:
    """The logarithm of the best weight of least squares, but for a constant."""
    if not moments.deviation:
        return math.nan
    power = float(fitted.load("estimator")["noise_power"])
    return math.log(moments.deviation) + power * math.log(_noise(moments) / moments.deviation)


def _noise(moments: Moments) -> float:
    return max(moments.noise, _LEAST_NOISE * moments.deviation)
