"""Quality and speed of PSF estimation.

python -m benchmarks.blind [--data FOLDER] [--only levin shake families sharp timing]
"""

import argparse
import warnings
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.signal import fftconvolve
from skimage import data

import imgrecon
from benchmarks import levin, problems
from benchmarks.ratios import median_seconds
from imgrecon.common.units import as_fraction

PHOTOS = (
    *("astronaut", "brick", "camera", "chelsea", "coffee", "coins", "grass", "gravel"),
    *("hubble_deep_field", "immunohistochemistry", "moon", "rocket"),
)
KINDS = ("blind", "disk:auto", "motion:auto", "gaussian:auto")
RANGES = {
    "disk": {"radius": (2, 12)},
    "motion": {"length": (5, 40), "angle": (0, 180)},
    "gaussian": {"sigma": (1, 5)},
}
NOISE = 0.01
LEVIN_WEIGHT = 3e-4  # the best for the true kernels, so that the error ratio is not flattered


def photos(folder: Path | None) -> Iterator[tuple[str, NDArray]]:
    """Sharp grey pictures: scikit-image's, and those in the folder's ``classic``."""
    for name in PHOTOS:
        image = as_fraction(getattr(data, name)())
        yield name, image.mean(axis=2) if image.ndim == 3 else image
    for path in sorted(folder.glob("classic/*.png")) if folder else ():
        yield path.stem, problems.picture(path)


def photographed(scene: NDArray, psf: NDArray, rng: np.random.Generator) -> NDArray:
    """Blurred with no assumption about the boundary, and with noise."""
    blurred = fftconvolve(scene, psf, "valid")
    return (blurred + rng.normal(0, NOISE, blurred.shape)).astype(np.float32)


def shake(extent: float, rng: np.random.Generator) -> NDArray:
    """The 31×31 trail of a camera whose velocity wanders, `extent` pixels across."""
    path = np.cumsum(rng.normal(size=2) + np.cumsum(rng.normal(0, 0.15, (400, 2)), axis=0), axis=0)
    path = (path - (path.min(axis=0) + path.max(axis=0)) / 2) * extent / np.ptp(path, axis=0).max()
    rows, columns = (np.maximum(1 - np.abs(p[:, None] - np.arange(-15, 16)), 0) for p in path.T)
    return rows.T @ columns / len(path)


def scores(capture: levin.Capture) -> list[float]:
    """Of the input, of the blind result, and of the result with the true kernel."""
    known = imgrecon.deblur(capture.blurred, capture.psf, weight=LEVIN_WEIGHT).image
    blind = imgrecon.deblur(capture.blurred, "blind:size=31").image
    return [levin.score(x, capture.sharp) for x in (capture.blurred, blind, known)]


def error_ratio(blind: NDArray | float, known: NDArray | float) -> NDArray | float:
    """The squared error over that with the true kernel, from the two scores."""
    return 10 ** ((known - blind) / 10)


def captures(folder: Path | None) -> None:
    if folder is None:
        print("skipped: Levin's captures need the data folder")
        return
    rows = []
    for capture in levin.load(folder):
        rows.append(scores(capture))
        _report(capture.name, rows[-1])
    _summarise(rows)


def shaken(folder: Path | None) -> None:
    rng, rows = np.random.default_rng(0), []
    for name, scene in photos(folder):
        top, left = ((n - min(n, 350)) // 2 for n in scene.shape)
        scene, psf = scene[top : top + 350, left : left + 350], shake(rng.uniform(9, 25), rng)
        blurred = photographed(scene, psf, rng)
        known, blind = (imgrecon.deblur(blurred, given).image for given in (psf, "blind"))
        # An estimate is centred on its mass, and the score only searches five pixels around.
        shift = [round(psf.sum(axis=axis) @ np.arange(-15, 16)) for axis in (1, 0)]
        images = (*(np.roll(x, np.negative(shift), (0, 1)) for x in (blurred, blind)), known)
        rows.append([levin.score(x, scene[15:-15, 15:-15]) for x in images])
        _report(name, rows[-1])
    _summarise(rows)


def _report(name: str, row: list[float]) -> None:
    given, blind, known = row
    print(
        f"{name:22} input {given:5.2f}  blind {blind:5.2f}  true kernel {known:5.2f} dB"
        f"  error ratio {error_ratio(blind, known):5.2f}"
    )


def _summarise(rows: list[list[float]]) -> None:
    given, blind, known = np.transpose(rows)
    _report("mean", [given.mean(), blind.mean(), known.mean()])
    print(f"error ratio under 3: {np.sum(error_ratio(blind, known) < 3)} of {len(rows)}")
    # A picture in which no blur is found comes back equal but for rounding.
    print(f"worse than the input: {np.sum(blind < given - 0.01)} of {len(rows)}")


def families(folder: Path | None) -> None:
    rng = np.random.default_rng(0)
    for kind, ranges in RANGES.items():
        hits = []
        for name, scene in 2 * list(photos(folder)):
            true = {key: round(rng.uniform(*limits), 2) for key, limits in ranges.items()}
            blurred = photographed(scene, getattr(imgrecon.psf, kind)(**true), rng)
            fitted = imgrecon.deblur(blurred, f"{kind}:auto", weight=1e-3, max_iter=1).fitted
            hits.append(all(_close(key, fitted[key], value) for key, value in true.items()))
            if not hits[-1]:
                print(f"  missed on {name}: {fitted} for {true}")
        print(f"{kind}: size within 10% and angle within 3° in {sum(hits)} of {len(hits)}")


def _close(key: str, fitted: float, true: float) -> bool:
    if key == "angle":
        return abs((fitted - true + 90) % 180 - 90) <= 3
    return abs(fitted / true - 1) <= 0.1


def sharp(folder: Path | None) -> None:
    least = dict.fromkeys(KINDS, np.inf)
    for name, scene in photos(folder):
        line = f"{name:22}"
        for kind in KINDS:
            psnr = imgrecon.metrics.psnr(scene, imgrecon.deblur(scene, kind).image)
            least[kind] = min(least[kind], psnr)
            line += f"  {kind} {psnr:5.1f}"
        print(line)
    print(f"{'least PSNR in dB':22}" + "".join(f"  {k} {v:5.1f}" for k, v in least.items()))


def timing(folder: Path | None) -> None:
    from skimage.restoration import richardson_lucy

    rng = np.random.default_rng(0)
    psf = shake(21, rng).astype(np.float32)
    small = photographed(problems.camera((285, 285)), psf, rng)
    if folder is not None:
        _, _, small, psf = levin.load(folder)[0]
    scene = problems.tile(as_fraction(data.camera()), (3030, 4030)).astype(np.float32)
    large = photographed(scene, shake(21, rng).astype(np.float32), rng)
    colour = np.repeat(np.uint8(255 * large.clip(0, 1))[..., None], 3, axis=2)
    calls: dict[str, Callable[[], object]] = {
        "richardson_lucy, 255×255": lambda: richardson_lucy(small, psf),
        "estimate_psf, 255×255": lambda: imgrecon.estimate_psf(small, 31),
        "estimate_psf, 12 MP grey": lambda: imgrecon.estimate_psf(large, 31),
        "estimate_psf, 12 MP RGB": lambda: imgrecon.estimate_psf(colour, 31),
    }
    peer, own, *big = medians = median_seconds(*calls.values(), rounds=9)
    for name, value in zip(calls, medians, strict=True):
        print(f"{name:26} {1e3 * value:7.1f} ms")
    print(f"255×255 over richardson_lucy: {own / peer:.2f} (target: at most 5)")
    print(f"12 MP over 255×255: {max(big) / own:.2f} (target: at most 10)")


QUALITY = {"levin": captures, "shake": shaken, "families": families, "sharp": sharp}
PARTS = QUALITY | {"timing": timing}


def run(folder: Path | None, parts: Iterable[str] = QUALITY) -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", imgrecon.Notice)
        for part in parts:
            print(f"# {part}")
            PARTS[part](folder)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="a folder with levin/ and classic/")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    arguments = parser.parse_args()
    if arguments.data is not None and not arguments.data.is_dir():
        parser.error(f"{arguments.data} is not a folder")
    run(arguments.data, arguments.only)


if __name__ == "__main__":
    main()
