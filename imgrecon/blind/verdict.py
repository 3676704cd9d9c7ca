"""The gain that each candidate can expect, from a network that was fitted on simulated photos."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from imgrecon import fitted
from imgrecon.blind.signs import Candidate, feature_rows, fills_limit
from imgrecon.fitted.network import MOST_DEVIATIONS, evaluate
from imgrecon.psf.estimated import Outcome, Verdict

WEIGHTS = np.geomspace(1e-4, 4e-3, 4)
"""The network gives arsinh of the gain in dB at each, and then the log odds of any blur."""


def judged(candidates: Sequence[Candidate], blind: bool, forced: bool) -> tuple[Candidate, Verdict]:
    numbers, signs = fitted.load("verdict"), feature_rows(candidates, not blind)
    rows = (signs - numbers["row_mean"]) / numbers["row_deviation"]
    outputs = evaluate(numbers, "gain", np.zeros(1), rows.clip(-MOST_DEVIATIONS, MOST_DEVIATIONS))
    curves = np.sinh(outputs[:, :-1])
    passed_over = fills_limit(signs) & (blind and not forced)
    best = int(np.where(passed_over, -np.inf, curves.max(axis=1)).argmax())
    gain = float(curves[best].max())
    outcome: Outcome = "found" if gain > numbers["sure_gain"] else "uncertain"
    is_blurred = outputs[:, -1].mean() > 0
    if not (forced or (is_blurred and gain > numbers["least_gain"])):
        outcome = "unexplained" if is_blurred else "sharp"
    floor = float(f"{best_weight(curves[best]):.2g}")
    return candidates[best], Verdict(outcome, round(gain, 2), floor, blind)


def best_weight(curve: NDArray) -> float:
    """At the top of a parabola through the gains, within `WEIGHTS`."""
    places, fine = np.log(WEIGHTS), np.linspace(*np.log(WEIGHTS[[0, -1]]))
    return float(np.exp(fine[np.polyval(np.polyfit(places, curve, 2), fine).argmax()]))
