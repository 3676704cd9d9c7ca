"""What the estimator should have said of a case, found by solving it at many weights."""

import hashlib
import math
from collections.abc import Callable
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from scipy.interpolate import Akima1DInterpolator

from imgrecon.estimate.choice import Evidence, Part
from imgrecon.estimate.estimator import FAR_BRIGHTER, posed
from imgrecon.estimate.model import Model
from imgrecon.estimate.sample import Sample
from imgrecon.estimate.survey import Survey
from imgrecon.estimate.weight import CANDIDATES, DECADES, Candidate, weight_unit
from imgrecon.options import Options
from imgrecon.pipeline.plan import Plan
from imgrecon.pipeline.runner import TileRun
from imgrecon.pipeline.tiles import Tile
from training.simulator import Case
from training.simulator.kinds import stream

GRID = np.linspace(*DECADES, 161)
"""The logarithms of the relative weights at which curves are tabulated."""
_STEP, _ENOUGH_FALL = 0.3, 1.0  # decades between trials, and dB under the best at which they end
_MOST_STEPS = {1: 200, 2: 80, 3: 60}  # of a solve, by the dimensions
_SLOWER = {"bright_stars": 2}  # scenes that get a multiple of those
# A solve ends once a few steps move its score by under these dB, plus this share of its lag behind
# the best. Poor weights converge slowly, and their scores matter little.
_SETTLED, _SETTLED_PER_LAG = 0.02, 0.1
# In dB. A preference and no measurement: microscopists expect the likelihood.
_HEAD_START_IN_STACKS = 0.3
_UNSUITED_SHARE = 0.12  # of the cases also try a model that does not suit them, as a user might


class Trial:
    """A case as the estimator sees it, which can be solved under any candidate."""

    def __init__(self, case: Case, psf: NDArray | None = None, **settings: Any) -> None:
        keywords: dict[str, Any] = case.keywords | {"tile": 0} | settings
        mask, psf = keywords.pop("mask", None), case.psf if psf is None else psf
        self.case = case
        self.plan = plan = Plan(case.image.shape, case.image.dtype, psf, Options(**keywords))
        self._image = plan.layout.arrange(case.image)
        self._mask = None if mask is None else plan.layout.arrange_mask(mask)
        surveys = (plan.survey(block, *self._windows(block)) for block in plan.blocks)
        self.evidence = Evidence(plan.setup, Survey.merge(surveys))
        self.sample = self.evidence.sample(self.evidence.survey.crops, slice(None))

    def suits(self, candidate: Candidate) -> bool:
        """Whether the candidate describes the scene and the sensor truly."""
        grounds = {"none": ("none",), "even": ("none", "even"), "sky": ("none", "even", "stars")}
        if candidate.smooth:
            return self.case.smooth
        if candidate.paper:
            return bool(np.mean(self.case.image >= self.evidence.white) > 0.005)  # type: ignore[operator]
        noise_fits = candidate.noise == "gaussian" or self.case.counts_photons
        return noise_fits and candidate.sky in grounds[self.case.ground]

    def is_open(self, candidate: Candidate) -> bool:
        grounded = candidate.sky == "none" or (self.sample and self.sample.ground) is not None
        return grounded and self.evidence.allows(candidate)

    def away_from_lights(self) -> NDArray:
        clipped = self.case.image >= (self.evidence.white or math.inf)
        clipped = np.asarray(clipped.any(-1)) if clipped.ndim > self.case.scored.ndim else clipped
        away = self.case.scored & ~ndimage.maximum_filter(clipped, self.case.true_psf.shape)
        return away if away.any() else self.case.scored

    def scorer(self, candidate: Candidate) -> Callable[[float], float]:
        """The score at a weight, with the other choices made as `estimate` should make them."""
        evidence, plan, conversion = self.evidence, self.plan, self.plan.conversion
        apart = candidate.sky != "none" and plan.layout.channels > 1
        slices = [slice(n, n + 1) for n in range(plan.layout.channels)] if apart else [slice(None)]
        parts = [Part(own, evidence.frames(own), [], candidate) for own in slices]
        chosen: dict[str, Any] = {
            "outliers": bool(evidence.survey.defects.specks or evidence.survey.defects.margin),
            "white": False if candidate.paper else evidence.white,
        }
        low, high = conversion.range
        if plan.layout.dimensions == 3 and evidence.least >= 0:
            chosen["bounds"] = (0.0, None)
        elif self.case.truth[self.away_from_lights()].max() > FAR_BRIGHTER * high:
            chosen["bounds"] = (low, None)
        model = posed(evidence, parts, None, chosen)

        best = -math.inf

        def score(weight: float) -> float:
            nonlocal best
            run = self.begin(replace(model, weight=weight))
            before = found = math.inf
            for steps in count(3):
                for _ in range(steps):
                    run.advance()
                before, found = found, self.case.score(plan.layout.unarrange(run.values()))
                lag = max(best - max(found, before), 0)
                if run.ended or abs(found - before) < _SETTLED + _SETTLED_PER_LAG * lag:
                    break
            best = max(best, found)
            return found

        return score

    def begin(self, model: Model) -> TileRun:
        [tile] = self.plan.tiles
        return TileRun(model, self.plan, tile, *self._windows(tile))

    def _windows(self, tile: Tile) -> tuple[NDArray, NDArray | None]:
        return tile.window(self._image), None if self._mask is None else tile.window(self._mask)


def for_labels(case: Case, psf: NDArray | None = None) -> Trial:
    """With a `tol`, so that labels do not depend on the fitted stop."""
    steps = _MOST_STEPS[case.psf.ndim] * _SLOWER.get(case.kinds["scene"], 1)
    return Trial(case, psf, tol=1e-3, max_iter=steps)


class Label(NamedTuple):
    scores: NDArray
    """For each candidate and each weight of `GRID`; NaN for a candidate that was not tried."""
    with_true_psf: float
    """The best score of the plain model, had the PSF been right."""


def head_starts(case: Case) -> NDArray:
    """What each candidate's scores get on top."""
    counts = np.array([each.noise == "poisson" for each in CANDIDATES])
    return _HEAD_START_IN_STACKS * (case.psf.ndim == 3) * counts


def label(trial: Trial, sample: Sample, seed: int, cache: Path) -> Label:
    """`cache` is a folder of `known_labels`, which keeps the trials of each case."""
    case, rng = trial.case, stream(seed, "label")
    tried = [c for c in CANDIDATES if trial.is_open(c) and trial.suits(c)]
    others = [c for c in CANDIDATES if trial.is_open(c) and c not in tried and not c.paper]
    if others and rng.random() < _UNSUITED_SHARE:
        tried.append(others[rng.integers(len(others))])
    content = [case.image, case.psf, case.truth, case.scored, np.array(repr(case.keywords))]
    key = hashlib.sha256(b"".join(array.tobytes() for array in content)).hexdigest()[:24]

    def curve(name: str, own: Callable[[], Trial], candidate: Candidate, start: float) -> NDArray:
        unit = weight_unit(trial.plan.setup, sample, candidate)
        file = cache / f"{key}-{name}.npy"
        if file.exists():
            weights, scores = np.load(file)
        else:
            score = own().scorer(candidate)
            found = climb(lambda decades: score(unit * 10**decades), start)
            weights, scores = unit * 10 ** np.array(list(found)), np.array(list(found.values()))
            np.save(partial := file.with_suffix(".part.npy"), [weights, scores])
            partial.replace(file)
        return tabulated(np.log10(weights / unit), scores)

    noise = np.std((case.image - case.clean)[case.scored]) / sample.deviation
    start, scores = (
        1.65 * math.log10(noise + 1e-3) + 0.2,
        np.full((len(CANDIDATES), len(GRID)), np.nan),
    )
    for candidate in tried:
        own = scores[CANDIDATES.index(candidate)] = curve(
            "-".join(map(str, candidate[:3])) + "-smooth" * candidate.smooth,
            lambda: trial,
            candidate,
            start,
        )
        start = GRID[own.argmax()]
    scores += head_starts(case)[:, None]
    best = scores[0].max()
    if case.kinds["error"] != "exact_psf":
        start = min(GRID[scores[0].argmax()], 1.65 * math.log10(noise + 1e-3) + 0.5)
        best = curve("true", lambda: for_labels(case, case.true_psf), Candidate(), start).max()
    return Label(scores, float(best))


def climb(score: Callable[[float], float], start: float) -> dict[float, float]:
    """Scores around the best place, in growing strides, until they have fallen on both sides."""
    low, high = (round(end / _STEP) for end in DECADES)
    first = min(max(round(start / _STEP), low), high)
    found = {first: score(first * _STEP)}
    while True:
        best = max(found, key=found.__getitem__)
        wanted = [place for place in (best - 1, best + 1) if low <= place <= high]
        for end, way, limit in ((min(found), -1, low), (max(found), 1, high)):
            if end != limit and found[best] - found[end] < _ENOUGH_FALL:
                stride = min(max(abs(end - first), 1), 4)
                wanted.insert(0, min(max(end + way * stride, low), high))
        if (place := next((each for each in wanted if each not in found), None)) is None:
            return {place * _STEP: found[place] for place in sorted(found)}
        found[place] = score(place * _STEP)


def tabulated(places: NDArray, scores: NDArray) -> NDArray:
    """On `GRID`. Beyond the trials the score goes on falling as it last did."""
    curve = Akima1DInterpolator(places, scores, method="makima")(GRID.clip(places[0], places[-1]))
    for end, inner in ((0, 1), (-1, -2)):
        fall = max((scores[inner] - scores[end]) / abs(places[inner] - places[end]), 0.2)
        curve -= fall * np.maximum((GRID - places[end]) * np.sign(places[end] - places[inner]), 0)
    return curve
