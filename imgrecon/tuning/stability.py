"""Where the central path turns unstable, whatever the noise is and whether or not the PSF fits.

While a falling weight uncovers the scene, each octave changes the picture less than the one before.
Once it fits noise or the PSF's error, each changes it more. That is Tikhonov's quasi-optimality
rule, here with the change taken relative to the picture's TV.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from operator import methodcaller
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from imgrecon.common.threads import ThreadPool
from imgrecon.tuning.sample import Sample, Walk

_HIGHEST = 0.12  # of the contrast: where the walk starts
_STEPS = 4, 3  # at the first weight, and at each later one
_GLANCE_STEPS = 2
_MOST_OVERSHOOT, _MOST_OCTAVES = 0.5, 3  # beyond these, neither says more

# Fitted on simulated blurs of photos; docs/automatic.md says on which. They add to the growth of
# the change over an octave, in octaves.
_ALLOWED_GROWTH = 0.01
_VARIATION_POWER = 0.85
_PER_OVERSHOOT = 0.5
_PER_OCTAVE_UNDER_HINT = 0.042
_SHIFT = 0.4  # octaves from the last stable weight up to the best
_RINGING, _FULL_EVIDENCE, _PULL = 0.2, 0.4, 0.4
_USUAL_FOR_A_MISFIT = 2e-3  # of the contrast


class Look(NamedTuple):
    """Of the solutions for one weight."""

    variation: float
    sparsity: float
    """The mean slope over the RMS slope: the lower, the more a few edges or spots stand out."""
    overshoot: float
    """How far they leave the data's range both ways, as a share of it."""


class Turn(NamedTuple):
    weight: float
    evidence: float
    """By how many octaves the change grew from there to the end of the walk."""
    lateness: float = 1.0
    """A PSF that is too wide rings before the path turns. It then needs this much more weight."""


def look_at(data: NDArray, picture: NDArray, sample: Sample) -> Look:
    """At another solution for a complete sample. Both arrays are (channel, height, width)."""
    problem = replace(sample.problem, data=data[:, None])
    return _look([sample._replace(problem=problem)], [picture[:, None]])


def glance(samples: list[Sample], weight: float, pool: ThreadPool) -> Look:
    """A few steps at one weight."""
    walks = [Walk(sample.problem, sample.per_weight, _GLANCE_STEPS) for sample in samples]
    return _look(samples, list(pool.map(methodcaller("picture_at", weight), walks)))


def turning_point(
    samples: list[Sample],
    lowest: float,
    hint: Callable[[float], float],
    pool: ThreadPool,
    tick: Callable[[float], None] | None = None,
) -> Turn:
    """Walk down to `lowest`. `hint(weight)` is by how many octaves the spectrum wants more."""
    highest = _HIGHEST * max(sample.unit for sample in samples)
    octaves = math.log2(highest / lowest)
    weights = highest * 0.5 ** np.arange(max(math.ceil(octaves + 1.5), 0))
    if len(weights) < 3:
        return Turn(lowest, 0.0)
    walks = [Walk(sample.problem, sample.per_weight, *_STEPS) for sample in samples]
    before: list[NDArray] = []
    changes, growths = [], [0.0, 0.0]
    for index, weight in enumerate(weights.tolist()):
        pictures = list(pool.map(methodcaller("picture_at", weight), walks))
        look = _look(samples, pictures)
        if before:
            change, variation = _change(samples, before, pictures) or 1, look.variation or 1
            changes.append(math.log2(change / variation**_VARIATION_POWER))
        if len(changes) > 1:
            growth = changes[-1] - changes[-2] - _ALLOWED_GROWTH + _PER_OVERSHOOT * look.overshoot
            under = min(max(hint(weight), -_MOST_OCTAVES), _MOST_OCTAVES)
            growths.append(growth + _PER_OCTAVE_UNDER_HINT * under)
        before = pictures
        if tick is not None:
            tick((index + 1) / len(weights))

    # A growth belongs to the weight before, and counts as far as that lies above `lowest`.
    total = np.cumsum(growths * np.clip(octaves + 1.5 - np.arange(len(weights)), 0, 1))
    last = max(int(total.argmin()), 1)
    if last == len(weights) - 1:
        return Turn(lowest, 0.0)
    beyond = -growths[last] / ((growths[last + 1] - growths[last]) or 1.0)
    weight = float(weights[last]) * 2 ** (_SHIFT - min(beyond, 1))
    evidence = float(total[-1] - total[last])
    shortfall = max(_USUAL_FOR_A_MISFIT / _HIGHEST * highest / weight, 1)
    pull = _PULL * min(evidence / _FULL_EVIDENCE, 1) if look.overshoot > _RINGING else 0
    return Turn(weight, evidence, shortfall**pull)


def _change(samples: list[Sample], before: list[NDArray], after: list[NDArray]) -> float:
    total = 0.0
    for sample, old, new in zip(samples, before, after, strict=True):
        change = _observed(sample, new - old)
        total += sample.share * sample.scale**2 * float(np.square(change).mean())
    return math.sqrt(total)


def _look(samples: list[Sample], pictures: list[NDArray]) -> Look:
    mean = square = 0.0
    data_ends: list[float] = []
    ends: list[float] = []
    for sample, picture in zip(samples, pictures, strict=True):
        data = sample.problem.data
        # Every other row is enough.
        corner = picture[..., :-1:2, :-1]
        down, across = picture[..., 1::2, :-1] - corner, picture[..., :-1:2, 1:] - corner
        squares = (down * down + across * across).sum(axis=0)
        if not sample.problem.complete:
            squares *= (data[..., :-1:2, :-1] < sample.problem.clipped).all(axis=0)
        square += sample.share * sample.scale**2 * float(squares.mean())
        mean += sample.share * sample.scale * float(np.sqrt(squares).mean())
        for found, values in ((data_ends, data), (ends, _observed(sample, picture))):
            extremes = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
            found += [sample.scale * (float(end) - sample.zero) for end in extremes]
    beyond = min(max(ends) - max(data_ends), min(data_ends) - min(ends))
    overshoot = beyond / (max(data_ends) - min(data_ends) or 1.0)
    return Look(mean, mean / (math.sqrt(square) or 1.0), min(max(overshoot, 0), _MOST_OVERSHOOT))


def _observed(sample: Sample, values: NDArray) -> NDArray:
    problem = sample.problem
    seen = None if problem.complete else problem.data < problem.clipped
    return values if seen is None or not seen.any() else values[seen]
