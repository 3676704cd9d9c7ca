"""What sensors and their files make of the light."""

import io
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from PIL import Image
from scipy import ndimage

from imgrecon.common.units import saturate, to_linear, to_srgb
from training.simulator.kinds import FORMS, Kinds, log_uniform

Blur = Callable[[NDArray], NDArray]


class Recording(NamedTuple):
    pixels: NDArray
    """With the channels first."""
    clean: NDArray
    """The same without any noise."""
    gain: float = 1.0
    offset: float = 0.0
    """A scene of s is stored as gain·s + offset."""
    white: float = np.inf
    """Where the pixels are clipped."""
    counts_photons: bool = False
    is_srgb: bool = False


SENSORS: Kinds[Callable[[Generator, NDArray, Blur], Recording]] = Kinds("sensor")


@SENSORS.add(19, FORMS)
def floats(rng: Generator, scene: NDArray, blur: Blur) -> Recording:
    light = blur(scene)
    deviation = log_uniform(rng, 8e-4, 0.06) if rng.random() < 0.85 else log_uniform(rng, 2e-5, 0.3)
    return Recording((light + rng.normal(0, deviation, light.shape)).astype(np.float32), light)


@SENSORS.add(1.5, FORMS)
def noise_free(rng: Generator, scene: NDArray, blur: Blur) -> Recording:
    light = blur(scene)
    return Recording(light.astype(np.float32), light)


@SENSORS.add(15)
def eight_bits(rng: Generator, scene: NDArray, blur: Blur) -> Recording:
    light = 255 * blur(scene)
    noisy = light + rng.normal(0, log_uniform(rng, 0.08, 9), light.shape)
    return Recording(saturate(noisy, np.uint8), light, 255, white=255)


@SENSORS.add(15)
def jpeg(rng: Generator, scene: NDArray, blur: Blur) -> Recording:
    recording = eight_bits(rng, scene, blur)
    return recording._replace(pixels=_compressed(rng, recording.pixels))


@SENSORS.add(17, FORMS)
def photon_counts(rng: Generator, scene: NDArray, blur: Blur) -> Recording:
    gain = log_uniform(rng, 12, 2e4) if rng.random() < 0.85 else log_uniform(rng, 0.5, 12)
    light = gain * blur(scene).clip(0)
    counts = saturate(rng.poisson(light).astype(float), np.uint16)
    return Recording(counts, light, gain, white=65535, counts_photons=True)


@SENSORS.add(6, FORMS)
def scientific_camera(rng: Generator, scene: NDArray, blur: Blur) -> Recording:
    """Shot and read noise on an offset, in 12 to 16 bits."""
    white = float(rng.choice([4095, 16383, 65535]))
    gain, offset = white * log_uniform(rng, 0.03, 0.9), rng.uniform(0.002, 0.05) * white
    light, per_photon = gain * blur(scene).clip(0), gain / log_uniform(rng, 40, 1e5)
    photons = rng.poisson(light / per_photon) + rng.normal(0, log_uniform(rng, 1, 10), light.shape)
    pixels = saturate(np.minimum(per_photon * photons + offset, white), np.uint16)
    return Recording(pixels, light + offset, gain, offset, white, counts_photons=True)


@SENSORS.add(12, ("volume",))
def binned_counts(rng: Generator, scene: NDArray, blur: Blur) -> Recording:
    """Floats, as after averaging voxels or taking off the camera's offset."""
    light = blur(scene).clip(0)
    photons = log_uniform(rng, 30, 3e4) / (light.max() or 1)
    counts = rng.poisson(photons * light) + rng.normal(0, log_uniform(rng, 0.3, 10), light.shape)
    return Recording((counts.clip(0) / photons).astype(np.float32), light, counts_photons=True)


@SENSORS.add(9, FORMS)
def smoothed_noise(rng: Generator, scene: NDArray, blur: Blur) -> Recording:
    """As after resampling or a camera's noise reduction."""
    light = blur(scene)
    noise = rng.normal(0, log_uniform(rng, 1e-3, 0.06), light.shape)
    if rng.random() < 0.25:
        enlarged = ndimage.zoom(noise, [1] + [rng.uniform(1.3, 2.5)] * (light.ndim - 1), order=2)
        noise = enlarged[tuple(map(slice, light.shape))] / 2
    else:
        noise = ndimage.gaussian_filter(noise, rng.uniform(0.45, 1.2), axes=range(1, light.ndim))
    return Recording((light + noise).astype(np.float32), light)


@SENSORS.add(1)
def resampled_photo(rng: Generator, scene: NDArray, blur: Blur) -> Recording:
    """Shot and read noise, smoothed by demosaicing and by the correction of a lens's distortion."""
    light = blur(scene)
    noise = log_uniform(rng, 0.003, 0.04) * np.sqrt(light.clip(0) + log_uniform(rng, 0.003, 0.3))
    noise = noise * rng.normal(size=light.shape)
    noise = ndimage.gaussian_filter(noise, rng.uniform(0.5, 0.95), axes=(1, 2))
    return Recording((light + noise).astype(np.float32), light)


@SENSORS.add(6)
def raw_photo(rng: Generator, scene: NDArray, blur: Blur) -> Recording:
    """Shot and read noise in linear light, then demosaicing."""
    light = blur(scene)
    developed = 255 * _developed(rng, light, log_uniform(rng, 1e3, 1e5))
    return Recording(saturate(developed, np.uint8), 255 * light, 255, white=255)


@SENSORS.add(9)
def camera_jpeg(rng: Generator, scene: NDArray, blur: Blur) -> Recording:
    """A raw photo under a tone curve, sharpened and compressed."""
    light = blur(np.where(scene > 1, scene, to_linear(scene)))
    shown = to_srgb(_developed(rng, light, log_uniform(rng, 1e3, 1e5)).clip(0, 1))
    shown += rng.choice([0, 0.3, 0.8]) * (shown - ndimage.gaussian_filter(shown, (0, 0.8, 0.8)))
    pixels = _compressed(rng, saturate(255 * shown, np.uint8))
    return Recording(pixels, 255 * to_srgb(light), 255, white=255, is_srgb=True)


@SENSORS.add(16, held_out=True)
def reduced_jpeg(rng: Generator, scene: NDArray, blur: Blur) -> Recording:
    """A camera's photo made smaller for the web, which averages its noise away."""
    shown = to_srgb(blur(np.where(scene > 1, scene, to_linear(scene))).clip(0, 1))
    noise = ndimage.gaussian_filter(rng.normal(size=shown.shape), (0, *[rng.uniform(0.3, 1)] * 2))
    noisy = shown + log_uniform(rng, 0.001, 0.012) * noise / noise.std()
    noisy += rng.choice([0, 0.4, 1]) * (noisy - ndimage.gaussian_filter(noisy, (0, 1, 1)))
    pixels = _compressed(rng, saturate(255 * noisy, np.uint8))
    return Recording(pixels, 255 * shown, 255, white=255, is_srgb=True)


@SENSORS.add(2.5, held_out=True)
def enlarged(rng: Generator, scene: NDArray, blur: Blur) -> Recording:
    """Recorded on fewer pixels, and interpolated."""
    light, factor = 255 * blur(scene), rng.uniform(1.5, 4.5)
    size = light.shape[:0:-1]
    few = (round(size[0] / factor), round(size[1] / factor))

    def resampled(plane: NDArray) -> NDArray:
        small = np.asarray(Image.fromarray(np.float32(plane)).resize(few, Image.Resampling.BOX))
        noisy = saturate(rng.normal(small, log_uniform(rng, 0.3, 4)), np.uint8)
        return np.asarray(Image.fromarray(noisy).resize(size, Image.Resampling.BICUBIC))

    return Recording(np.array(list(map(resampled, light))), light, 255, white=255)


@SENSORS.add(3)
def speckle(rng: Generator, scene: NDArray, blur: Blur) -> Recording:
    """Noise that has passed the blur, as in ultrasound and radar."""
    looks = log_uniform(rng, 1, 6)
    light = blur(scene * rng.gamma(looks, 1 / looks, scene.shape))
    noise = rng.normal(0, log_uniform(rng, 1e-3, 0.02), light.shape)
    return Recording((light + noise).astype(np.float32), blur(scene))


def _developed(rng: Generator, light: NDArray, full_well: float) -> NDArray:
    """With the noise of a Bayer sensor, whose missing samples are interpolated."""
    variance = light.clip(0, 1) / full_well + (rng.uniform(2, 10) / full_well) ** 2
    noise = np.sqrt(variance) * rng.normal(size=light.shape)
    sites = np.indices(light.shape[1:]) % 2
    masks = np.array([sites.sum(0) == colour for colour in range(3)], float)
    spread = np.outer([1, 2, 1], [1, 2, 1])[None]
    colours = ndimage.convolve(masks * noise, spread) / ndimage.convolve(masks, spread)
    # Better demosaicing keeps part of each site's own sample in all colours.
    colours += rng.uniform(0, 0.8) * (masks * (noise - colours)).sum(0)
    return light + (colours if len(light) == 3 else colours.mean(0))


def _compressed(rng: Generator, pixels: NDArray) -> NDArray:
    file, planes = io.BytesIO(), np.moveaxis(pixels, 0, -1)
    quality = round(100 - log_uniform(rng, 3, 50))
    Image.fromarray(planes if len(pixels) == 3 else planes[..., 0]).save(
        file, "JPEG", quality=quality
    )
    return np.moveaxis(np.atleast_3d(np.asarray(Image.open(file))), -1, 0)
