"""How good the pictures are with nothing tuned, beside scikit-image's deconvolutions.

python -m benchmarks.quality [--data FOLDER] [--only levin prior microscopy plate text tiles]
"""

import argparse
import re
import shutil
import subprocess
import sys
import warnings
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from numpy.typing import NDArray
from skimage import color, data, restoration

import imgrecon
from benchmarks import levin
from benchmarks.problems import picture, valid_blur
from benchmarks.targets import Targets
from imgrecon.metrics import correlation, psnr

CLASSICS = ("cameraman", "house", "peppers", "starfish-grey", "monarch", "airplane", "parrot")
# Each photo's PSF, the words that should be read, and the fewest that still pass.
TEXTS = {
    "text_defocus": ("disk:radius=9.5", 20, 11),
    "plate_defocus": ("disk:radius=25.8", 10, 5),
    "text_motion": ("motion:length=31,angle=94", 6, 4),
}

deblur = partial(imgrecon.deblur, workers=1)


def captures(folder: Path, targets: Targets) -> None:
    scores = []
    for _, sharp, blurred, psf in levin.load(folder):
        wiener = restoration.unsupervised_wiener(blurred, psf, rng=0)[0]
        lucy = restoration.richardson_lucy(blurred.clip(0), psf)
        runs = (deblur(blurred, psf, **s).image for s in ({"weight": 3e-4}, {}, {"prior": "tv2"}))
        scores.append([levin.score(each, sharp, 0.75) for each in (blurred, wiener, lucy, *runs)])
    goals = {"input": None, "Wiener": None, "Richardson-Lucy": None, "weight 3e-4": 34.15}
    goals |= {"no keyword": 34.05, "tv2": 34.2}
    for (name, least), score in zip(goals.items(), np.mean(scores, axis=0), strict=True):
        targets.add(f"Levin's captures, {name}, dB", score, least=least)


def prior(folder: Path, targets: Targets) -> None:
    for kind, least in (("tv", 30.0), ("tv2", 30.35)):
        scores = []
        for number, name in enumerate(CLASSICS, 1):
            psf = imgrecon.psf.load(folder / "kernels" / f"levin{number}.npy")
            truth, blurred = valid_blur(picture(folder / "classic" / f"{name}.png"), psf, 0.01)
            scores.append(psnr(truth, deblur(blurred, psf, prior=kind)))
        targets.add(f"classic pictures, {kind}, dB", np.mean(scores), least=least)


def microscopy(folder: Path, targets: Targets) -> None:
    names = ("data", "kernel", "actual")
    stack, psf, truth = (imgrecon.io.read(folder / f"microscopy/bars/{n}.tif").image for n in names)
    targets.add("bars, input, correlation", correlation(truth, stack))
    for keywords, least in (
        ({}, 0.7),
        ({"boundary": "periodic"}, 0.7),
        ({"noise": "gaussian"}, 0.65),
    ):
        found = correlation(truth, deblur(stack, psf, **keywords))
        targets.add(f"bars, {keywords or 'no keyword'}, correlation", found, least=least)


def plate(folder: Path, targets: Targets) -> None:
    photo, blank = (
        imgrecon.io.read(folder / "photos/plate_defocus.jpg").image,
        np.s_[50:90, 150:400],
    )
    targets.add("blank paper, input, deviation", photo[blank].std())
    for linear in (False, True):
        restored = deblur(photo, "disk:auto", linear=linear).image
        targets.add(f"blank paper, {linear=}, deviation", restored[blank].std(), most=11)


def text(folder: Path, targets: Targets) -> None:
    if shutil.which("tesseract") is None:
        print("text is left out: it needs the program tesseract")
        return
    for name, (psf, least, known) in TEXTS.items():
        words = words_in(deblur(imgrecon.io.read(folder / f"photos/{name}.jpg").image, psf).image)
        targets.add(f"{name}, words that OCR reads", words, least=least, known=known)


def words_in(image: NDArray) -> int:
    """How many of three letters or more Tesseract reads with a confidence of 60% or more."""
    with TemporaryDirectory() as folder:
        imgrecon.io.write(file := Path(folder) / "page.png", image)
        command = ["tesseract", str(file), "-", "--psm", "6", "tsv"]
        table = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    rows = (line.split("\t") for line in table.splitlines()[1:])
    return sum(float(row[10]) >= 60 and bool(re.search("[A-Za-z]{3}", row[11])) for row in rows)


def tiles(folder: Path | None, targets: Targets) -> None:
    for blur in ("gaussian:sigma=3", "disk:radius=5", "motion:length=25,angle=15"):
        psf = imgrecon.psf.load(blur)
        blurred = valid_blur(color.rgb2gray(data.astronaut()), psf, 0.005)[1]
        whole, tiled = (deblur(blurred, psf, tile=tile).image for tile in (0, 256))
        seams, frame = np.zeros(whole.shape, bool), np.ones(whole.shape, bool)
        seams[252:260] = seams[:, 252:260] = True
        frame[4:-4, 4:-4] = False
        for where, part in (("everywhere", ...), ("seams", seams), ("frame", frame)):
            agreement = psnr(whole[part], tiled[part])
            targets.add(
                f"tiles against the whole, {blur}, {where}, dB", agreement, least=50, known=39
            )


PARTS = {"tiles": tiles}
PARTS_WITH_DATA = {
    "levin": captures,
    "prior": prior,
    "microscopy": microscopy,
    "plate": plate,
    "text": text,
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder of public pictures")
    parser.add_argument("--only", nargs="+", choices=[*PARTS, *PARTS_WITH_DATA])
    arguments = parser.parse_args()
    if arguments.data is None and set(arguments.only or ()) - set(PARTS):
        parser.error("these parts need --data")
    warnings.simplefilter("ignore", imgrecon.Notice)
    targets = Targets()
    for name in arguments.only or [*PARTS, *PARTS_WITH_DATA]:
        if name in PARTS_WITH_DATA and arguments.data is None:
            print(f"{name} is left out: it needs --data")
        else:
            (PARTS | PARTS_WITH_DATA)[name](arguments.data, targets)
    return targets.finish()


if __name__ == "__main__":
    sys.exit(main())
