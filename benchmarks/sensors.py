"""Inputs as real sensors and guessed PSFs give them, with nothing tuned.

python -m benchmarks.sensors [--only KIND ...] [--side PIXELS]

Each kind takes a sharp picture in [0, 1]. It gives the ISNR in dB, and what that is held against:
the best weight, or the same picture without the trouble.
"""

import argparse
import sys
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy import ndimage
from skimage import color, data

import imgrecon
from benchmarks.problems import as_jpeg
from benchmarks.targets import Targets
from imgrecon.common.units import to_linear, to_srgb
from imgrecon.metrics import isnr

# The estimator was fitted on other pictures.
PICTURES: dict[str, Callable[[], NDArray]] = {
    "coffee": lambda: color.rgb2gray(data.coffee())[60:, 180:],
    "rocket": lambda: color.rgb2gray(data.rocket())[170:, 200:],
    "stain": lambda: color.rgb2gray(data.immunohistochemistry())[::2, ::2],
    "motorcycle": lambda: color.rgb2gray(data.stereo_motorcycle()[0])[150:, 250:],
    "gravel": lambda: data.gravel() / 255,
}
SOFT = "gaussian:sigma=1.8"

deblur = partial(imgrecon.deblur, workers=1)


class Score(NamedTuple):
    gain: float
    reference: float
    allowed: float
    """How far the gain may lie under the reference."""

    @property
    def margin(self) -> float:
        """Negative on a miss. No picture may come out worse than it went in."""
        return self.gain - max(self.reference - self.allowed, 0)


def photons(scene: NDArray, rng: Generator, psf: Any = SOFT) -> NDArray:
    return rng.poisson(imgrecon.blur(scene, psf).clip(0)).astype(np.uint16)


def gain_in(part: Any, truth: NDArray, given: NDArray, restored: Any) -> float:
    return isnr(*(np.asarray(image, float)[part] for image in (truth, given, restored)))


def against_best_weight(truth: NDArray, given: NDArray, psf: Any, **keywords: Any) -> Score:
    found = deblur(given, psf, **keywords)
    gains = {0: isnr(truth, given, found)}
    while not min(gains) < (best := max(gains, key=gains.__getitem__)) < max(gains):
        if abs(best) > 6:
            break
        step = best + 1 if best == max(gains) else best - 1
        gains[step] = isnr(truth, given, deblur(given, psf, **found.keywords, strength=2.5**step))
    return Score(gains[0], max(gains.values()), 1.0)


def against_unspoilt(part: NDArray, truth: NDArray, spoilt: NDArray, unspoilt: NDArray) -> Score:
    gains = (gain_in(part, truth, given, deblur(given, SOFT)) for given in (spoilt, unspoilt))
    return Score(*gains, 0.7)


def wrong_psf(true: str, guess: str, scene: NDArray, rng: Generator) -> Score:
    given = imgrecon.blur(scene, true) + rng.normal(0, 0.003, scene.shape)
    return against_best_weight(scene, given, guess)


def wide_psf_in_a_volume(scene: NDArray, rng: Generator) -> Score:
    cells = np.exp(6 * ndimage.gaussian_filter(rng.normal(size=(20, 40, 40)), 1.2))
    truth = 3000 * cells * (0.5 + scene[:40, :40])
    given = rng.poisson(imgrecon.blur(truth, "gaussian:sigma=2x1.3x1.3")).astype(np.float32)
    return against_best_weight(truth, given, "gaussian:sigma=2.3x1.5x1.5")


def enlarged_noise(scene: NDArray, rng: Generator) -> Score:
    noise = ndimage.zoom(rng.normal(0, 0.01, scene.shape), 2)[: len(scene), : scene.shape[1]]
    return against_best_weight(scene, imgrecon.blur(scene, SOFT) + noise, SOFT)


def denoised_in_the_camera(scene: NDArray, rng: Generator) -> Score:
    psf = ndimage.gaussian_filter(np.pad(imgrecon.psf.load("disk:radius=3"), 3), 0.8)
    noise = ndimage.gaussian_filter(rng.normal(0, 0.02, scene.shape), 0.8)
    return against_best_weight(scene, imgrecon.blur(scene, psf) + noise, psf)


def jpeg_in_linear_light(scene: NDArray, rng: Generator) -> Score:
    stored = to_srgb(imgrecon.blur(to_linear(scene), "disk:radius=4"))
    given = as_jpeg(stored + rng.normal(0, 0.005, scene.shape), 85)
    return against_best_weight(255 * scene, given, "disk:radius=4", linear=True)


def against_each_alone(truth: NDArray, given: NDArray, **keywords: Any) -> Score:
    """The worst of the planes along the first axis."""
    together = deblur(given, SOFT, **keywords).image
    keywords.pop("channel_axis", None)
    scores = [
        Score(isnr(sharp, plane, part), isnr(sharp, plane, deblur(plane, SOFT, **keywords)), 0.5)
        for sharp, plane, part in zip(truth, given, together, strict=True)
    ]
    return min(scores, key=lambda score: score.margin)


def two_dyes(scene: NDArray, rng: Generator) -> Score:
    truth = np.stack([9000 * scene + 10, 120 * scene[::-1].T + 10])
    return against_each_alone(truth, photons(truth, rng), channel_axis=0)


def bleaching(scene: NDArray, rng: Generator, **keywords: Any) -> Score:
    truth = np.geomspace(8000, 150, 4)[:, None, None] * scene + 20
    return against_each_alone(truth, photons(truth, rng), **keywords)


def with_lamps(scene: NDArray, rng: Generator, light: float) -> tuple[NDArray, NDArray]:
    """The scene with four lamps, and where it is far from them."""
    lamps = np.zeros(scene.shape, bool)
    lamps[tuple(rng.integers(12, len(scene) - 12, (2, 4)))] = True
    lit = np.where(ndimage.binary_dilation(lamps, iterations=2), light, scene)
    return lit, ndimage.distance_transform_edt(~lamps) > 16


def clipped_at_14_bits(scene: NDArray, rng: Generator) -> Score:
    truth = 6000 * scene + 300
    lit, far = with_lamps(truth, rng, 1e5)
    return against_unspoilt(far, truth, photons(lit, rng).clip(0, 16383), photons(truth, rng))


def lamps_after_jpeg(scene: NDArray, rng: Generator) -> Score:
    dim = 0.35 * to_linear(scene)
    lit, far = with_lamps(dim, rng, 12)
    noise, gains = rng.normal(0, 0.004, scene.shape), []
    for light in (lit, dim):
        given = as_jpeg(to_srgb(imgrecon.blur(light, "disk:radius=4")) + noise, 93)
        restored = deblur(given, "disk:radius=4", linear=True)
        gains.append(gain_in(far, 255 * to_srgb(dim), given, restored))
    return Score(*gains, 0.7)


def hot_and_dead_pixels(scene: NDArray, rng: Generator) -> Score:
    truth = 3000 * scene + 400
    given = (clean := photons(truth, rng)).copy()
    given[tuple(rng.integers(0, len(scene), (2, 16)))] = [0, 0, 9000, 65535] * 4
    return against_unspoilt(given == clean, truth, given, clean)


def cosmic_rays(scene: NDArray, rng: Generator) -> Score:
    truth = 3000 * scene + 400
    given, along = (clean := photons(truth, rng)).copy(), np.arange(7)
    for y, x in rng.integers(0, len(scene) - 7, (5, 2)):
        given[y + along, x + (along * rng.random()).astype(int)] = rng.integers(6000, 30000, 7)
    return against_unspoilt(given == clean, truth, given, clean)


def blank_corners(scene: NDArray, rng: Generator) -> Score:
    truth = 3000 * scene + 400
    cover = ndimage.rotate(np.ones(scene.shape), 20, reshape=False, order=1, mode="grid-constant")
    clean, far = photons(truth, rng), ndimage.binary_erosion(cover > 0.99, iterations=4)
    return against_unspoilt(far, truth, (clean * cover).round().astype(np.uint16), clean)


def masked(scene: NDArray, rng: Generator, noise: str) -> Score:
    truth = 3000 * scene + 400
    given, seen = photons(truth, rng), np.ones(scene.shape, bool)
    seen[20:50, 30:70] = seen[:, -10:] = False
    far = ndimage.binary_erosion(seen, iterations=10, border_value=True)
    results = (deblur(given, SOFT, noise=noise, mask=mask) for mask in (seen, None))
    return Score(*(gain_in(far, truth, given, result) for result in results), 0.3)


def stars(
    scene: NDArray, rng: Generator, sky: float = 500, slope: float = 0, less: float = 0
) -> Score:
    """The stars must gain 12 dB. Where the empty sky gets noisier, that is the gain instead."""
    truth = sky + np.linspace(0, slope, scene.shape[1]) * np.ones(scene.shape)
    truth[tuple(rng.integers(24, len(scene) - 8, (2, 20)))] += np.geomspace(500, 2e5, 20)
    given = photons(truth, rng).astype(np.float32) - less
    restored = deblur(given, SOFT)
    on_sky, on_all = (gain_in(part, truth - less, given, restored) for part in (np.s_[:12], ...))
    return Score(on_all if on_sky > 0 else on_sky, 12, 0)


KINDS: dict[str, Callable[[NDArray, Generator], Score]] = {
    "Gaussian for a disk": partial(wrong_psf, "disk:radius=3.5", SOFT),
    "disk for a Gaussian": partial(wrong_psf, SOFT, "disk:radius=3.5"),
    "Gaussian 15% wide": partial(wrong_psf, SOFT, "gaussian:sigma=2.07"),
    "disk 15% small": partial(wrong_psf, "disk:radius=5", "disk:radius=4.25"),
    "motion 15% long": partial(wrong_psf, "motion:length=13,angle=50", "motion:length=15,angle=50"),
    "volume, PSF 15% wide": wide_psf_in_a_volume,
    "enlarged noise": enlarged_noise,
    "smoothed noise": denoised_in_the_camera,
    "JPEG, linear": jpeg_in_linear_light,
    "two dyes": two_dyes,
    "bleaching": bleaching,
    "bleaching, least squares": partial(bleaching, noise="gaussian"),
    "clipped at 14 bits": clipped_at_14_bits,
    "lamps in a JPEG": lamps_after_jpeg,
    "hot and dead pixels": hot_and_dead_pixels,
    "cosmic rays": cosmic_rays,
    "blank corners": blank_corners,
    "mask, least squares": partial(masked, noise="gaussian"),
    "mask, photons": partial(masked, noise="poisson"),
    "stars": stars,
    "stars, sky subtracted": partial(stars, less=500),
    "stars, sloping sky": partial(stars, slope=120),
    "stars, black sky": partial(stars, sky=1),
}

# The least margin that still passes.
KNOWN_MISSES = {
    "Gaussian for a disk": -0.3,
    "disk for a Gaussian": -0.3,
    "volume, PSF 15% wide": -2.0,
    "lamps in a JPEG": -0.3,
    "stars": -1.5,
    "stars, sky subtracted": -1.5,
    "stars, sloping sky": -2.0,
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", default=[""], help="words in the kinds' names")
    parser.add_argument("--side", type=int, default=160)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", imgrecon.Notice)
    scenes = [picture()[: arguments.side, : arguments.side] for picture in PICTURES.values()]
    targets = Targets()
    print("| Kind | Mean ISNR | Held against | Least margin | On |")
    for name, kind in KINDS.items():
        if any(word in name for word in arguments.only):
            scores = [kind(scene, np.random.default_rng(n)) for n, scene in enumerate(scenes)]
            gain, reference, _ = np.mean(scores, axis=0)
            margin, worst = min(zip((score.margin for score in scores), PICTURES, strict=True))
            print(f"| {name} | {gain:.1f} | {reference:.1f} | {margin:.2f} | {worst} |", flush=True)
            targets.add(f"{name}: least margin, dB", margin, least=0, known=KNOWN_MISSES.get(name))
    return targets.finish()


if __name__ == "__main__":
    sys.exit(main())
