"""Fit every fitted number again, and write it into the package.

python -m training --data FOLDER [--fit verdict estimator stop steps prior]
"""

import argparse
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from imgrecon import fitted
from training import estimator, known_labels, steps, stop, verdict
from training.candidates import trial
from training.examples import example, stacked, walked
from training.parallel import for_each
from training.prior.descent import trained
from training.prior.examples import example as prior_example
from training.runs import run
from training.simulator import Photos
from training.simulator.mixture import (
    FOR_THE_PRIOR,
    FOR_THE_STEPS,
    FOR_THE_STOP,
    FOR_THE_VERDICT,
    FOR_THE_WEIGHT,
    Mixture,
)

Fit = tuple[dict[str, NDArray], dict[str, float]]


def fit_verdict(photos: Photos, arguments: argparse.Namespace) -> Fit:
    cases = Mixture(photos, FOR_THE_VERDICT)
    make, seeds = partial(trial, cases), cases.seeds(arguments.share)
    trials = for_each(make, seeds, "Searching", arguments.workers)
    return verdict.fit(stacked(trials), arguments.steps // 16)


def fit_estimator(photos: Photos, arguments: argparse.Namespace) -> Fit:
    cases = Mixture(photos, FOR_THE_WEIGHT)
    with known_labels.unpacked(arguments.labels) as cache:
        make, seeds = partial(example, cases, cache), cases.seeds(arguments.share)
        examples = stacked(for_each(make, seeds, "Labelling", arguments.workers))

    def walk(seeds: NDArray, guesses: NDArray) -> NDArray:
        pairs = list(zip(seeds.tolist(), guesses.tolist(), strict=True))
        return np.stack(for_each(partial(walked, cases), pairs, "Walking", arguments.workers))

    return estimator.fit(examples, walk, arguments.steps)


def fit_stop(photos: Photos, arguments: argparse.Namespace) -> Fit:
    cases = Mixture(photos, FOR_THE_STOP)
    runs = for_each(partial(run, cases), cases.seeds(arguments.share), "Solving", arguments.workers)
    return stop.fit(stacked(runs), arguments.steps // 4)


def fit_steps(photos: Photos, arguments: argparse.Namespace) -> Fit:
    cases = Mixture(photos, FOR_THE_STEPS)
    make, seeds = partial(steps.curve, cases), cases.seeds(arguments.share)
    return steps.fit(stacked(for_each(make, seeds, "Stepping", arguments.workers)))


def fit_prior(photos: Photos, arguments: argparse.Namespace) -> Fit:
    cases = Mixture(photos, FOR_THE_PRIOR)
    make, seeds = partial(prior_example, cases), cases.seeds(arguments.share)
    examples = list(filter(None, for_each(make, seeds, "Simulating", arguments.workers)))
    return trained(examples, arguments.prior_steps, arguments.checkpoint)


# In this order, since each is fitted to what those before it give.
FITS = {
    "verdict": fit_verdict,
    "estimator": fit_estimator,
    "stop": fit_stop,
    "steps": fit_steps,
    "prior": fit_prior,
}


def main(words: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m training", description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder of public pictures, with kodak/")
    parser.add_argument("--fit", nargs="+", choices=FITS, default=FITS, help="by default all")
    parser.add_argument("--share", type=float, default=1.0, help="of the cases, for a trial")
    parser.add_argument("--steps", type=int, default=6000, help="of each network's descent")
    parser.add_argument("--prior-steps", type=int, default=36000, help="of the learned prior's")
    parser.add_argument("--checkpoint", type=Path, default=Path("results/prior.pt"), help="resumed")
    parser.add_argument("--labels", type=Path, default=known_labels.FILE, help="read, and added to")
    parser.add_argument("--output", type=Path, default=fitted.FOLDER)
    parser.add_argument("--workers", type=int, help="processes; by default one for each core")
    arguments = parser.parse_args(words)
    for folder in (arguments.labels.parent, arguments.checkpoint.parent, arguments.output):
        folder.mkdir(parents=True, exist_ok=True)

    photos = Photos.for_fitting(arguments.data)
    for name in (name for name in FITS if name in arguments.fit):
        arrays, figures = FITS[name](photos, arguments)
        np.savez_compressed(arguments.output / f"{name}.npz", allow_pickle=False, **arrays)
        if name == "prior":
            arguments.checkpoint.unlink()
        for what, figure in figures.items():
            print(f"{name}: {what}: {figure:.3f}", flush=True)


if __name__ == "__main__":
    main()
