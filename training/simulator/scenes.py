"""Sharp scenes. White is 1, and only lamps and stars are brighter."""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage, signal

from imgrecon import psf
from training.simulator.kinds import FORMS, PICTURES, Kinds, log_uniform
from training.simulator.photos import Photos, crop

Shape = tuple[int, ...]
VOLUMES = ("volume",)
Ground = Literal["none", "even", "sky"]


class Scene(NamedTuple):
    light: NDArray
    """With the axes of the shape that was asked for, or three colours before them."""
    ground: Ground = "none"
    """Whether things stand on an even ground, or are stars on a sky that should stay calm."""
    lamps: NDArray | None = None
    """Where lights are so bright that they would outweigh the picture in a score."""
    smooth: bool = False
    """Whether it has next to no edges."""


SCENES: Kinds[Callable[[Generator, Shape, Photos], Scene]] = Kinds("scene")


@SCENES.add(26)
def photo(rng: Generator, shape: Shape, photos: Photos) -> Scene:
    return Scene(crop(photos.scenes, rng, shape, rng.choice([1, 1, 1, 0.7, 0.5, 0.35])))


@SCENES.add(6)
def soft_photo(rng: Generator, shape: Shape, photos: Photos) -> Scene:
    """Through a real lens, or enlarged."""
    if rng.random() < 0.35:
        return Scene(crop(photos.scenes, rng, shape, rng.uniform(1.3, 3.5)))
    sigma = rng.uniform(0.4, 1.1)
    return Scene(ndimage.gaussian_filter(photo(rng, shape, photos).light, (0, sigma, sigma)))


@SCENES.add(2.5)
def dark_photo(rng: Generator, shape: Shape, photos: Photos) -> Scene:
    light = photo(rng, shape, photos).light ** rng.uniform(1.5, 3)
    return Scene((light - rng.choice([0, 0, 0.05])).clip(0))


@SCENES.add(2.5)
def overexposed_photo(rng: Generator, shape: Shape, photos: Photos) -> Scene:
    light = photo(rng, shape, photos).light
    return Scene(light / max(np.quantile(light, rng.uniform(0.5, 0.99)), 0.2))


@SCENES.add(3)
def lamps(rng: Generator, shape: Shape, photos: Photos) -> Scene:
    light = photo(rng, shape, photos).light * rng.uniform(0.3, 0.9)
    lit = _points(rng, shape, rng.integers(1, 7)) > 0
    lit = ndimage.binary_dilation(lit, iterations=rng.integers(1, 4))
    return Scene(np.where(lit, log_uniform(rng, 5, 2000), light), lamps=lit)


@SCENES.add(9, held_out=True)
def night(rng: Generator, shape: Shape, photos: Photos) -> Scene:
    """Dark, with floodlit parts and with many lights, of which some stand in rows."""
    light = photo(rng, shape, photos).light
    light = light ** rng.uniform(1.3, 3) * _stretched(_smooth_noise(rng, shape, 30), 0, 1)
    light *= log_uniform(rng, 0.3, 2.5) / (light.max() or 1)
    y, x = np.ogrid[: shape[0], : shape[1]]
    for _ in range(round(log_uniform(rng, 3, 40))):
        place, step = rng.random(2) * shape, rng.normal(0, [3, 15])
        radius, level = log_uniform(rng, 0.7, 4), log_uniform(rng, 3, 500)
        for n in range(rng.choice([1, 1, 1, 2, 5])):
            row, column = place + n * step
            light[:, np.hypot(y - row, x - column) < radius] = level / radius
    return Scene(light)


@SCENES.add(9, held_out=True)
def glints(rng: Generator, shape: Shape, photos: Photos) -> Scene:
    """Hardly anything shows but small reflections, of which few are clipped once blurred."""
    light = photo(rng, shape, photos).light ** 2 * log_uniform(rng, 0.08, 0.5)
    points = _points(rng, shape, round(log_uniform(rng, 8, 80)))
    points = np.where(points > 0, log_uniform(rng, 20, 200) ** points, 0)
    return Scene(np.maximum(light, ndimage.maximum_filter(points, rng.integers(1, 4))))


@SCENES.add(9, held_out=True)
def shallow_focus(rng: Generator, shape: Shape, photos: Photos) -> Scene:
    """A sharp subject before a ground that is out of focus."""
    subject, ground = (photo(rng, shape, photos).light for _ in range(2))
    ground = signal.fftconvolve(ground, psf.disk(log_uniform(rng, 2.5, 14))[None], "same", (1, 2))
    inside = _distance(rng, shape, rng.uniform(0.15, 0.45) * min(shape), 0.3) < 1
    share = ndimage.gaussian_filter(inside.astype(float), log_uniform(rng, 0.6, 12))
    return Scene(ground + share * (subject - ground))


@SCENES.add(4, held_out=True)
def sign(rng: Generator, shape: Shape, photos: Photos) -> Scene:
    """Large letters or a barcode, on a panel within a photo."""
    light, (height, width) = photo(rng, shape, photos).light, shape
    zoom, draw = rng.uniform(1, 2.5), (text, text, code)[rng.integers(3)]
    small = tuple(round(side * rng.uniform(0.5, 1) / zoom) for side in shape)
    panel = ndimage.zoom(draw(rng, small, photos).light, zoom, order=1)[:height, :width]
    top, left = (rng.integers(spare + 1) for spare in np.subtract(shape, panel.shape))
    light[:, top : top + len(panel), left : left + panel.shape[1]] = panel
    return Scene(light)


@SCENES.add(3, held_out=True)
def large_photo(rng: Generator, shape: Shape, photos: Photos) -> Scene:
    """Of more pixels than its lens resolves."""
    return Scene(crop(photos.scenes, rng, shape, rng.uniform(1.5, 2.6)))


@SCENES.add(6)
def texture(rng: Generator, shape: Shape, photos: Photos) -> Scene:
    if rng.random() < 0.7:
        return Scene(crop(photos.textures, rng, shape, rng.choice([1, 1, 0.6, 1.5])))
    grain = _smooth_noise(rng, shape, log_uniform(rng, 0.6, 4))
    grain = np.tanh(log_uniform(rng, 0.3, 5) * grain) + _smooth_noise(rng, shape, 8) / 3
    return Scene(_stretched(grain, 0.1, 0.9))


@SCENES.add(4)
def scanned_page(rng: Generator, shape: Shape, photos: Photos) -> Scene:
    return Scene(crop(photos.pages, rng, shape, rng.choice([1, 1, 0.8, 1.4, 2])))


@SCENES.add(10)
def text(rng: Generator, shape: Shape, photos: Photos) -> Scene:
    page, size = Image.new("L", (shape[1], shape[0])), round(log_uniform(rng, 10, 44))
    margin = int(rng.choice([0, 0.1, 0.25]) * min(shape))
    for top in range(margin, shape[0] - margin, int(rng.uniform(1.15, 1.8) * size)):
        line = "".join(rng.choice(list("etaoinshrdlucmfwypgbETAS 1 8 "), 60))
        ImageDraw.Draw(page).text((margin, top), line, 255, ImageFont.load_default(size))
    if rng.random() < 0.3:
        page = page.rotate(rng.normal(0, 8), Image.Resampling.BICUBIC)
    return _printed(rng, np.asarray(page) / 255)


@SCENES.add(6)
def drawing(rng: Generator, shape: Shape, photos: Photos) -> Scene:
    def colour() -> tuple[int, ...]:
        return tuple(np.clip(rng.integers(256) + rng.normal(0, 25, 3), 0, 255).astype(int).tolist())

    scale = int(rng.choice([1, 1, 2]))  # drawn larger, its edges are antialiased
    paper = int(rng.choice([0, 20, 128, 235, 255]))
    page = Image.new("RGB", (scale * shape[1], scale * shape[0]), (paper,) * 3)
    pen, margin = ImageDraw.Draw(page), rng.choice([0, 0.12])
    for _ in range(rng.integers(2, 30)):
        box = np.sort(rng.uniform(margin, 1 - margin, (2, 2)) * page.size, axis=0).ravel().tolist()
        (pen.line, pen.rectangle, pen.ellipse)[rng.integers(3)](box, colour())
    return Scene(np.moveaxis(np.asarray(page.reduce(scale)), -1, 0) / 255)


@SCENES.add(7)
def code(rng: Generator, shape: Shape, photos: Photos) -> Scene:
    """Barcodes, matrix codes and chequerboards."""
    y, x = np.indices(shape) // round(log_uniform(rng, 1.6, 14))
    bits = rng.integers(0, 2, shape)
    ink = (bits[y, x], bits[0, x], (y + x) % 2)[rng.choice(3, p=[0.45, 0.45, 0.1])].astype(float)
    if rng.random() < 0.25:
        ink = ndimage.rotate(ink, rng.uniform(0, 90), reshape=False, order=1, mode="reflect")
    return _printed(rng, ink)


@SCENES.add(8)
def stars(rng: Generator, shape: Shape, photos: Photos) -> Scene:
    """Points, or the spots that an atmosphere makes of them."""
    sky = _points(rng, shape, max(round(log_uniform(rng, 3e-4, 2e-2) * np.prod(shape)), 2))
    sky[sky > 0] = 10 ** (-rng.uniform(0.5, 3) * sky[sky > 0])
    sky = ndimage.gaussian_filter(sky, rng.choice([0, 0, 0.6, 1, 1, 1.3]))
    sky *= log_uniform(rng, 0.6, 8) / sky.max()
    level = rng.choice([0, log_uniform(rng, 0.001, 0.15)], p=[0.3, 0.7])
    slope = np.linspace(0, rng.choice([0, 0, 0, 0.3]), shape[-1])
    return Scene(sky + level * (1 + slope), "sky")


@SCENES.add(2)
def bright_stars(rng: Generator, shape: Shape, photos: Photos) -> Scene:
    """Points, exposed so that the brightest is still bright after the blur."""
    sky = _points(rng, shape, max(round(log_uniform(rng, 3e-4, 4e-3) * np.prod(shape)), 2))
    sky[sky > 0] = 10 ** (-rng.uniform(0.5, 3) * sky[sky > 0])
    sky *= log_uniform(rng, 10, 200) / sky.max()
    level = rng.choice([1e-4, log_uniform(rng, 0.003, 0.2)], p=[0.2, 0.8])
    slope = np.linspace(0, rng.choice([0, 0, 0, 0.3]), shape[-1])
    return Scene(sky + level * (1 + slope), "sky")


@SCENES.add(1.5)
def galaxy(rng: Generator, shape: Shape, photos: Photos) -> Scene:
    body = np.exp(-_distance(rng, shape, rng.uniform(0.03, 0.15) * min(shape), 0.3))
    body *= np.exp(rng.uniform(0, 0.4) * _smooth_noise(rng, shape, 2))
    points = ndimage.gaussian_filter(_points(rng, shape, rng.integers(1, 12)), rng.choice([0, 1]))
    return Scene(0.5 * body + log_uniform(rng, 0.5, 100) * points + rng.uniform(0, 0.2), "even")


@SCENES.add(6, (*PICTURES, *VOLUMES))
def cells(rng: Generator, shape: Shape, photos: Photos) -> Scene:
    light, membranes = np.zeros(shape), rng.random() < 0.2
    for _ in range(round(log_uniform(rng, 1, 24 if len(shape) == 2 else 8))):
        distance = _distance(rng, shape, rng.uniform(0.04, 0.2) * max(shape) + 2, 0.15)
        inside = (distance < 1) & (distance > 0.8 * membranes)
        light = np.maximum(light, inside * rng.uniform(0.2, 0.7))
    light *= np.exp(
        rng.choice([0, 0.15, 0.3, 0.5]) * _smooth_noise(rng, shape, rng.uniform(1, 2.5))
    )
    return Scene(light.clip(0, 0.9) + rng.choice([0, 0.01, 0.04]), "even")


@SCENES.add(8, held_out=True)
def gradients(rng: Generator, shape: Shape, photos: Photos) -> Scene:
    """A few large shapes with smooth fills, as in an icon or a chart. Only outlines are sharp."""

    def fill() -> NDArray:
        ramp = _distance(rng, shape, min(shape), rng.uniform(-0.5, 0.5))
        waves = np.cos(log_uniform(rng, 1, 12) * ramp + rng.uniform(0, 7, (3, 1, 1)))
        return _stretched(waves, *np.sort(rng.random(2)))

    light = rng.choice([0, 0, 1, rng.random()]) * np.ones((3, *shape))
    for _ in range(rng.integers(1, 4)):
        radius, softness = rng.uniform(0.15, 0.5) * min(shape), rng.choice([1e-3, 1])
        edge = (1 - _distance(rng, shape, radius, 0.4)) * radius / softness
        light += (edge + 0.5).clip(0, 1) * (fill() - light)
    return Scene(light)


@SCENES.add(8, held_out=True)
def wall(rng: Generator, shape: Shape, photos: Photos) -> Scene:
    """Bricks, planks or rows of windows, a little askew. A blur along their lines hardly shows."""
    y, x = np.indices(shape)[:: rng.choice([1, -1])] / max(shape) - 0.5
    depth, (tilt, shear) = 1 + rng.normal(0, 0.2) * y, rng.normal(0, 0.05, 2)
    rows = log_uniform(rng, 4, 24) * (y + tilt * x) / depth
    columns = rng.uniform(1, 10) * (x + shear * y) / depth + rng.choice([0, 0.5]) * np.floor(rows)
    joints = (rows % 1 < rng.uniform(0.1, 0.4)) | (columns % 1 < rng.uniform(0.03, 0.3))
    pattern = ndimage.gaussian_filter(np.where(joints, *rng.permutation([0.2, 0.8])), 0.6)
    return Scene(pattern + rng.uniform(0.1, 0.5) * (photo(rng, shape, photos).light - pattern))


@SCENES.add(5)
def object_on_black(rng: Generator, shape: Shape, photos: Photos) -> Scene:
    inside = _distance(rng, shape, rng.uniform(0.1, 0.36) * min(shape), 0.4) < 1
    return Scene(inside * (photo(rng, shape, photos).light if rng.random() < 0.75 else 0.8), "even")


@SCENES.add(5, FORMS)
def shading(rng: Generator, shape: Shape, photos: Photos) -> Scene:
    widest = 30 if len(shape) < 3 else 4
    light = _smooth_noise(rng, shape, log_uniform(rng, 2, widest))
    return Scene(_stretched(light, 0.1, 0.9), smooth=True)


@SCENES.add(7, VOLUMES)
def fibres(rng: Generator, shape: Shape, photos: Photos) -> Scene:
    light, bend = np.zeros(shape), rng.choice([0, 0.03, 0.1])
    for _ in range(rng.integers(2, 14)):
        steps = rng.normal(size=len(shape)) + bend * rng.normal(size=(300, len(shape))).cumsum(0)
        steps[:, 0] *= rng.choice([0.1, 0.5])
        path = (0.4 * steps / np.linalg.norm(steps, axis=1, keepdims=True)).cumsum(0)
        path = (path - path.mean(0) + rng.uniform(0.3, 0.7, len(shape)) * shape).astype(int)
        light[tuple(path[((path >= 0) & (path < shape)).all(1)].T)] = rng.uniform(0.3, 1)
    if rng.random() < 0.4:
        light = ndimage.maximum_filter(light, 2)
    return _specimen(rng, ndimage.gaussian_filter(light, rng.choice([0, 0.4, 0.7])))


@SCENES.add(4, (*VOLUMES, "signal"))
def spots(rng: Generator, shape: Shape, photos: Photos) -> Scene:
    count = max(round(log_uniform(rng, 0.03, 1) * np.prod(shape) ** 0.5), 3)
    light = ndimage.gaussian_filter(_points(rng, shape, count), rng.choice([0, 0.7, 1.2, 2]))
    return _specimen(rng, light)


@SCENES.add(4, VOLUMES)
def tissue(rng: Generator, shape: Shape, photos: Photos) -> Scene:
    grain = _smooth_noise(rng, shape, rng.uniform(0.8, 2.5))
    light = np.exp(rng.uniform(0.2, 1) * grain) if rng.random() < 0.6 else (grain > 0.5) + 0.2
    return Scene(light / light.max())


@SCENES.add(6, ("signal",))
def profile(rng: Generator, shape: Shape, photos: Photos) -> Scene:
    if rng.random() < 0.4:
        return Scene(rng.random(shape)[(rng.random(shape) < 0.04).cumsum() % shape[0]])
    return Scene(photo(rng, (2, *shape), photos).light[1, 0])


@SCENES.add(1, held_out=True)
def resolution_target(rng: Generator, shape: Shape, photos: Photos) -> Scene:
    y, x = np.indices(shape) - rng.uniform(0.3, 0.7, (2, 1, 1)) * min(shape)
    spokes, rings = rng.integers(8, 40) * np.arctan2(y, x), (y * y + x * x) / (2 * min(shape))
    return Scene(0.5 + 0.4 * np.tanh(4 * np.sin(spokes if rng.random() < 0.5 else rings)))


@SCENES.add(1, held_out=True)
def grains(rng: Generator, shape: Shape, photos: Photos) -> Scene:
    """A polished metal: flat cells with dark borders."""
    seeds = _points(rng, shape, rng.integers(10, 200))
    light = seeds[tuple(ndimage.distance_transform_edt(seeds == 0, return_indices=True)[1])]
    return Scene(np.where(ndimage.laplace(light) > 1e-6, 0.1, 0.3 + 0.6 * light))


@SCENES.add(1, held_out=True)
def vessels(rng: Generator, shape: Shape, photos: Photos) -> Scene:
    ridges = np.exp(-np.square(_smooth_noise(rng, shape, rng.uniform(4, 12)) / 0.12))
    return Scene(0.05 + ridges * _stretched(_smooth_noise(rng, shape, 15), 0.1, 0.9), "even")


def _printed(rng: Generator, ink: NDArray) -> Scene:
    """Dark on pale or pale on dark, under light that may be uneven."""
    dark, pale = rng.choice([0, rng.uniform(0, 0.3)]), rng.choice([1, *rng.uniform(0.6, 0.97, 3)])
    paper, colour = (dark, pale) if rng.random() < 0.35 else (pale, dark)
    light = paper + (colour - paper) * ink
    if rng.random() < 0.25:
        light = light * _stretched(_smooth_noise(rng, ink.shape, 25), rng.uniform(0.6, 0.95), 1)
    return Scene(light)


def _specimen(rng: Generator, light: NDArray) -> Scene:
    """On a ground, with haze from what lies around it."""
    light = light / (light.max() or 1)
    haze = _stretched(_smooth_noise(rng, light.shape, 6), 0, rng.choice([0, 0, 0.02, 0.1]))
    return Scene(light + haze + rng.choice([0, 0, 0.003, 0.03]), "even")


def _points(rng: Generator, shape: Shape, count: int | np.integer) -> NDArray:
    """Heights in (0, 1] at random places, and 0 elsewhere."""
    points = np.zeros(shape)
    points[tuple(rng.integers(0, side, count) for side in shape)] = 1 - rng.random(count)
    return points


def _distance(rng: Generator, shape: Shape, radius: float, inset: float) -> NDArray:
    """From a random centre, in radii of a random ellipsoid."""
    offsets = (np.arange(side) - side * rng.uniform(inset, 1 - inset) for side in shape)
    return np.sqrt(sum(np.ix_(*(np.square(d / radius / rng.uniform(0.75, 1.3)) for d in offsets))))


def _smooth_noise(rng: Generator, shape: Shape, sigma: float) -> NDArray:
    noise = ndimage.gaussian_filter(rng.normal(size=shape), sigma)
    return (noise - noise.mean()) / noise.std()


def _stretched(values: NDArray, low: float, high: float) -> NDArray:
    return low + (high - low) * (values - values.min()) / np.ptp(values)
