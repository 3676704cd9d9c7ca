"""Pixels that tell nothing of the scene."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from training.simulator.kinds import FORMS, Kinds, log_uniform


class Damaged(NamedTuple):
    pixels: NDArray
    lost: NDArray | None = None
    """Where the scene is gone, along the spatial axes. No score counts it."""
    masked: bool = False
    """Whether the user says so with a mask."""


DAMAGE: Kinds[Callable[[Generator, NDArray], Damaged]] = Kinds("damage")


@DAMAGE.add(92, FORMS)
def undamaged(rng: Generator, pixels: NDArray) -> Damaged:
    return Damaged(pixels)


@DAMAGE.add(2.5)
def hot_pixels(rng: Generator, pixels: NDArray) -> Damaged:
    hot = rng.random(pixels.shape[1:]) < log_uniform(rng, 2e-4, 3e-3)
    top = np.iinfo(pixels.dtype).max if pixels.dtype.kind == "u" else np.inf
    level = min(float(pixels.max()) * log_uniform(rng, 1.5, 20), top)
    return Damaged(np.where(hot, level, pixels).astype(pixels.dtype), hot)


@DAMAGE.add(1.5)
def blank_margin(rng: Generator, pixels: NDArray) -> Damaged:
    """As after deskewing or rotating."""
    y, x = np.indices(pixels.shape[1:])
    blank = x < rng.uniform(0.05, 0.2) * x.max() + rng.uniform(-0.2, 0.2) * y
    return Damaged(pixels * ~blank, blank)


@DAMAGE.add(4, FORMS)
def mask(rng: Generator, pixels: NDArray) -> Damaged:
    shape = pixels.shape[1:]
    hidden = rng.random(shape) < rng.choice([0, log_uniform(rng, 0.01, 0.7)])
    for _ in range(rng.integers(1, 4)):
        corners = (int(rng.uniform(0, 0.8) * side) for side in shape)
        sides = (int(rng.uniform(0.05, 0.45) * side) + 1 for side in shape)
        hidden[tuple(slice(a, a + n) for a, n in zip(corners, sides, strict=True))] = True
    return Damaged(pixels, hidden, masked=True)
