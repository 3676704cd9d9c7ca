"""Is any fitted step size clearly beaten by its half or its double? python -m benchmarks.step_sizes

It counts steps, so the machine's speed does not matter.
"""

import sys
from itertools import product
from statistics import geometric_mean
from typing import Any
from unittest.mock import patch

import numpy as np
from numpy.typing import NDArray

import imgrecon
from benchmarks.problems import valid_blur
from benchmarks.stopping import BLURS, PICTURES
from benchmarks.targets import Targets
from imgrecon.model.priors import SecondOrder
from imgrecon.solvers import mirror, step_sizes

_HOLES = np.random.default_rng(0).random((96, 96)) > 0.05
# Each constant, with keywords under which it is at work.
CONSTANTS: dict[str, tuple[Any, dict[str, Any]]] = {
    "DATA_STEP": (step_sizes, {"mask": _HOLES}),
    "_PRIOR_STEPS": (step_sizes, {}),
    "_DIRECT_BOX_STEP": (step_sizes, {"bounds": (0, 1)}),
    "MIRROR_STEP": (mirror, {"boundary": "reflect"}),
    "STEP": (SecondOrder, {"prior": "tv2"}),
}
_NEAR = 0.05  # of the minimiser's own error
_SETTLED, _MOST_STEPS = 400, 100


def cases(keywords: dict[str, Any]) -> list[tuple[NDArray, NDArray, float, NDArray, float]]:
    """For each: the data, the PSF, the weight, the minimiser and its error."""
    found = []
    for index, (text, noise) in enumerate(product(BLURS, (0.002, 0.02))):
        psf, scene = imgrecon.psf.load(text), list(PICTURES.values())[index % len(PICTURES)]()
        scene = scene[: 95 + psf.shape[0], : 95 + psf.shape[1]]
        truth, blurred = valid_blur(scene, psf, noise)
        if "boundary" in keywords:
            blurred = imgrecon.blur(
                truth, psf, boundary=keywords["boundary"], noise_level=noise, seed=0
            )
        blurred = blurred.clip(0)
        settled = imgrecon.deblur(
            blurred, psf, tol=0, max_iter=_SETTLED, outliers=False, **keywords
        )
        error = float(np.linalg.norm(settled.image - truth))
        found.append((blurred, psf, settled.keywords, settled.image, error))
    return found


def mean_steps(problems: list, keywords: dict[str, Any]) -> float:
    def steps(
        blurred: NDArray, psf: NDArray, chosen: dict, minimiser: NDArray, error: float
    ) -> int:
        def near(step: Any) -> bool:
            return bool(np.linalg.norm(step.image - minimiser) < _NEAR * error)

        settings = keywords | chosen | {"tol": 0, "max_iter": _MOST_STEPS}
        return imgrecon.deblur(blurred, psf, callback=near, **settings).iterations

    return geometric_mean(steps(*problem) for problem in problems)


def main() -> int:
    targets = Targets()
    for name, (owner, keywords) in CONSTANTS.items():
        problems, counts = cases(keywords), []
        for factor in (1, 0.5, 2):
            value = np.multiply(getattr(owner, name), factor).tolist()
            with patch.object(owner, name, value):
                counts.append(mean_steps(problems, keywords))
        targets.add(f"{name}: steps", counts[0])
        targets.add(f"{name}: over the better neighbour's", counts[0] / min(counts[1:]), most=1.25)
    return targets.finish()


if __name__ == "__main__":
    sys.exit(main())
