"""Stacks and stars: haze, speed beside scikit-image's Richardson-Lucy, and photometry.

python -m benchmarks.science --data FOLDER [--only bars nucleus stars]
"""

import argparse
import sys
import warnings
from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from skimage.restoration import richardson_lucy

import imgrecon
from benchmarks.ratios import median_seconds
from benchmarks.targets import Targets
from imgrecon.metrics import correlation

NUCLEUS, SPACING = "widefield:na=1.45,wavelength=0.461,index=1.512", (0.3, 0.13, 0.13)
STAR_PSFS = ("gaussian:sigma=1.5", "gaussian:sigma=2.5", "moffat:fwhm=4,beta=2.5")
_PLACES = np.ix_(*[np.arange(30, 490, 45)] * 2)


def timed(*calls: Callable[[], object], rounds: int) -> tuple[list, list[float]]:
    """What each call gives, and its median time."""
    results: dict[int, object] = {}
    keeping = [lambda n=n, call=call: results.update({n: call()}) for n, call in enumerate(calls)]
    seconds = median_seconds(*keeping, rounds=rounds, warm=False)
    return list(results.values()), list(seconds)


def bars(folder: Path, targets: Targets) -> None:
    names = ("data", "kernel", "actual")
    stack, psf, truth = (imgrecon.io.read(folder / f"microscopy/bars/{n}.tif").image for n in names)
    lucy = partial(imgrecon.deblur, stack, psf, method="richardson-lucy")
    lucy()
    peer = partial(richardson_lucy, stack, psf / psf.sum(), clip=False)
    (own, other), seconds = timed(lucy, peer, rounds=3)
    targets.add(
        "bars, Richardson-Lucy, correlation", correlation(truth, own), least=0.72, known=0.715
    )
    targets.add("bars, its steps", own.iterations)
    targets.add("bars, scikit-image's, correlation", correlation(truth, other))
    targets.add("bars, time over scikit-image's", seconds[0] / seconds[1], most=1)


def haze(stack: NDArray) -> float:
    """Above and below the nucleus, over within it; both less the first percentile."""
    column = (stack - np.percentile(stack, 1))[:, 90:140, 35:65]
    return column[[0, 1, -2, -1]].mean() / column[17:23].mean()


def nucleus(folder: Path, targets: Targets) -> None:
    stack = imgrecon.io.read(folder / "microscopy/nucleus.tif").image
    large = np.float32(imgrecon.psf.load(f"{NUCLEUS},size=79x179x179", SPACING))
    goals = {"fbf": 0.6, "richardson-lucy": 0.3}
    calls = [partial(imgrecon.deblur, spacing=SPACING, method=method) for method in goals]
    for call in calls:
        call(stack[:6, :40, :40], NUCLEUS, max_iter=6)
    peer = partial(richardson_lucy, np.float32(stack), large, clip=False)
    results, seconds = timed(*(partial(call, stack, NUCLEUS) for call in calls), peer, rounds=1)
    targets.add("nucleus, input, haze", haze(stack))
    targets.add("nucleus, scikit-image's, seconds", seconds[-1])
    for (method, most), result, own in zip(goals.items(), results, seconds, strict=False):
        targets.add(f"nucleus, {method}, haze", haze(result.image), most=0.1)
        targets.add(f"nucleus, {method}, steps", result.iterations)
        targets.add(f"nucleus, {method}, time over scikit-image's", own / seconds[-1], most=most)


def stars(folder: Path, targets: Targets) -> None:
    """At random places within their pixels. The flux is that in a square, less the sky around."""
    rng, ratios = np.random.default_rng(5), np.resize([10, 20, 10, 100], (11, 11))
    kept, darkest = [], []
    for text, sky in product(STAR_PSFS, (30, 300, 3000)):
        psf, truth = imgrecon.psf.load(text), np.zeros((512, 512))
        flux, (down, right) = ratios * sky**0.5 / np.linalg.norm(psf), rng.random((2, 11, 11))
        for y, x in product((0, 1), repeat=2):
            truth[_PLACES[0] + y, _PLACES[1] + x] = flux * abs(1 - y - down) * abs(1 - x - right)
        counts = np.float32(rng.poisson(imgrecon.blur(truth, psf) + sky))
        image = np.float64(imgrecon.deblur(counts, psf))
        inner, outer = (n * n * ndimage.uniform_filter(image, n)[_PLACES] for n in (13, 31))
        kept.append((inner - (outer - inner) * 13**2 / (31**2 - 13**2)) / flux)
        darkest.append((sky - image.min()) / sky**0.5)
    for ratio in np.unique(ratios):
        means = np.array(kept)[:, ratios == ratio].mean(axis=1)
        what = f"stars at a signal-to-noise ratio of {ratio}, flux"
        targets.add(f"{what} in the mean", means.mean(), least=0.95, most=1.05)
        targets.add(f"{what} in the worst field", means[np.abs(means - 1).argmax()])
    targets.add("darkest pixel under the sky, in its deviations", max(darkest), most=0.5)


PARTS = {"bars": bars, "nucleus": nucleus, "stars": stars}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder of public pictures")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    arguments, targets = parser.parse_args(), Targets()
    warnings.simplefilter("ignore", imgrecon.Notice)
    for name in arguments.only:
        PARTS[name](arguments.data, targets)
    return targets.finish()


if __name__ == "__main__":
    sys.exit(main())
