"""The automatic weight, from three witnesses. docs/automatic.md gives the rule and its reasons.

The spectrum is enough for an ordinary picture. Cross-validation serves for all others, but trusts
the PSF and takes the noise for white. The path's stability then says if that trust went too far.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from imgrecon.common.threads import ThreadPool
from imgrecon.tuning.noise import noise_level
from imgrecon.tuning.sample import Sample, Walk
from imgrecon.tuning.search import cross_validated
from imgrecon.tuning.spectrum import Crop, Prediction, predict_weight, preview
from imgrecon.tuning.stability import Turn, glance, look_at, turning_point

_LEAST_SIDE = 48  # of a crop whose spectrum tells something
_LEAST_SIDE_FOR_A_TURN = 24
_MOSTLY_BLACK = 0.2  # share of the voxels without a photon
_LEAST_OBSERVED = 0.5
_FILL_WEIGHT, _FILL_STEPS = 0.2, 6  # over the noise: the solve that fills a crop's holes

# An ordinary picture with a PSF that fits stays within these.
_MOST_EXCESS = 1.5
_LEAST_SPARSITY = 0.35
_MOST_OVERSHOOT, _WILD_OVERSHOOT = 0.15, 0.45
_MOST_CONCENTRATION = 2.0
_PLAIN_SPARSITY, _PLAIN_OVERSHOOT = 0.48, 0.12  # the same for the linear solution, with a margin

_FOR_UNEXPLAINED = 1.35  # cross-validation takes some of what the PSF cannot explain for detail
_MOST_OVER_SPECTRUM = 8.0  # but it overrates noise that was smoothed
_NO_EXCESS, _LEAST_EVIDENCE = 1.1, 0.25  # a spectrum that shows nothing amiss outweighs less
_SUSPECT_WEIGHT, _EVIDENCE_IN_A_VOLUME = 0.06, 1.0  # the first over the noise in a spot's flux
_MOST_HINTED = 4.0  # how far the spectrum's excess raises its hint
# A PSF clearly does not fit where so much evidence has raised the weight to so much.
_CLEAR_EVIDENCE, _CLEAR_EXCESS, _CLEAR_WEIGHT = 0.3, 1.5, 1.5e-3


class Choice(NamedTuple):
    weight: float
    psf_misfits: bool = False
    ordinary: bool = False
    """Whether the noise is white and the PSF fits, as far as can be seen."""


def choose_weight(
    samples: list[Sample],
    gain: float | None,
    pool: ThreadPool,
    tick: Callable[[float], None] | None,
    is_jpeg: Callable[[], bool],
) -> Choice:
    """The best weight for all samples together. `gain` states the level of photon noise.

    `is_jpeg` is asked only about a picture that is not ordinary.
    """
    simple = [sample.simplified() for sample in samples]
    crops = _crops(simple)
    predicted = _prediction(crops, simple[-1])
    validated = partial(cross_validated, for_cross_validation(samples, gain), gain, pool, tick)
    if predicted is None:
        return _checked(validated(wary=True), simple, pool, tick)

    clean = predicted.sees_noise and predicted.excess < _MOST_EXCESS
    by_spectrum = clean and gain is None
    if by_spectrum and len(samples) == 1 and _is_plain(crops[0], simple[0], predicted):
        return Choice(predicted.weight, ordinary=True)
    if clean:
        look, dark = glance(simple, predicted.weight, pool), _in_the_dark(samples[-1])
        if look.sparsity < _LEAST_SPARSITY and (look.overshoot < _WILD_OVERSHOOT or dark):
            # A few bright points go on growing with the right PSF too.
            return Choice(validated())
        if look.overshoot < _MOST_OVERSHOOT or dark:
            return Choice(predicted.weight if by_spectrum else validated(), ordinary=True)

    compressed = is_jpeg()  # which explains an excess, and a slight instability
    weight = predicted.weight if by_spectrum else validated()
    if predicted.sees_noise and predicted.excess >= _MOST_EXCESS and not compressed:
        weight = min(_FOR_UNEXPLAINED * weight, _MOST_OVER_SPECTRUM * predicted.weight)
    turn = turning_point(simple, weight, partial(_hint, predicted), pool, tick)
    return _raised(weight, turn, predicted, compressed, max(sample.unit for sample in simple))


def _in_the_dark(sample: Sample) -> bool:
    """There the likelihood's bound at 0 prevents the overshoot that least squares shows."""
    return not sample.problem.data_term.quadratic and sample.concentration > _MOST_CONCENTRATION


def _hint(predicted: Prediction, tried: float) -> float:
    """By how many octaves the spectrum wants more than the weight that is tried."""
    octaves = math.log2(predicted.weight * min(predicted.excess, _MOST_HINTED) / tried)
    return octaves if predicted.sees_noise else min(octaves, 0)


def _raised(
    weight: float, turn: Turn, predicted: Prediction, compressed: bool, unit: float
) -> Choice:
    """The weight, or the turn's if that is higher and nothing else explains the turn."""
    explained = compressed or (predicted.sees_noise and predicted.excess < _NO_EXCESS)
    if turn.weight <= weight or (explained and turn.evidence < _LEAST_EVIDENCE):
        return Choice(weight)
    large = turn.weight > _CLEAR_WEIGHT * unit
    clear = turn.evidence > _CLEAR_EVIDENCE and predicted.excess > _CLEAR_EXCESS
    return Choice(turn.weight * (1 if explained else turn.lateness), large and clear)


def for_cross_validation(
    samples: list[Sample], gain: float | None, spots: bool = False
) -> list[Sample]:
    """Counts as least squares, which settles in the few steps of a search.

    A volume with haze keeps the likelihood: without its bound the search fits the PSF's error.
    """
    problem = samples[0].problem
    if problem.data_term.quadratic or gain is not None:
        return samples
    if problem.frame[0] > 1 and np.mean(samples[-1].problem.data == 0) < _MOSTLY_BLACK:
        return samples
    return [sample.simplified(spots) for sample in samples]


def _checked(
    weight: float, samples: list[Sample], pool: ThreadPool, tick: Callable[[float], None] | None
) -> Choice:
    """Without a spectrum, only strong evidence of a turn counts against cross-validation.

    A volume's path is long and turns early, so it is walked only for a suspiciously low weight.
    """
    problem, least = samples[-1].problem, _LEAST_EVIDENCE
    if problem.frame[0] > 1:
        noise = noise_level(problem.data) * math.sqrt(problem.mean_power)
        if not weight * samples[-1].per_weight < _SUSPECT_WEIGHT * noise:
            return Choice(weight)
        least = _EVIDENCE_IN_A_VOLUME
    elif min(problem.frame[1:]) < _LEAST_SIDE_FOR_A_TURN or not noise_level(problem.data):
        return Choice(weight)
    turn = turning_point(samples, weight, lambda tried: 0.0, pool, tick)
    if turn.evidence < least or turn.weight <= weight:
        return Choice(weight)
    return Choice(turn.weight, psf_misfits=turn.evidence > _EVIDENCE_IN_A_VOLUME)


def _is_plain(crop: Crop, sample: Sample, predicted: Prediction) -> bool:
    """Whether the linear solution already shows what a glance at TV's would."""
    if crop.observed is not None:
        return False
    look = look_at(*preview(crop, sample.problem.psf[:, 0], predicted.tikhonov), sample)
    return look.sparsity > _PLAIN_SPARSITY and look.overshoot < _PLAIN_OVERSHOOT


def _prediction(crops: list[Crop], richest: Sample) -> Prediction | None:
    if not crops:
        return None
    predicted = predict_weight(crops, richest.problem.psf[:, 0])
    weight = predicted.weight / richest.per_weight
    return predicted._replace(weight=weight) if 0 < weight < math.inf else None


def _crops(samples: list[Sample]) -> list[Crop]:
    """In the last sample's units. Volumes have none, nor have small or mostly empty samples."""
    problem = samples[-1].problem
    depth, *sides = problem.frame
    widths = problem.psf.shape[2:]
    if depth > 1 or any(
        side < max(_LEAST_SIDE, width) for side, width in zip(sides, widths, strict=True)
    ):
        return []
    crops, unit = [], samples[-1].per_weight
    for sample in samples:
        if not np.array_equal(sample.problem.psf, problem.psf):
            continue  # the blur varies, and spectra under different blurs do not add up
        data = sample.problem.data
        seen = None if sample.problem.complete else data < sample.problem.clipped
        if seen is not None:
            if seen.mean() < _LEAST_OBSERVED:
                continue
            # Any other fill would itself be sharper than the blur allows.
            alpha = max(_FILL_WEIGHT * noise_level(data), 1e-6 * problem.contrast)
            scene = Walk(sample.problem, 1.0, _FILL_STEPS).to(alpha).solution(last=True)
            data = np.where(seen, data, sample.problem.convolution()(scene))
        planes = data[:, 0] * (unit / sample.per_weight)
        observed = None if seen is None else seen[:, 0]
        crops.append(Crop(planes, observed, sample.share))
    return crops
