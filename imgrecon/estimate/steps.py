"""What is chosen for Richardson-Lucy: a ground, and the number of steps.

One number serves all tiles, so that they meet unseen.
"""

import math

import numpy as np
from numpy.typing import NDArray

from imgrecon import fitted
from imgrecon.estimate.choice import Evidence
from imgrecon.estimate.features import picture_features
from imgrecon.estimate.weight import CANDIDATES, DECADES, MERIT, NOISE, WEIGHT, candidate_features
from imgrecon.fitted.network import evaluate

FEWEST_STEPS, MOST_STEPS = 2, 200


def steps_and_sky(evidence: Evidence) -> tuple[int, bool]:
    options, features = evidence.setup.options, step_features(evidence)
    if features is None:
        return FEWEST_STEPS, options.sky is True
    steps = np.exp(features @ fitted.load("steps")["factors"]).clip(FEWEST_STEPS, MOST_STEPS)
    # The steps needed go as the inverse root of TV's weight, and `strength` is a factor on that.
    return max(round(float(steps) / math.sqrt(options.strength)), 1), bool(features[-1])


def step_features(evidence: Evidence) -> NDArray | None:
    """The logarithm of the best count is nearly linear in these. None for a blank.

    The last says whether the scene stands on a ground.
    """
    setup, crops, options = evidence.setup, evidence.survey.crops, evidence.setup.options
    if crops:  # Frames of unlike brightness would count as one picture of poor contrast.
        richest = max(crops, key=lambda crop: crop.texture(slice(None))).frame
        crops = [crop for crop in crops if crop.frame == richest]
    if not crops or (sample := evidence.sample(crops, slice(None))) is None:
        return None
    features, rows = picture_features(setup, sample), candidate_features(setup, sample)
    outputs = evaluate(fitted.load("estimator"), "picture", features, rows)
    on_sky, level = options.sky is True, options.background
    if options.sky == "auto" and not options.background and sample.ground:
        # A stack has the camera's offset, which would take most of the steps to explain.
        on_sky = setup.dimensions == 3 or CANDIDATES[outputs[:, MERIT].argmax()].sky != "none"
    if on_sky and sample.ground:
        level = sample.ground.level
    return np.array([
        1.0,
        outputs[0, WEIGHT].clip(*DECADES),
        outputs[0, NOISE],
        math.log10(sample.patches[0].problem.mean_power),
        math.log10(min(max(sample.mean - level, 0) / sample.deviation + 0.1, 10)),
        math.log10(max(sample.peak, 1)),
        math.log10(1 + min(max(level, 0) / sample.deviation, 100)),
        setup.dimensions == 3,
        on_sky,
    ])  # fmt: skip
