"""Fit the number of steps that Richardson-Lucy takes."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize

from imgrecon.estimate.estimator import estimate
from imgrecon.estimate.steps import FEWEST_STEPS, MOST_STEPS, step_features
from training.labels import Trial
from training.simulator.mixture import Mixture

_COUNTS = np.unique(np.geomspace(FEWEST_STEPS, MOST_STEPS, 16).round().astype(int))
_FOLDS = 5


class Curve(NamedTuple):
    features: NDArray
    scores: NDArray
    """In dB, after each of `_COUNTS` steps."""


def curve(cases: Mixture, seed: int) -> Curve | None:
    case = cases(seed)
    keywords: dict[str, Any] = {
        "method": "richardson-lucy",
        "prior": "auto",
        "linear": False,
        "dtype": "float32",
    }
    trial = Trial(case, **keywords)
    if (features := step_features(trial.evidence)) is None:
        return None
    model = replace(estimate(trial.plan.setup, trial.evidence.survey), steps=MOST_STEPS)
    run, scores = trial.begin(model), []
    for step in range(1, MOST_STEPS + 1):
        run.advance()
        if step in _COUNTS:
            scores.append(case.score(trial.plan.layout.unarrange(run.values())))
    return Curve(features, np.array(scores))


def fit(curves: Curve) -> tuple[dict[str, NDArray], dict[str, float]]:
    """The file's arrays, and figures out of fold."""
    places, features = np.log(_COUNTS), curves.features
    regret = curves.scores.max(axis=1, keepdims=True) - curves.scores

    def losses(factors: NDArray, cases: NDArray) -> NDArray:
        pairs = zip(features[cases] @ factors, regret[cases], strict=True)
        return np.array([np.interp(at, places, own) for at, own in pairs])

    def fitted_on(cases: NDArray) -> NDArray:
        start = np.linalg.lstsq(features[cases], places[regret[cases].argmin(axis=1)])[0]
        return minimize(lambda factors: losses(factors, cases).mean(), start).x

    folds = np.arange(len(features)) % _FOLDS
    left_out = [losses(fitted_on(folds != n), folds == n) for n in range(_FOLDS)]
    figures = {
        "loss against the best count, dB": np.concatenate(left_out).mean(),
        "the same for the best fixed count, dB": regret.mean(axis=0).min(),
    }
    return {"factors": fitted_on(folds >= 0).astype(np.float32)}, figures
