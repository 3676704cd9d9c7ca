"""What each part of the estimator is worth, on cases that were not fitted.

python -m training.ablation [--data FOLDER] [--cases COUNT]
"""

import argparse
import math
from collections.abc import Callable, Collection
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

import imgrecon
from imgrecon.estimate.choice import Part
from imgrecon.estimate.weight import Candidate
from imgrecon.fitted import load
from training.parallel import for_each
from training.simulator import Photos, Simulator

_MERIT = "estimate.choice.Part.merit"


def _without(**banned: Collection[object]) -> Callable[[Part, Candidate], float]:
    """A merit by which no candidate with these values is ever chosen."""
    merit = Part.merit

    def stand_in(part: Part, candidate: Candidate) -> float:
        is_banned = any(getattr(candidate, name) in own for name, own in banned.items())
        return -math.inf if is_banned else merit(part, candidate)

    return stand_in


def _never_walking(name: str) -> dict[str, Any]:
    return load(name) | {"most_doubt": math.inf}


# For each part: the kinds of case that it is for, and what stands in for it when it is off.
PARTS: dict[str, tuple[str, str, Any]] = {
    "The steps along the path": ("grey", "fitted.load", _never_walking),
    "Poisson likelihood": ("photon_counts", _MERIT, _without(noise=["poisson"])),
    "Ground as a bound": ("stars cells object_on_black", _MERIT, _without(sky=["even", "stars"])),
    "ℓ1 penalty": ("stars", _MERIT, _without(sky=["stars"])),
    "Sloping sky": ("stars", "estimate.model.rise_of_sky", lambda *_: None),
    "White paper": ("text code drawing eight_bits jpeg", _MERIT, _without(paper=[True])),
    "Second-order prior": ("shading", _MERIT, _without(smooth=[True])),
    "Lifted top": (
        "caustics object_on_black cells eight_bits",
        "estimate.estimator.FAR_BRIGHTER",
        math.inf,
    ),
    "Weight chosen away from lights": ("lamps", "estimate.sample._LEAST_LEFT", math.inf),
    "Down-weighted saturation": ("lamps jpeg camera_jpeg", "estimate.saturation._LAMP", math.inf),
    "Specks": ("hot_pixels", "estimate.specks.SpeckFinder.find", lambda *_: None),
    "Blank margins": ("blank_margin", "estimate.mask.fill_level", lambda *_: None),
}
FIRST_SEED = 2_000_000


def worth(data: Path | None, part: str, seed: int) -> float:
    kinds, name, stand_in = PARTS[part]
    case = Simulator(Photos.held_out(data), ["grey", *kinds.split()], side=128)(seed)

    def score() -> float:
        return case.score(imgrecon.deblur(case.image, case.psf, workers=1, **case.keywords))

    whole = score()
    with patch(f"imgrecon.{name}", stand_in):
        return whole - score()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder of public pictures")
    parser.add_argument("--cases", type=int, default=100, help="for each part")
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    seeds = range(FIRST_SEED, FIRST_SEED + arguments.cases)
    print("| Part | Cases that it changes | Worth there, dB |")
    for part in PARTS:
        ablate = partial(worth, arguments.data, part)
        worths = np.array(for_each(ablate, seeds, part, arguments.workers))
        changed = worths[np.abs(worths) > 1e-3]
        print(
            f"| {part} | {changed.size} | {changed.mean() if changed.size else 0:.2f} |", flush=True
        )


if __name__ == "__main__":
    main()
