"""Pictures for blind deblurring, simulated and public, and how the results are scored."""

import math
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from PIL import Image
from scipy import ndimage, signal
from skimage import data

from benchmarks import problems
from imgrecon.common.units import as_fraction

PHOTOS = (
    *("astronaut", "brick", "camera", "chelsea", "coffee", "coins", "grass", "gravel"),
    *("hubble_deep_field", "immunohistochemistry", "moon", "rocket"),
)
NOISE = 0.01
LAI_BORDER = 50


class Case(NamedTuple):
    name: str
    blurred: NDArray
    sharp: NDArray
    """The part of the scene that `blurred` shows."""
    psf: NDArray


def photos(folder: Path | None) -> Iterator[tuple[str, NDArray]]:
    """Sharp grey pictures: scikit-image's, and those in the folder's ``classic``."""
    for name in PHOTOS:
        image = as_fraction(getattr(data, name)())
        yield name, image.mean(axis=2) if image.ndim == 3 else image
    for path in sorted(folder.glob("classic/*.png")) if folder else ():
        yield path.stem, problems.picture(path)


def photographed(scene: NDArray, psf: NDArray, rng: np.random.Generator) -> NDArray:
    """Blurred with no assumption about the boundary, and with noise."""
    blurred = signal.fftconvolve(scene, psf if scene.ndim == 2 else psf[..., None], "valid", (0, 1))
    return (blurred + rng.normal(0, NOISE, blurred.shape)).astype(np.float32)


def shake(extent: float, rng: np.random.Generator, side: int = 31) -> NDArray:
    """The trail of a camera whose velocity wanders, `extent` pixels across."""
    path = np.cumsum(rng.normal(size=2) + np.cumsum(rng.normal(0, 0.15, (400, 2)), axis=0), axis=0)
    path = (path - (path.min(axis=0) + path.max(axis=0)) / 2) * extent / np.ptp(path, axis=0).max()
    places = np.arange(side) - side // 2
    rows, columns = (np.maximum(1 - np.abs(p[:, None] - places), 0) for p in path.T)
    return rows.T @ columns / len(path)


def in_eight_bits(name: str, scene: NDArray, psf: NDArray) -> Case:
    """A case as in Lai, Huang, Hu, Ahuja and Yang (CVPR 2016), from an 8-bit scene."""
    blurred = photographed(scene / 255, psf, np.random.default_rng(0))
    (top, left), (height, width) = np.array(psf.shape) // 2, blurred.shape[:2]
    seen = scene[top : top + height, left : left + width]
    return Case(name, np.round(255 * blurred.clip(0, 1)).astype(np.uint8), seen, psf)


def sharp_photos(folder: Path) -> Iterator[tuple[str, NDArray]]:
    for path in _files(folder, "lai/sharp/*.png") + _files(folder, "kodak/*.png"):
        yield path.stem, _read(path)


def lai_photos(folder: Path) -> Iterator[tuple[str, NDArray, NDArray | None]]:
    """Really blurred ones, some with a published estimate of the kernel."""
    for path in _files(folder, "lai/real/*.jpg"):
        kernel = path.with_suffix(".psf.png")
        yield path.stem, _read(path), _read(kernel).mean(axis=2) if kernel.exists() else None


def lai_names(folder: Path, with_peer: bool) -> list[str]:
    """SCENE_KERNEL for the pairs that have an estimate by Xu and Jia, or for the other pairs."""
    peers = {path.stem for path in _files(folder, "lai/xu-jia/*.npy")}
    pairs = product(_files(folder, "lai/sharp/*.png"), _files(folder, "lai/kernels/*.npy"))
    names = (f"{scene.stem}_{kernel.stem}" for scene, kernel in pairs)
    return [name for name in names if (name in peers) == with_peer]


def lai_case(folder: Path, name: str) -> Case:
    scene, _, kernel = name.rpartition("_")
    psf = np.load(folder / f"lai/kernels/{kernel}.npy").astype(float)
    return in_eight_bits(name, _read(folder / f"lai/sharp/{scene}.png"), psf / psf.sum())


def real_photos(folder: Path) -> Iterator[tuple[str, NDArray, NDArray]]:
    """Each with the kernel of Pan, Sun, Pfister and Yang (CVPR 2016)."""
    for path in _files(folder, "shaken/*.psf.npy"):
        name = path.name.partition(".")[0]
        yield name, _read(_files(folder, f"shaken/{name}.???")[0]), np.load(path)


def shifted_psnr(image: NDArray, sharp: NDArray, border: int = LAI_BORDER) -> float:
    """Of 8-bit pictures without the border, at the best shift within it, in half pixels."""
    image, truth = np.atleast_3d(image) / 255, np.atleast_3d(sharp) / 255
    truth = truth[border:-border, border:-border]
    height, width = truth.shape[:2]
    sums = np.pad(np.square(image).sum(axis=2).cumsum(axis=0).cumsum(axis=1), ((1, 0), (1, 0)))
    sums = sums[height:] - sums[:-height]
    overlaps = signal.fftconvolve(image, truth[::-1, ::-1], "valid", (0, 1)).sum(axis=2)
    errors = sums[:, width:] - sums[:, :-width] - 2 * overlaps
    best = np.unravel_index(errors.argmin(), errors.shape)
    least = math.inf
    for row, column in product(*({max(i - 0.5, 0), i, min(i + 0.5, 2 * border)} for i in best)):
        corners = product(*({math.floor(i), math.ceil(i)} for i in (row, column)))
        parts = [image[y : y + height, x : x + width] for y, x in corners]
        least = min(least, np.square(sum(parts) / len(parts) - truth).mean())
    return -10 * math.log10(least) if least else math.inf


def resemblance(psf: NDArray, published: NDArray) -> tuple[float, float]:
    """The cosine of the smoothed kernels at their best shift, and the ratio of their rms radii."""
    one, other = (ndimage.gaussian_filter(np.pad(k, 3).astype(float), 1) for k in (psf, published))
    cosine = signal.correlate(one, other).max() / (np.linalg.norm(one) * np.linalg.norm(other))
    return float(cosine), _rms_radius(psf) / _rms_radius(published)


def is_found(psf: NDArray, published: NDArray) -> bool:
    cosine, ratio = resemblance(psf, published)
    return cosine >= 0.7 and 0.6 <= ratio <= 1.6


def _rms_radius(psf: NDArray) -> float:
    places = np.indices(psf.shape).reshape(2, -1)
    return math.sqrt(np.trace(np.cov(places, aweights=psf.ravel(), ddof=0)))


def _files(folder: Path, pattern: str) -> list[Path]:
    if paths := sorted(folder.glob(pattern)):
        return paths
    raise ValueError(f"{folder} holds no {pattern}")


def _read(path: Path) -> NDArray:
    with Image.open(path) as picture:
        return np.asarray(picture.convert("RGB"))
