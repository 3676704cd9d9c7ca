"""What each rule is worth: the score with it, less that without, on cases that were not fitted.

python -m training.ablation [--data FOLDER] [--cases COUNT]
"""

import argparse
import math
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

import imgrecon
from training.parallel import for_each
from training.simulator import Photos, Simulator

# For each rule, what stands in for one name of the package when it is off.
RULES: dict[str, tuple[str, Any]] = {
    "GCV's tilt": ("tuning.search._TILT", 0.0),
    "more weight for coloured noise": ("tuning.search._COLOURED_NOISE", 0.0),
    "less weight for concentrated light": ("tuning.search._MOST_CONCENTRATION", 1.3),
    "no negative light": ("tuning.gcv._MOST_NEGATIVE", math.inf),
    "1.35 times GCV": ("tuning.weight._FOR_UNEXPLAINED", 1.0),
    "at most 8 times the spectrum": ("tuning.weight._MOST_OVER_SPECTRUM", math.inf),
    "GCV for sparse scenes": ("tuning.weight._LEAST_SPARSITY", 0.0),
    "weak turns do not count": ("tuning.weight._LEAST_EVIDENCE", 0.0),
    "a volume's turn": ("tuning.weight._SUSPECT_WEIGHT", 0.0),
    "the turn as a whole": ("tuning.stability._HIGHEST", 1e-12),
    "a ringing turn moves up": ("tuning.stability._PULL", 0.0),
    "the spectrum's hint": ("tuning.stability._PER_OCTAVE_UNDER_HINT", 0.0),
    "more weight where noise drowns": ("tuning.spectrum._PER_DROWNED", 0.0),
    "JPEG's floor": ("tuning.jpeg._FLOOR", 0.0),
    "the floor on a sky": ("pipeline.sampling.sky_floor", lambda *_: 0.0),
    "Poisson likelihood": ("pipeline.choices._counts_photons", lambda *_: False),
    "ground as a bound": ("tuning.sky.Ground.is_sky", lambda *_: False),
    "ℓ1 penalty": ("pipeline.calibration._shows_stars", lambda *_: False),
    "white paper": ("pipeline.sampling._LEAST_PAPER", math.inf),
    "down-weighted saturation": ("tuning.lights._LAMP", math.inf),
    "weight chosen away from lights": ("tuning.lights._LEAST_LEFT", math.inf),
    "specks": ("tuning.outliers.SpeckFinder.find", lambda *_: None),
    "blank margins": ("pipeline.defects.fill_level", lambda *_: None),
    "balance": ("pipeline.choices.channels_differ", lambda *_: False),
}
FIRST_SEED = 2_000_000


def worths(simulator: Simulator, seed: int) -> list[float]:
    case = simulator(seed)

    def score() -> float:
        result = imgrecon.deblur(case.image, case.psf, workers=1, max_iter=60, **case.keywords)
        return case.score(result)

    whole, found = score(), []
    for name, stand_in in RULES.values():
        with patch(f"imgrecon.{name}", stand_in):
            found.append(whole - score())
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder of public pictures")
    parser.add_argument("--cases", type=int, default=300)
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    simulator = Simulator(Photos.held_out(arguments.data), side=112)
    seeds = range(FIRST_SEED, FIRST_SEED + arguments.cases)
    table = np.array(for_each(partial(worths, simulator), seeds, "Ablating", arguments.workers))
    print("| Rule | Cases that it changes | Worth there, dB | Over all cases |")
    for rule, worth in zip(RULES, table.T, strict=True):
        changed = worth[np.abs(worth) > 1e-3]
        there = changed.mean() if changed.size else 0.0
        print(f"| {rule} | {changed.size} | {there:.2f} | {worth.mean():.3f} |")


if __name__ == "__main__":
    main()
