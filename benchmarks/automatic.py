"""How near the call with no flags comes to the best weight, on cases that were never fitted.

python -m benchmarks.automatic [--data FOLDER] [--only SET ...] [--share 0.25]

The loss is the score of least squares with TV at its best weight, less that of the default call.
"""

import argparse
import math
import sys
import warnings
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.targets import Targets
from imgrecon import deblur
from training.labels import climb
from training.parallel import for_each
from training.simulator import Photos, Simulator
from training.simulator.scenes import SCENES

FIRST_SEED = 1_000_000
# The kinds of each set, and how many cases.
SETS = {
    "grey": (["grey"], 600),
    "colour": (["colour"], 300),
    "volumes": (["volume"], 120),
    "scenes left out of the fit": (["grey", *SCENES.held_out], 150),
}
GOALS = {"mean loss, dB": 0.2, "% over 1 dB": 4, "% over 3 dB": 1, "% worse than the input": 1}
# For each set, the worst figures that still pass, in the order of the goals.
KNOWN_MISSES = {
    "grey": (0.45, 15, 4, 8),
    "colour": (0.45, 17, 4, 9),
    "volumes": (1.2, 25, 12, 9),
    "scenes left out of the fit": (1.7, 35, 21, 9),
}


class Outcome(NamedTuple):
    loss: float
    gain: float
    exact_psf: bool
    wrong_psf: bool
    blamed: bool


def outcome(simulator: Simulator, seed: int) -> Outcome:
    case = simulator(seed)
    # Rounding to whole photons is no fault of the weight.
    keywords = case.keywords | ({"dtype": "float32"} if case.counts_photons else {})
    solve = partial(deblur, psf=case.psf, workers=1)
    with warnings.catch_warnings(record=True) as notices:
        warnings.simplefilter("always")
        score = case.score(solve(case.image, **keywords))

    # In floats, a numeric weight chooses nothing. With `linear`, they need white at 1.
    unit = 255 if case.keywords.get("linear") else 1
    floats = case.image.astype(np.float32) / unit
    spread = float(floats.std()) or 1.0

    def plain(decades: float) -> float:
        weight = spread * 10**decades
        return case.score(unit * solve(floats, weight=weight, max_iter=100, **case.keywords).image)

    before = case.score(case.image)
    best = max(before, *climb(plain, -2).values())
    blamed = any("PSF does not seem to fit" in str(notice.message) for notice in notices)
    error = case.kinds["error"]
    return Outcome(
        max(best - score, 0), score - before, error == "exact_psf", "wrong" in error, blamed
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder of public pictures")
    parser.add_argument("--only", nargs="+", choices=SETS, default=SETS)
    parser.add_argument("--share", type=float, default=1.0, help="of each set's cases")
    arguments = parser.parse_args()
    targets, every = Targets(), []
    for name in arguments.only:
        kinds, count = SETS[name]
        judge = partial(outcome, Simulator(Photos.held_out(arguments.data), kinds))
        seeds = range(FIRST_SEED, FIRST_SEED + math.ceil(arguments.share * count))
        every += (outcomes := for_each(judge, seeds, name, None))
        loss, gain = np.array(outcomes).T[:2]
        figures = loss, 100 * (loss > 1), 100 * (loss > 3), 100 * (gain < -0.3)
        for (what, goal), figure, known in zip(
            GOALS.items(), figures, KNOWN_MISSES[name], strict=True
        ):
            targets.add(f"{name}, {len(seeds)} cases: {what}", figure.mean(), goal, known=known)
    exact, wrong, blamed = np.array(every).T[2:].astype(bool)
    targets.add(
        f"% of {exact.sum()} exact PSFs that are blamed", 100 * blamed[exact].mean(), most=1
    )
    targets.add(f"% of {wrong.sum()} of a wrong kind or size", 100 * blamed[wrong].mean())
    return targets.finish()


if __name__ == "__main__":
    sys.exit(main())
