"""The simulated deblurring problems that the benchmarks share."""

from dataclasses import dataclass, replace
from functools import cache
from io import BytesIO
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from imgrecon import blur
from imgrecon import psf as psfs
from imgrecon.common.units import saturate

SIDE = 256


@dataclass(frozen=True)
class Problem:
    """Minimise ½‖psf ∗ x − blurred‖² + weight·TV(x). The arrays are float32, near [0, 1]."""

    truth: NDArray
    blurred: NDArray
    psf: NDArray
    weight: float

    def tiled(self, shape: tuple[int, int]) -> "Problem":
        """Copies side by side. With a periodic boundary the minimiser repeats in the same way."""
        return replace(self, truth=tile(self.truth, shape), blurred=tile(self.blurred, shape))


@dataclass(frozen=True)
class Plan:
    """A blur, the standard deviation of the noise, and a weight that suits them."""

    psf: str
    noise: float
    weight: float

    def problem(self, truth: NDArray | None = None, boundary: str = "periodic") -> Problem:
        """This job on `truth`, by default the camera man; `boundary` may also be "reflect"."""
        from scipy import ndimage

        truth = camera() if truth is None else truth
        kernel = psfs.load(self.psf)
        mode = {"periodic": "wrap", "reflect": "reflect"}[boundary]
        blurred = ndimage.convolve(truth, kernel, mode=mode)
        blurred += np.random.default_rng(0).normal(0, self.noise, truth.shape)
        single = [array.astype(np.float32) for array in (truth, blurred, kernel)]
        return Problem(single[0], single[1], single[2], self.weight)


JOBS = {
    "paper": Plan("gaussian:sigma=4,size=9", noise=1e-3, weight=1.2e-5),
    "motion": Plan("motion:length=21,angle=30", noise=1e-2, weight=6e-4),
}


@cache
def _camera() -> NDArray:
    from skimage import data

    return data.camera().reshape(SIDE, 2, SIDE, 2).mean(axis=(1, 3)) / 255


def camera(shape: tuple[int, int] = (SIDE, SIDE)) -> NDArray:
    """scikit-image's camera man averaged to 256×256, then repeated or cut to `shape`."""
    return tile(_camera(), shape)


def picture(path: str | Path) -> NDArray:
    """One of the user's pictures in grey, to serve as a truth."""
    from imgrecon.io import read

    file = read(path)
    image = file.image.astype(np.float64) / file.white
    if file.channel_axis is not None:
        image = image.mean(axis=file.channel_axis)
    if image.ndim != 2:
        raise ValueError(f"{path} has the axes {file.axes}; give a single 2-D picture")
    # The jobs' noise and weights are meant for values up to 1.
    return image / max(image.max(), 1)


def photo(height: int = 3000, width: int = 4000) -> tuple[NDArray, NDArray]:
    """Colour photos side by side, out of focus, with 0.5% noise, in 8 bits; after their truth."""
    from skimage import data

    pieces = [getattr(data, name)()[:300] for name in ("astronaut", "coffee", "chelsea", "rocket")]
    strip = np.hstack(pieces)
    rows = [np.roll(strip, 700 * row, axis=1) for row in range(height // 300 + 1)]
    scene = np.pad(np.vstack(rows), [(0, 0), (0, width), (0, 0)], "symmetric")
    truth = scene[:height, :width]
    return truth, blur(truth, "disk:radius=6", noise_level=0.005, seed=0)


def portraits() -> tuple[NDArray, NDArray]:
    """`astronaut` 6×8 times, with its clipped and black pixels, under a Gaussian; as `photo`."""
    from skimage import data

    truth = np.tile(data.astronaut(), (6, 8, 1))
    return truth, blur(truth, "gaussian:sigma=2,size=13", noise_level=0.005, seed=0)


def valid_blur(scene: NDArray, psf: NDArray, noise: float) -> tuple[NDArray, NDArray]:
    """The truth and the picture of a camera that sees part of `scene`; the PSF is odd-sized."""
    from scipy.signal import fftconvolve

    blurred = fftconvolve(scene, psf, "valid")
    frame = (slice(k // 2, k // 2 + n) for k, n in zip(psf.shape, blurred.shape, strict=True))
    return scene[tuple(frame)], blurred + np.random.default_rng(0).normal(0, noise, blurred.shape)


def as_jpeg(image: NDArray, quality: int) -> NDArray:
    """A picture in [0, 1] as 8 bits, after a trip through a JPEG file."""
    from PIL import Image

    file = BytesIO()
    Image.fromarray(saturate(255 * image, np.uint8)).save(file, "JPEG", quality=quality)
    return np.asarray(Image.open(file))


def tile(image: NDArray, shape: tuple[int, ...]) -> NDArray:
    """`image` repeated or cut to `shape`."""
    missing = [(0, max(side - have, 0)) for side, have in zip(shape, image.shape, strict=True)]
    return np.ascontiguousarray(np.pad(image, missing, mode="wrap")[: shape[0], : shape[1]])
