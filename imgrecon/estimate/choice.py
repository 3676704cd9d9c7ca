"""The predictions for an image's channels and frames, and the choice among the candidates."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from imgrecon.common.threads import ThreadPool
from imgrecon.estimate.balance import alike, channels_differ, frame_weights
from imgrecon.estimate.model import Frame, Setup
from imgrecon.estimate.moments import Moments
from imgrecon.estimate.sample import Sample, sample_of
from imgrecon.estimate.survey import Crop, Survey
from imgrecon.estimate.weight import CANDIDATES, Candidate, Prediction, for_a_blank, predict
from imgrecon.model.data_terms import DATA_TERMS


class Evidence:
    """What a survey says of an image, before anything is predicted."""

    def __init__(self, setup: Setup, survey: Survey) -> None:
        self.setup, self.survey, self.moments = setup, survey, survey.moments()
        self.channels = len(next(iter(self.moments.values())))
        self.least = min(each.least for frame in self.moments.values() for each in frame)
        self.most = max(each.most for frame in self.moments.values() for each in frame)

    def frames(self, channels: slice) -> dict[Frame, Moments]:
        pooled = {frame: Moments.of_channels(own[channels]) for frame, own in self.moments.items()}
        return {frame: own for frame, own in pooled.items() if own.observed}

    @cached_property
    def white(self) -> float | None:
        """The given level, or that at which values pile up, or an integer type's maximum."""
        conversion, given = self.setup.conversion, self.setup.options.white
        if given is not False and given != "auto":
            return float(given)
        if (pile := self.survey.pile()) is None:
            has_top = conversion.dtype.kind in "iu" and self.setup.options.bounds is None
            return conversion.full_scale if has_top else None
        white = float(conversion.stored(np.array(pile)))
        return white if conversion.dtype.kind == "f" else round(white)

    @property
    def reaches_white(self) -> bool:
        return self.most >= self.setup.conversion.clipped_from(self.white)

    def sample(self, crops: list[Crop], channels: slice) -> Sample | None:
        clipped = self.setup.conversion.clipped_from(self.white)
        return sample_of(self.setup, crops, self.moments, channels, clipped)

    def allows(self, candidate: Candidate) -> bool:
        """Whether the keywords and the data leave this candidate open."""
        options = self.setup.options
        if options.noise != "auto" or not options.searches:
            noise_fits = DATA_TERMS[candidate.noise] is options.data_term
        else:
            counts = self.least >= 0 and options.limits[1] > 0 and not options.linear
            noise_fits = counts or candidate.noise == "gaussian"
        free = options.searches and options.bounds is None
        if candidate.smooth:
            open_ = options.searches and options.prior == "auto" and options.denoiser is None
            return noise_fits and open_ and options.sky is not True
        if candidate.paper:
            open_ = free and options.white == "auto" and options.sky is not True
            return noise_fits and open_ and self.reaches_white
        on_sky = options.sky is True or (options.sky == "auto" and free)
        return noise_fits and (candidate.sky == "none" or on_sky)


class Part(NamedTuple):
    """Channels that are solved together, with a prediction for each set of like frames."""

    channels: slice
    frames: dict[Frame, Moments]
    predictions: list[tuple[list[Crop], Prediction]]
    candidate: Candidate = Candidate()

    @property
    def has_ground(self) -> bool:
        return any(own.ground for own in self.frames.values())

    def merit(self, candidate: Candidate) -> float:
        if candidate.sky != "none" and not self.has_ground:
            return -np.inf
        return sum(prediction.merits[candidate] for _, prediction in self.predictions)

    def weights(self, candidate: Candidate) -> dict[Frame, float]:
        found = [(crops, own.weights[candidate]) for crops, own in self.predictions]
        return frame_weights(self.frames, found, DATA_TERMS[candidate.noise].degree)


def chosen_parts(
    evidence: Evidence, pool: ThreadPool, tick: Callable[[float], None] | None
) -> list[Part]:
    """All channels together, or each alone if they differ or have grounds of their own."""
    setup, options, count = evidence.setup, evidence.setup.options, evidence.channels

    def predicted(channels: slice) -> Part:
        frames, predictions = evidence.frames(channels), []
        crops = [crop for crop in evidence.survey.crops if crop.frame in frames]
        for own in alike(crops, frames) if frames else ():
            sample = evidence.sample(own, channels) if own else None
            blank = for_a_blank(setup, max(each.spread for each in frames.values()))
            predictions.append((own, predict(setup, sample, pool, tick) if sample else blank))
        return Part(channels, frames, predictions)

    may_split, on_sky = count > 1 and options.looks_for("balance"), options.sky is True
    if not (may_split and (on_sky or channels_differ(evidence.moments))):
        [whole] = _decided(evidence, [predicted(slice(None))], on_sky)
        if not (on_sky := may_split and whole.candidate.sky != "none"):
            return [whole]
    return _decided(evidence, [predicted(slice(n, n + 1)) for n in range(count)], on_sky)


def _decided(evidence: Evidence, parts: list[Part], on_sky: bool) -> list[Part]:
    """All share the noise, white and prior. With `on_sky`, one at least gets a ground."""
    open_ = filter(evidence.allows, CANDIDATES)
    allowed = [each for each in open_ if not (on_sky and (each.paper or each.smooth))]
    plans = []
    for shared in (each for each in allowed if each.sky == "none"):
        own = [each for each in allowed if each._replace(sky="none") == shared]
        plan = [max(own, key=part.merit) for part in parts]
        if on_sky and all(each.sky == "none" for each in plan):
            plan = [max(own[1:], key=part.merit) if part.has_ground else shared for part in parts]
        plans.append([part._replace(candidate=c) for part, c in zip(parts, plan, strict=True)])
    return max(plans, key=lambda plan: sum(part.merit(part.candidate) for part in plan))
