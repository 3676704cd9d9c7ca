"""The simulator's cases as rows of features and targets."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from imgrecon.common.threads import SERIAL
from imgrecon.estimate.features import picture_features
from imgrecon.estimate.path import path_features
from imgrecon.estimate.weight import CANDIDATES, candidate_features
from training.labels import Trial, for_labels, head_starts, label
from training.simulator.mixture import Mixture

Record = TypeVar("Record", bound=Any)

_CLEAR_MISFIT = 2.0  # dB that the true PSF would gain


class Example(NamedTuple):
    """One case; or, `stacked`, many along a first axis."""

    seed: NDArray
    features: NDArray
    rows: NDArray
    scores: NDArray
    """(candidate, weight of `labels.GRID`); NaN for a candidate that was not tried."""
    open: NDArray
    suits: NDArray
    """For each candidate, whether it may be chosen, and whether it describes the case truly."""
    before: NDArray
    """The input's score."""
    noise: NDArray
    peak: NDArray
    """As the networks should give them."""
    exact: NDArray
    misfits: NDArray
    """Whether the PSF is the true one, and whether it is clearly not."""
    head_starts: NDArray
    """Those that are part of the `scores`."""


def example(cases: Mixture, cache: Path, seed: int) -> Example | None:
    """None for a blank."""
    trial = for_labels(case := cases(seed))
    if (sample := trial.sample) is None:
        return None
    setup, found = trial.plan.setup, label(trial, sample, seed, cache)
    away = trial.away_from_lights()
    given, clean, truth = (
        setup.conversion.light(each[away].astype(float))
        for each in (case.image, case.clean, case.truth)
    )
    relative = np.array([np.std(given - clean), truth.max() - sample.mean]) / sample.deviation
    noise, peak = np.log10(np.maximum(relative, [1e-4, 1]))
    fields = (
        seed,
        picture_features(setup, sample),
        candidate_features(setup, sample),
        found.scores,
        [trial.is_open(candidate) for candidate in CANDIDATES],
        [trial.is_open(candidate) and trial.suits(candidate) for candidate in CANDIDATES],
        case.score(case.image),
        noise,
        peak,
        case.kinds["error"] == "exact_psf",
        found.with_true_psf - found.scores[0].max() > _CLEAR_MISFIT,
        head_starts(case),
    )
    return Example(*map(np.asarray, fields))


def walked(cases: Mixture, seed_and_guesses: tuple[int, list[float]]) -> NDArray:
    seed, guesses = seed_and_guesses
    sample = Trial(cases(seed)).sample
    assert sample is not None
    return np.array([path_features(sample, guess, SERIAL) for guess in guesses], np.float32)


def stacked(cases: Sequence[Record | None]) -> Record:
    found = list(filter(None, cases))
    return type(found[0])(*map(np.stack, zip(*found, strict=True)))
