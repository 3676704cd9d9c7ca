"""A blur that varies, against single PSFs and the exact operator: python -m benchmarks.varying"""

import argparse
import sys
import warnings
from functools import partial

import numpy as np
from numpy.typing import NDArray
from skimage import data

import imgrecon
from benchmarks.ratios import median_seconds
from benchmarks.targets import Targets
from imgrecon.metrics import psnr
from imgrecon.model.varying import VaryingConvolution
from imgrecon.pipeline.varying import exact_blur
from imgrecon.psf import Grid, gaussian
from imgrecon.splitting import Linear

SIGMAS = np.linspace(0.8, 4, 9)
NOISE = 0.003


def with_exact_operator(blurred: NDArray, grid: Grid, weight: float) -> NDArray:
    space = (1, *blurred.shape)
    blur = VaryingConvolution(exact_blur(grid, space), space, space, "reflect")
    operator = Linear(
        lambda x: blur(x[None, None])[0, 0], lambda y: blur.adjoint(y[None, None])[0, 0]
    )
    return imgrecon.reconstruct(operator, blurred, blurred.shape, weight=weight, max_iter=300).image


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--no-timing", action="store_true")
    timing = not parser.parse_args().no_timing
    warnings.simplefilter("ignore", imgrecon.Notice)
    targets, truth = Targets(), (data.astronaut() @ [0.2125, 0.7154, 0.0721] / 255).astype("f4")
    grid = Grid([[gaussian(sigma) for sigma in row] for row in SIGMAS.reshape(3, 3)])
    blurred = imgrecon.blur(truth, grid, noise_level=NOISE, seed=0)

    result = imgrecon.deblur(blurred, grid)
    own = psnr(truth, result)
    single = max(psnr(truth, imgrecon.deblur(blurred, gaussian(sigma))) for sigma in SIGMAS)
    exact = max(
        psnr(truth, with_exact_operator(blurred, grid, factor * result.weight))
        for factor in (0.25, 0.5, 1)
    )
    targets.add("the input, dB", psnr(truth, blurred))
    targets.add("the grid, dB", own)
    targets.add("over the best single PSF, dB", own - single, least=2)
    targets.add(
        "under the exact operator at its best weight, dB", exact - own, most=0.5, known=0.55
    )
    if timing:
        calls = (partial(imgrecon.deblur, blurred, psf) for psf in (grid, grid.kernels[1, 1]))
        varying, constant = median_seconds(*calls, rounds=9)
        targets.add("time over that of a single PSF", varying / constant, most=8)
    return targets.finish()


if __name__ == "__main__":
    sys.exit(main())
