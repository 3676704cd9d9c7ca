"""From a sample to the best weight for each model that could describe it, and to their merits.

One network answers from the picture's features. Where a second expects that answer to be poor, a
third also sees a few steps along the central path.
"""

import math
from collections.abc import Callable
from typing import Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import NDArray

from imgrecon import fitted
from imgrecon.common.threads import ThreadPool
from imgrecon.estimate.features import picture_features
from imgrecon.estimate.floors import blending_floor
from imgrecon.estimate.model import Setup
from imgrecon.estimate.path import path_features
from imgrecon.estimate.sample import Sample
from imgrecon.fitted.network import evaluate
from imgrecon.model.data_terms import DATA_TERMS

WEIGHT, MERIT, NOISE, PEAK, MISFIT = range(5)
"""The networks' outputs. Weights, noise and peak are logarithms, over the sample's deviation."""
DECADES = (-6.5, 1.5)
"""The range of the first."""
_FOR_A_BLANK = 1e-4
_MOST_WALKS, _WELL_WITHIN_PATH = 2, 0.45  # the second in decades

Sky = Literal["none", "even", "stars"]


class Candidate(NamedTuple):
    noise: str = "gaussian"
    sky: Sky = "none"
    """An even ground is a lower bound. Among stars, light above it also has an ℓ1 penalty."""
    paper: bool = False
    """Whether what lies at white is only that, and no clipped light."""
    smooth: bool = False
    """Whether the prior is of second order, though the user named none."""


CANDIDATES = (
    *(Candidate(noise, sky) for noise in DATA_TERMS for sky in get_args(Sky)),
    Candidate(paper=True),
    Candidate(smooth=True),
)


class Prediction(NamedTuple):
    weights: dict[Candidate, float]
    merits: dict[Candidate, float]
    """The higher, the better the picture, less a price for being anything but plain."""
    noise: float = 0.0
    """The deviation of the values' noise."""
    peak: float = -math.inf
    """The brightest value of the sharp scene, away from lights."""
    psf_misfits: bool = False


def predict(
    setup: Setup,
    sample: Sample,
    pool: ThreadPool,
    tick: Callable[[float], None] | None,
) -> Prediction:
    numbers, rows = fitted.load("estimator"), candidate_features(setup, sample)
    features = picture_features(setup, sample)
    outputs, misfits = evaluate(numbers, "picture", features, rows), False
    if evaluate(numbers, "doubt", features, rows[:1])[0, 0] > numbers["most_doubt"]:
        for _ in range(_MOST_WALKS):
            guess = float(outputs[0, WEIGHT].clip(*DECADES))
            path = path_features(sample, guess, pool, tick)
            outputs = evaluate(numbers, "path", np.concatenate([features, path]), rows)
            outputs[:, WEIGHT] += guess
            if abs(outputs[0, WEIGHT] - guess) < _WELL_WITHIN_PATH:
                break
        misfits = bool(outputs[0, MISFIT] > numbers["most_misfit"])

    noise, peak = (sample.deviation * 10 ** float(outputs[0, which]) for which in (NOISE, PEAK))
    relative = 10 ** outputs[:, WEIGHT].clip(*DECADES)
    if gain := setup.options.gain:
        relative *= (math.sqrt(gain * max(sample.mean, 0)) / noise or 1) ** float(
            numbers["noise_power"]
        )
    weights = {
        candidate: max(own, blending_floor(setup, sample)) * weight_unit(setup, sample, candidate)
        for candidate, own in zip(CANDIDATES, relative.tolist(), strict=True)
    }
    merits = dict(zip(CANDIDATES, outputs[:, MERIT].tolist(), strict=True))
    return Prediction(weights, merits, noise, sample.mean + peak, misfits)


def for_a_blank(setup: Setup, spread: float) -> Prediction:
    """Any weight keeps a blank, but a tiny one would magnify its rounding errors."""
    level = spread / setup.conversion.full_scale
    weights = {c: _FOR_A_BLANK * level ** (DATA_TERMS[c.noise].degree - 1) for c in CANDIDATES}
    return Prediction(weights, dict.fromkeys(CANDIDATES, 0.0))


def weight_unit(setup: Setup, sample: Sample, candidate: Candidate) -> float:
    """The weight that smooths as the sample's deviation does under least squares."""
    full_scale, degree = setup.conversion.full_scale, DATA_TERMS[candidate.noise].degree
    return sample.deviation / full_scale * (_count(sample) / full_scale) ** (degree - 2)


def candidate_features(setup: Setup, sample: Sample) -> NDArray:
    """A row for each of `CANDIDATES`. Only those that depend on where zero lies are told."""
    level, noise = sample.ground or (sample.mean, 0.0)
    of_ground = [(sample.mean - level) / sample.deviation, 10 * noise / sample.deviation]
    rows = []
    for each in CANDIDATES:
        counts, on_ground = each.noise == "poisson", each.sky != "none"
        second_order = each.smooth or setup.options.plain_prior != "tv"
        flags = [counts, on_ground, each.sky == "stars", each.paper, each.smooth, second_order]
        height = min(math.log(_count(sample) / sample.deviation), 4)
        rows.append([*flags, counts * height, *on_ground * np.arcsinh(of_ground)])
    return np.array(rows, float)


def _count(sample: Sample) -> float:
    """The value where the typical photon lands. The likelihood is least squares over that."""
    mean = max(sample.mean, 1e-3 * sample.deviation)
    return mean + sample.deviation * (sample.deviation / mean)
