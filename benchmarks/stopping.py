"""How far from the minimiser the default `tol` ends: ``python -m benchmarks.stopping``."""

from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np

from benchmarks.problems import valid_blur
from benchmarks.quality import BLURS, NOISES, PICTURES, deblur
from imgrecon import psf as psfs
from imgrecon.metrics import isnr

LONG_RUN = 2000


def case(name: str, blur: str, noise: float) -> tuple[float, int]:
    """The difference in ISNR from a long run, and the steps taken."""
    psf = psfs.load(blur)
    truth, blurred = valid_blur(PICTURES[name](), psf, noise)
    stopped = deblur(blurred, psf)
    settled = deblur(blurred, psf, weight=stopped.weight, tol=0, max_iter=LONG_RUN)
    return abs(isnr(truth, settled, stopped)), stopped.iterations


def main() -> None:
    cases = list(product(PICTURES, BLURS, NOISES))
    with ProcessPoolExecutor() as pool:
        gaps, steps = np.array(list(pool.map(case, *zip(*cases, strict=True)))).T
    print(f"within 0.05 dB: {np.sum(gaps <= 0.05)} of {len(cases)}")
    print(f"the furthest: {gaps.max():.3f} dB,", *cases[gaps.argmax()])
    print(f"steps: median {np.median(steps):.0f}, from {steps.min():.0f} to {steps.max():.0f}")


if __name__ == "__main__":
    main()
