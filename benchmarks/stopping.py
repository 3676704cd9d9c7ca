"""How far from the minimiser the default `tol` ends: ``python -m benchmarks.stopping``."""

import sys
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np

from benchmarks.problems import valid_blur
from benchmarks.quality import BLURS, NOISES, PICTURES, deblur
from benchmarks.targets import Targets
from imgrecon import psf as psfs
from imgrecon.metrics import isnr

LONG_RUN = 600


def case(name: str, blur: str, noise: float) -> tuple[float, int]:
    """The difference in ISNR from a long run, and the steps taken."""
    psf = psfs.load(blur)
    truth, blurred = valid_blur(PICTURES[name](), psf, noise)
    stopped = deblur(blurred, psf)
    settled = deblur(blurred, psf, **stopped.keywords, tol=0, max_iter=LONG_RUN)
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
