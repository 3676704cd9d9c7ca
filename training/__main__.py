"""Fit every fitted number again, and write it into the package.

python -m training --data FOLDER
"""

import argparse
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from imgrecon import fitted
from training import estimator
from training.examples import example, stacked, walked
from training.parallel import for_each
from training.simulator import Photos, Simulator


def main(words: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m training", description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder of public pictures, with kodak/")
    parser.add_argument("--cases", type=int, default=14000, help="the seeds from 0 on")
    parser.add_argument("--steps", type=int, default=8000, help="of each network's descent")
    parser.add_argument("--only", nargs="+", default=(), help="keep to these kinds")
    parser.add_argument("--cache", type=Path, help="keep the solves here for the next run")
    parser.add_argument("--output", type=Path, default=fitted.FOLDER)
    parser.add_argument("--workers", type=int, help="processes; by default one for each core")
    arguments = parser.parse_args(words)
    for folder in filter(None, (arguments.cache, arguments.output)):
        folder.mkdir(parents=True, exist_ok=True)

    simulator = Simulator(Photos.for_fitting(arguments.data), arguments.only)
    make, seeds = partial(example, simulator, arguments.cache), range(arguments.cases)
    examples = stacked(for_each(make, seeds, "Labelling", arguments.workers))

    def walk(guesses: NDArray) -> NDArray:
        pairs = list(zip(examples.seed.tolist(), guesses.tolist(), strict=True))
        return np.stack(for_each(partial(walked, simulator), pairs, "Walking", arguments.workers))

    arrays, figures = estimator.fit(examples, walk, arguments.steps)
    np.savez_compressed(arguments.output / "estimator.npz", allow_pickle=False, **arrays)
    for name, figure in figures.items():
        print(f"{name}: {figure:.3f}")


if __name__ == "__main__":
    main()
