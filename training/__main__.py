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
from training.simulator import Photos, Simulator

Fit = tuple[dict[str, NDArray], dict[str, float]]
_CASES_PER_RUN = 4


def fit_estimator(simulator: Simulator, arguments: argparse.Namespace) -> Fit:
    with known_labels.unpacked(arguments.labels) as cache:
        make, seeds = partial(example, simulator, cache), range(arguments.cases)
        examples = stacked(for_each(make, seeds, "Labelling", arguments.workers))

    def walk(seeds: NDArray, guesses: NDArray) -> NDArray:
        pairs = list(zip(seeds.tolist(), guesses.tolist(), strict=True))
        return np.stack(for_each(partial(walked, simulator), pairs, "Walking", arguments.workers))

    return estimator.fit(examples, walk, arguments.steps)


def fit_stop(simulator: Simulator, arguments: argparse.Namespace) -> Fit:
    seeds = range(arguments.cases // _CASES_PER_RUN)
    runs = stacked(for_each(partial(run, simulator), seeds, "Solving", arguments.workers))
    return stop.fit(runs, arguments.steps // 4)


# In this order, since the stop is fitted at the weights that the estimator chooses.
FITS = {"estimator": fit_estimator, "stop": fit_stop}


def main(words: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m training", description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder of public pictures, with kodak/")
    parser.add_argument("--fit", nargs="+", choices=FITS, default=FITS, help="by default all")
    parser.add_argument("--cases", type=int, default=15000, help="the seeds from 0 on")
    parser.add_argument("--steps", type=int, default=6000, help="of each network's descent")
    parser.add_argument("--only", nargs="+", default=(), help="keep to these kinds")
    parser.add_argument("--labels", type=Path, default=known_labels.FILE, help="read, and added to")
    parser.add_argument("--output", type=Path, default=fitted.FOLDER)
    parser.add_argument("--workers", type=int, help="processes; by default one for each core")
    arguments = parser.parse_args(words)
    for folder in (arguments.labels.parent, arguments.output):
        folder.mkdir(parents=True, exist_ok=True)

    simulator = Simulator(Photos.for_fitting(arguments.data), arguments.only)
    for name in (name for name in FITS if name in arguments.fit):
        arrays, figures = FITS[name](simulator, arguments)
        np.savez_compressed(arguments.output / f"{name}.npz", allow_pickle=False, **arrays)
        for what, figure in figures.items():
            print(f"{name}: {what}: {figure:.3f}", flush=True)


if __name__ == "__main__":
    main()
