"""Blurs, and the ways in which the PSF that a user gives differs from them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy import ndimage

from imgrecon import psf
from training.simulator.kinds import FORMS, Kinds, log_uniform

Family = Callable[[float], NDArray]
"""One blur at any size; the true one is at 1."""

BLURS: Kinds[Callable[[Generator], Family]] = Kinds("blur")


@BLURS.add(32)
def gaussian(rng: Generator) -> Family:
    sigma = log_uniform(rng, 0.65, 4) * np.array([1, rng.choice([1, 1, rng.uniform(0.6, 1)])])
    size = 2 * round(sigma[0]) + 1 if sigma[0] > 2 and rng.random() < 0.12 else None
    return lambda scale: psf.gaussian(tuple(scale * sigma), size)


@BLURS.add(20)
def disk(rng: Generator) -> Family:
    radius = log_uniform(rng, 1.5, 7) if rng.random() < 0.8 else rng.uniform(7, 16)
    return lambda scale: psf.disk(scale * radius)


@BLURS.add(20, held_out=True)
def wide_defocus(rng: Generator) -> Family:
    """Through a real lens, whose disk has a soft edge and a brighter or darker rim."""
    radius, rim, softness = log_uniform(rng, 6, 28), rng.uniform(-0.3, 0.6), rng.uniform(0.3, 1.5)

    def drawn(scale: float) -> NDArray:
        flat = np.pad(psf.disk(scale * radius), 2)
        distance = np.hypot(*(np.indices(flat.shape) - len(flat) // 2)) / (scale * radius)
        return ndimage.gaussian_filter(flat * (1 + rim * distance**4), softness)

    return drawn


@BLURS.add(17)
def motion(rng: Generator) -> Family:
    length, angle = log_uniform(rng, 4, 34), rng.choice([0, 90, *rng.uniform(0, 180, 2)])
    return lambda scale: psf.motion(scale * length, angle)


@BLURS.add(22)
def shake(rng: Generator) -> Family:
    """A hand's smooth random path, seen through a lens."""
    velocity = ndimage.gaussian_filter1d(rng.normal(size=(400, 2)), rng.uniform(8, 70), 0)
    path = (velocity + rng.normal(0, 0.03, 2)).cumsum(0)
    return _trail(path, log_uniform(rng, 3, 16), rng.uniform(0.3, 0.8))


def _trail(path: NDArray, farthest: float, lens: float) -> Family:
    path = path - path.mean(0)
    path *= farthest / np.abs(path).max()

    def drawn(scale: float) -> NDArray:
        reach = int(scale * np.abs(path).max()) + 2
        edges = np.arange(-reach - 0.5, reach + 1)
        return ndimage.gaussian_filter(np.histogramdd(scale * path, (edges, edges))[0], lens)

    return drawn


@BLURS.add(22, held_out=True)
def long_shake(rng: Generator) -> Family:
    """Longer and straighter, and at a speed that changes."""
    velocity = ndimage.gaussian_filter1d(rng.normal(size=(1500, 2)), rng.uniform(60, 400), 0)
    velocity += velocity.std() * rng.normal(0, rng.choice([0.3, 1, 3]), 2)
    return _trail(velocity.cumsum(0), log_uniform(rng, 8, 45), rng.uniform(0.4, 1.2))


@BLURS.add(1, held_out=True)
def very_long_shake(rng: Generator) -> Family:
    """As a large photo has it."""
    family = long_shake(rng)
    return lambda scale: ndimage.zoom(family(scale), 2.2, order=1)


@BLURS.add(3)
def box(rng: Generator) -> Family:
    side = 2 * rng.integers(1, 6) + 1

    def drawn(scale: float) -> NDArray:
        reach = int(scale * side / 2 + 0.49)
        profile = np.clip(scale * side / 2 + 0.5 - np.abs(np.arange(-reach, reach + 1)), 0, 1)
        return np.outer(profile, profile)

    return drawn


@BLURS.add(4)
def moffat(rng: Generator) -> Family:
    width, power = log_uniform(rng, 1.2, 4.5), rng.uniform(2, 4)
    y, x = np.mgrid[-12:13, -12:13]
    return lambda scale: (1 + (y * y + x * x) / (scale * width) ** 2) ** -power


@BLURS.add(1)
def caustics(rng: Generator) -> Family:
    """The diffuser of a lensless camera."""
    field = ndimage.gaussian_filter(rng.normal(size=(2 * rng.integers(12, 30) + 1,) * 2), 3)
    return lambda scale: np.exp(-np.square(field / field.std() / (0.15 * scale**3)))


@BLURS.add(1)
def hardly_any(rng: Generator) -> Family:
    sigma = rng.uniform(0.2, 0.6)
    return lambda scale: psf.gaussian(scale * sigma)


@BLURS.add(5, ("volume",))
def widefield(rng: Generator) -> Family:
    step, side = log_uniform(rng, 0.06, 0.22), 2 * rng.integers(5, 13) + 1
    spacing, size = (
        (step * rng.uniform(1, 3), step, step),
        (2 * rng.integers(4, 10) + 1, side, side),
    )
    return lambda scale: psf.widefield(1.3, 0.5 * scale, spacing, np.array(size))


@BLURS.add(0.2, ("volume",))
def hazy_widefield(rng: Generator) -> Family:
    """As large as the stack, so that it holds the light from far out of focus."""
    step = log_uniform(rng, 0.1, 0.3)
    spacing = (step * rng.uniform(1, 2.5), step, step)
    return lambda scale: psf.widefield(1.35, 0.5 * scale, spacing, np.array([21, 31, 31]))


@BLURS.add(4, ("volume",))
def confocal(rng: Generator) -> Family:
    sigma = log_uniform(rng, 0.7, 1.9) * np.array([rng.uniform(0.9, 1.7), 1, 1])
    size = tuple(2 * np.ceil(2.7 * sigma).astype(int) + 1)
    return lambda scale: psf.gaussian(tuple(scale * sigma), size)


@BLURS.add(1, ("signal",))
def line_spread(rng: Generator) -> Family:
    width, power = log_uniform(rng, 1.2, 10), rng.choice([1.3, 2, 2, 6])
    places = np.abs(np.arange(-int(3 * width), int(3 * width) + 1))
    return lambda scale: np.exp(-((places / (scale * width)) ** power))


class Error(NamedTuple):
    given: NDArray | None
    """None where `estimate_psf` is to find it."""
    far_side: NDArray | None = None
    """What the true blur turns into across the frame."""


ERRORS: Kinds[Callable[[Generator, Family], Error]] = Kinds("error")


@ERRORS.add(62, FORMS)
def exact_psf(rng: Generator, family: Family) -> Error:
    return Error(family(1))


@ERRORS.add(17, FORMS)
def guessed_size(rng: Generator, family: Family) -> Error:
    return Error(family(rng.uniform(0.84, 1.17)))


@ERRORS.add(3, FORMS)
def wrong_size(rng: Generator, family: Family) -> Error:
    return Error(family(rng.uniform(1.2, 1.8) ** rng.choice([-1, 1])))


@ERRORS.add(4.5)
def wrong_kind(rng: Generator, family: Family) -> Error:
    """A disk or a Gaussian of about the right width."""
    true = family(1) / family(1).sum()
    squares = (np.square(np.arange(side) - side // 2) for side in true.shape)
    sigma = np.sqrt((true * sum(np.ix_(*squares))).sum() / 2) * rng.uniform(0.85, 1.1) + 0.01
    return Error(psf.gaussian(sigma) if rng.random() < 0.5 else psf.disk(2 * sigma + 0.3))


@ERRORS.add(8, FORMS)
def measured_psf(rng: Generator, family: Family) -> Error:
    """A little too smooth or too thin, with noise of its own."""
    true, care = family(1), log_uniform(rng, 0.1, 1)
    given = ndimage.gaussian_filter(true, rng.uniform(0, 0.9) * care**0.5, mode="constant")
    given = given * np.exp(0.3 * care * rng.normal(size=true.shape))
    floor = rng.choice([0, 0.02]) * care * given.max()
    return Error((given + floor * (rng.normal(size=true.shape) - 1)).clip(0))


@ERRORS.add(6)
def drifting_blur(rng: Generator, family: Family) -> Error:
    """The given PSF is right at one side of the frame."""
    return Error(family(1), family(1 + rng.choice([-1, 1]) * log_uniform(rng, 0.02, 0.2)))


@ERRORS.add(60, held_out=True)
def turning_camera(rng: Generator, family: Family) -> Error:
    """The trail's length and direction change across the frame."""
    much = log_uniform(rng, 0.1, 1)
    far = ndimage.rotate(
        family(np.exp(rng.normal(0, 0.35 * much))), rng.normal(0, 25 * much), order=1
    )
    return Error(family(1), np.pad(far, [(0, 1 - side % 2) for side in far.shape]))


@ERRORS.add(4)
def calibrated_psf(rng: Generator, family: Family) -> Error:
    """Measured with care, of a blur that drifts a little."""
    true = family(1)
    given = true * np.exp(log_uniform(rng, 0.05, 0.25) * rng.normal(size=true.shape))
    return Error(given, family(1 + rng.choice([-1, 1]) * log_uniform(rng, 0.01, 0.06)))


@ERRORS.add(0.5, FORMS)
def displaced_psf(rng: Generator, family: Family) -> Error:
    """Off centre by a part of a pixel, as after binning or where the camera has also turned."""
    true = family(1)
    shifts = rng.uniform(-0.4, 0.4, (2, true.ndim)) * (np.array(true.shape) > 2)
    return Error(*(ndimage.shift(true, own, order=1, mode="grid-constant") for own in shifts))


@ERRORS.add(1, held_out=True)
def rough_estimate(rng: Generator, family: Family) -> Error:
    """As `estimate_psf` errs, without its cost: uneven, with gaps and stray specks."""
    true = np.pad(family(1), 2)
    true /= true.max()
    uneven = ndimage.gaussian_filter(rng.normal(size=true.shape), rng.uniform(0.6, 2))
    given = true ** rng.uniform(0.8, 1.3) * np.exp(rng.uniform(0.1, 0.45) * uneven / uneven.std())
    given += rng.uniform(0, 0.15) * (rng.random(true.shape) < 0.03)
    given = ndimage.gaussian_filter(given, rng.uniform(0, 0.6))
    given = (given - rng.uniform(0.01, 0.08) * given.max()).clip(0)
    drift = np.subtract(ndimage.center_of_mass(true), ndimage.center_of_mass(given))
    return Error(ndimage.shift(given, drift, order=1), family(rng.uniform(0.9, 1.1)))


@ERRORS.add(0.5)
def estimated_psf(rng: Generator, family: Family) -> Error:
    return Error(None)
