"""What `prior="learned"` gains over the default, on pictures that it was not trained on.

python -m benchmarks.learned --data FOLDER [--only classic levin colour simulated]
"""

import argparse
import sys
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

import imgrecon
from benchmarks import levin
from benchmarks.problems import picture, valid_blur
from benchmarks.quality import CLASSICS
from benchmarks.targets import Targets
from imgrecon.common.units import saturate
from imgrecon.metrics import psnr
from training.parallel import for_each
from training.simulator import Photos, Simulator

DAYLIGHT = ("manmade", "natural", "people")
NOISES = (0.004, 0.01, 0.025)
SEEDS = range(1_000_000, 1_000_300)


def both(blurred: NDArray, psf: NDArray, **keywords: object) -> list[NDArray]:
    """With the default prior, and with the learned one."""
    solve = partial(imgrecon.deblur, blurred, psf, workers=1)
    return [solve(**keywords | {"prior": prior}).image for prior in ("auto", "learned")]


def shake(folder: Path, number: int) -> NDArray:
    return imgrecon.psf.load(folder / "kernels" / f"levin{number}.npy")


def classic_case(folder: Path, case: tuple[str, int]) -> list[float]:
    psf = shake(folder, case[1])
    truth, blurred = valid_blur(picture(folder / "classic" / f"{case[0]}.png"), psf, 0.01)
    return [psnr(truth, image) for image in both(blurred, psf)]


def classic(folder: Path, targets: Targets) -> None:
    cases = list(product(CLASSICS, range(1, 9)))
    tv, learned = np.mean(for_each(partial(classic_case, folder), cases, "classic", None), axis=0)
    targets.add("classic pictures, TV, dB", tv)
    targets.add("classic pictures, learned, dB", learned, least=31.35, known=31.05)


def captures(folder: Path, targets: Targets) -> None:
    scores = [
        [levin.score(image, sharp, 0.75) for image in both(blurred, psf)]
        for _, sharp, blurred, psf in levin.load(folder)
    ]
    tv, learned = np.mean(scores, axis=0)
    targets.add("Levin's captures, TV, dB", tv)
    targets.add("Levin's captures, learned, dB", learned, least=34.6, known=34.2)


def colour_case(folder: Path, case: tuple[int, Path, int]) -> float:
    """Each scene gets each kind of blur, and each of those each level of noise in turn."""
    number, path, kind = case
    texts = "disk:radius=4", "gaussian:sigma=1.6"
    psf = imgrecon.psf.load(texts[kind - 1]) if kind else shake(folder, number % 8 + 1)
    planes = np.moveaxis(imgrecon.io.read(path).image[..., :3] / 255, -1, 0)
    truth, clean = map(
        np.dstack, zip(*(valid_blur(plane, psf, 0) for plane in planes), strict=True)
    )
    noisy = np.random.default_rng(number).normal(clean, NOISES[(number + kind) % len(NOISES)])
    tv, learned = (psnr(truth, image / 255) for image in both(saturate(255 * noisy, np.uint8), psf))
    return learned - tv


def colour(folder: Path, targets: Targets) -> None:
    paths = sorted(path for name in DAYLIGHT for path in folder.glob(f"lai/sharp/{name}_*.png"))
    cases = [(number, path, kind) for number, path in enumerate(paths) for kind in range(3)]
    gains = for_each(partial(colour_case, folder), cases, "colour", None)
    targets.add(
        f"{len(paths)} daylight scenes in colour, gain, dB", np.mean(gains), least=1.6, known=1.42
    )


def simulated_case(simulator: Simulator, seed: int) -> float:
    case = simulator(seed)
    tv, learned = map(case.score, both(case.image, case.psf, **case.keywords))
    return learned - tv


def simulated(folder: Path, targets: Targets) -> None:
    judge = partial(simulated_case, Simulator(Photos.held_out(folder), ["grey"]))
    gains = np.array(for_each(judge, SEEDS, "simulated", None))
    targets.add(f"{len(SEEDS)} grey cases of all kinds, gain, dB", gains.mean())
    targets.add("% of those that lose over 0.3 dB", 100 * np.mean(gains < -0.3), most=3, known=15)


PARTS = {"classic": classic, "levin": captures, "colour": colour, "simulated": simulated}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder of public pictures")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    arguments, targets = parser.parse_args(), Targets()
    for name in arguments.only:
        PARTS[name](arguments.data, targets)
    return targets.finish()


if __name__ == "__main__":
    sys.exit(main())
