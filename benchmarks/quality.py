"""How good the pictures are with nothing tuned, beside scikit-image's deconvolutions.

python -m benchmarks.quality [--data FOLDER] [--only weight levin prior microscopy plate tiles]
"""

import argparse
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline
from skimage import color, data, restoration, transform

import imgrecon
from benchmarks import levin
from benchmarks.problems import as_jpeg, picture, valid_blur
from imgrecon.metrics import correlation, isnr, psnr

# The constants of the automatic weight were fitted on other pictures.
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
CLASSICS = ("cameraman", "house", "peppers", "starfish-grey", "monarch", "airplane", "parrot")

deblur = partial(imgrecon.deblur, workers=1)


def baselines(blurred: NDArray, psf: NDArray) -> list[NDArray]:
    """scikit-image's `unsupervised_wiener` and `richardson_lucy`, at their defaults."""
    wiener = restoration.unsupervised_wiener(blurred, psf, rng=0)[0]
    return [wiener, restoration.richardson_lucy(blurred.clip(0), psf)]


def weight_case(name: str, blur: str, noise: float, quality: int | None) -> list[float]:
    """The loss against the best weight, and the ISNR of imgrecon and of the baselines."""
    psf = imgrecon.psf.load(blur)
    truth, blurred = valid_blur(PICTURES[name](), psf, noise)
    given = as_jpeg(blurred, quality) if quality else blurred
    found = deblur(given, psf)

    def gain(octave: int) -> float:
        return isnr(truth, given, deblur(given, psf, weight=found.weight * 2**octave))

    gains = {-1: gain(-1), 0: isnr(truth, given, found), 1: gain(1)}
    while (best := max(gains, key=gains.__getitem__)) in (min(gains), max(gains)) and abs(best) < 8:
        further = best + (1 if best > 0 else -1)
        gains[further] = gain(further)
    curve = CubicSpline(*zip(*sorted(gains.items()), strict=True))
    peak = curve(np.linspace(min(gains), max(gains), 200)).max()
    others = baselines(given / 255 if quality else given, psf)
    return [peak - gains[0], gains[0], *(isnr(truth, given, other) for other in others)]


def weight(folder: Path | None) -> None:
    cases = list(product(PICTURES, BLURS, NOISES))
    print(f"{len(cases)} cases a row; dB")
    print("| Input | Mean loss | Worst loss | Mean ISNR | Least ISNR | Wiener | Richardson-Lucy |")
    with ProcessPoolExecutor() as pool:
        for quality in (None, 95, 75):
            rows = pool.map(partial(weight_case, quality=quality), *zip(*cases, strict=True))
            loss, own, wiener, lucy = np.array(list(rows)).T
            figures = loss.mean(), loss.max(), own.mean(), own.min(), wiener.mean(), lucy.mean()
            _row(f"JPEG {quality}" if quality else "floats", figures)
            print("  the worst loss:", *cases[loss.argmax()])


def captures(folder: Path) -> None:
    scores = []
    for _, sharp, blurred, psf in levin.load(folder):
        runs = (deblur(blurred, psf, **s).image for s in ({"weight": 3e-4}, {}, {"prior": "tv2"}))
        images = (blurred, *baselines(blurred, psf), *runs)
        scores.append([levin.score(image, sharp, 0.75) for image in images])
    print("| | Input | Wiener | Richardson-Lucy | weight 3e-4 | automatic | automatic, tv2 |")
    _row("Levin's score", np.mean(scores, axis=0))


def prior(folder: Path) -> None:
    scores = []
    for number, name in enumerate(CLASSICS, 1):
        psf = imgrecon.psf.load(folder / "kernels" / f"levin{number}.npy")
        truth, blurred = valid_blur(picture(folder / "classic" / f"{name}.png"), psf, 0.01)
        scores.append([psnr(truth, deblur(blurred, psf, prior=kind)) for kind in ("tv", "tv2")])
    print("| | tv | tv2 |")
    _row("PSNR", np.mean(scores, axis=0))


def microscopy(folder: Path) -> None:
    names = ("data", "kernel", "actual")
    stack, psf, truth = (imgrecon.io.read(folder / f"microscopy/bars/{n}.tif").image for n in names)
    runs = (deblur(stack, psf, **s) for s in ({}, {"boundary": "periodic"}, {"noise": "gaussian"}))
    print("| | Input | no keyword | periodic | least squares |")
    _row("Correlation", [correlation(truth, image) for image in (stack, *runs)], digits=3)


def plate(folder: Path) -> None:
    photo = imgrecon.io.read(folder / "photos/plate_defocus.jpg").image
    runs = (deblur(photo, "disk:auto", linear=linear).image for linear in (False, True))
    print("| | Input | disk:auto | linear |")
    _row("Deviation of blank paper", [image[50:90, 150:400].std() for image in (photo, *runs)])


def tiles(folder: Path | None) -> None:
    print("| PSNR of tiles against the whole | everywhere | seams | frame |")
    for blur in BLURS[1::2]:
        psf = imgrecon.psf.load(blur)
        blurred = valid_blur(color.rgb2gray(data.astronaut()), psf, 0.005)[1]
        whole, tiled = (deblur(blurred, psf, tile=tile).image for tile in (0, 256))
        seams, frame = np.zeros(whole.shape, bool), np.ones(whole.shape, bool)
        seams[252:260] = seams[:, 252:260] = True
        frame[4:-4, 4:-4] = False
        _row(blur, [psnr(whole[part], tiled[part]) for part in (..., seams, frame)])


def _row(name: str, figures: object, digits: int = 2) -> None:
    print(f"| {name} |", " | ".join(f"{x:.{digits}f}" for x in np.ravel(figures)), "|", flush=True)


PARTS = {"weight": weight, "tiles": tiles}
PARTS_WITH_DATA = {"levin": captures, "prior": prior, "microscopy": microscopy, "plate": plate}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder of public pictures")
    parser.add_argument("--only", nargs="+", choices=[*PARTS, *PARTS_WITH_DATA])
    arguments = parser.parse_args()
    for name, part in (PARTS | PARTS_WITH_DATA).items():
        if arguments.only and name not in arguments.only:
            continue
        print(f"\n## {name}")
        if name in PARTS_WITH_DATA and arguments.data is None:
            print("left out: it needs --data")
        else:
            part(arguments.data)


if __name__ == "__main__":
    main()
