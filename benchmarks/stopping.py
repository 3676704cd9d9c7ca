"""How far from the minimiser a solve ends by itself: ``python -m benchmarks.stopping``."""

import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np
from numpy.typing import NDArray
from skimage import color, data, transform

from benchmarks.problems import valid_blur
from benchmarks.targets import Targets
from imgrecon import deblur
from imgrecon import psf as psfs
from imgrecon.metrics import isnr

PICTURES: dict[str, Callable[[], NDArray]] = {
    "coffee": lambda: color.rgb2gray(data.coffee())[60:316, 180:436],
    "brick": lambda: transform.downscale_local_mean(data.brick() / 255, 2),
    "gravel": lambda: data.gravel()[:256, :256] / 255,
    "text": lambda: data.text()[:, :320] / 255,
    "stain": lambda: transform.downscale_local_mean(color.rgb2gray(data.immunohistochemistry()), 2),
    "galaxies": lambda: color.rgb2gray(data.hubble_deep_field())[300:556, 300:556],
}
BLURS = (
    "gaussian:sigma=0.9",
    "gaussian:sigma=3",
    "box:size=5",
    "disk:radius=5",
    "motion:length=7,angle=70",
    "motion:length=25,angle=15",
)
NOISES = (0.001, 0.005, 0.03)
LONG_RUN = 600


def case(name: str, blur: str, noise: float) -> tuple[float, int]:
    """The difference in ISNR from a long run, and the steps taken."""
    psf = psfs.load(blur)
    truth, blurred = valid_blur(PICTURES[name](), psf, noise)
    stopped = deblur(blurred, psf, workers=1)
    settled = deblur(blurred, psf, **stopped.keywords, workers=1, tol=0, max_iter=LONG_RUN)
    return abs(isnr(truth, settled, stopped)), stopped.iterations


def main() -> int:
    cases, targets = list(product(PICTURES, BLURS, NOISES)), Targets()
    with ProcessPoolExecutor() as pool:
        gaps, steps = np.array(list(pool.map(case, *zip(*cases, strict=True)))).T
    targets.add(
        f"of {len(cases)} cases, within 0.05 dB", np.sum(gaps <= 0.05), least=0.95 * len(cases)
    )
    targets.add("the furthest in dB: {}, {}, {}".format(*cases[gaps.argmax()]), gaps.max())
    for name, share in (("least", 0), ("median", 0.5), ("most", 1)):
        targets.add(f"steps, {name}", np.quantile(steps, share))
    return targets.finish()


if __name__ == "__main__":
    sys.exit(main())
