"""What a plug-in denoiser gains over TV: python -m benchmarks.denoiser --data FOLDER

It needs the package bm3d, which is for non-commercial use only and so is in none of our extras.
"""

import argparse
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

import imgrecon
from benchmarks import levin
from benchmarks.problems import valid_blur
from benchmarks.targets import Targets
from imgrecon.metrics import psnr

NOISE = 0.01


def denoise(image: NDArray, sigma: float) -> NDArray:
    import bm3d

    profile = bm3d.BM3DProfile()
    profile.num_threads = 1
    return bm3d.bm3d(image, sigma, profile)


def without_and_with(blurred: NDArray, psf: NDArray) -> list[NDArray]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", imgrecon.Notice)
        return [imgrecon.deblur(blurred, psf, denoiser=f, workers=1).image for f in (None, denoise)]


def simulated(scene: NDArray, psf: NDArray) -> list[float]:
    truth, blurred = valid_blur(scene, psf, NOISE)
    return [psnr(truth, image) for image in without_and_with(blurred, psf)]


def captured(capture: levin.Capture) -> list[float]:
    images = without_and_with(capture.blurred, capture.psf)
    return [levin.score(image, capture.sharp, 0.75) for image in images]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder of public pictures")
    parser.add_argument("--workers", type=int, default=None)
    arguments = parser.parse_args()
    pictures = (imgrecon.io.read(path) for path in sorted(arguments.data.glob("classic/*.png")))
    scenes = [picture.image / picture.white for picture in pictures if picture.image.ndim == 2]
    kernels = [np.load(path) for path in sorted(arguments.data.glob("kernels/levin*.npy"))]

    targets = Targets()
    with ProcessPoolExecutor(arguments.workers) as pool:
        cases = zip(*product(scenes, kernels), strict=True)
        scores = np.array(list(pool.map(simulated, *cases)))
        real = np.mean(list(pool.map(captured, levin.load(arguments.data))), axis=0)
    gains = scores[:, 1] - scores[:, 0]
    targets.add(f"TV on {len(scores)} simulated cases, dB", scores[:, 0].mean())
    targets.add("BM3D's mean gain there, dB", gains.mean(), least=0.8)
    targets.add("its least gain, dB", gains.min())
    targets.add("TV on Levin's captures, dB", real[0])
    targets.add("BM3D on Levin's captures, dB", real[1])
    return targets.finish()


if __name__ == "__main__":
    sys.exit(main())
