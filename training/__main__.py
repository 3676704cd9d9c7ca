"""Fit every fitted number again, and write it into the package.

python -m training --data FOLDER [--fit estimator stop]
"""

import argparse
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from imgrecon import fitted
from training import estimator, known_labels, stop
from training.examples import example, stacked, walked
from training.parallel import for_each
from training.runs import run
from training.simulator import Photos
from training.simulator.mixture import FOR_THE_STOP, FOR_THE_WEIGHT, Mixture

Fit = tuple[dict[str, NDArray], dict[str, float]]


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


# In this order, since the stop is fitted at the weights that the estimator chooses.
FITS = {"estimator": fit_estimator, "stop": fit_stop}


def main(words: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m training", description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder of public pictures, with kodak/")
    parser.add_argument("--fit", nargs="+", choices=FITS, default=FITS, help="by default all")
    parser.add_argument("--share", type=float, default=1.0, help="of the cases, for a trial")
    parser.add_argument("--steps", type=int, default=6000, help="of each network's descent")
    parser.add_argument("--labels", type=Path, default=known_labels.FILE, help="read, and added to")
    parser.add_argument("--output", type=Path, default=fitted.FOLDER)
    parser.add_argument("--workers", type=int, help="processes; by default one for each core")
    arguments = parser.parse_args(words)
    for folder in (arguments.labels.parent, arguments.output):
        folder.mkdir(parents=True, exist_ok=True)

    photos = Photos.for_fitting(arguments.data)
    for name in (name for name in FITS if name in arguments.fit):
        arrays, figures = FITS[name](photos, arguments)
        np.savez_compressed(arguments.output / f"{name}.npz", allow_pickle=False, **arrays)
        for what, figure in figures.items():
            print(f"{name}: {what}: {figure:.3f}", flush=True)


if __name__ == "__main__":
    main()
