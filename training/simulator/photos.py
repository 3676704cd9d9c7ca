"""The photographs from which scenes are cut."""

from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from PIL import Image

_FOR_FITTING = "camera astronaut chelsea coins hubble_deep_field moon retina cell"
_HELD_OUT = "coffee rocket immunohistochemistry stereo_motorcycle"


class Photos(NamedTuple):
    """Files, or the names of pictures that ship with scikit-image."""

    scenes: Sequence[Path | str]
    textures: Sequence[Path | str]
    pages: Sequence[Path | str]

    @classmethod
    def for_fitting(cls, data: Path | None) -> "Photos":
        """With the Kodak photos, if the folder of public pictures is given."""
        return cls([*_FOR_FITTING.split(), *_files(data, "kodak")], ["grass", "brick"], ["page"])

    @classmethod
    def held_out(cls, data: Path | None) -> "Photos":
        """None of these is ever fitted on."""
        return cls([*_HELD_OUT.split(), *_files(data, "classic")], ["gravel"], ["text"])


def crop(
    sources: Sequence[Path | str], rng: Generator, shape: tuple[int, ...], zoom: float
) -> NDArray:
    """A random part of one source, magnified by `zoom`, as (3, height, width) in [0, 1]."""
    photo = _opened(sources[int(rng.integers(len(sources)))])
    sides = [min(n / zoom, whole) for n, whole in zip(shape[::-1], photo.size, strict=True)]
    corner = [int(rng.uniform(0, whole - n)) for n, whole in zip(sides, photo.size, strict=True)]
    box = (corner[0], corner[1], corner[0] + sides[0], corner[1] + sides[1])
    size = (max(round(zoom * sides[0]), 1), max(round(zoom * sides[1]), 1))
    part = np.moveaxis(np.asarray(photo.resize(size, Image.Resampling.LANCZOS, box)), -1, 0) / 255
    missing = [(0, n - side) for n, side in zip(shape, part.shape[1:], strict=True)]
    return np.pad(part, [(0, 0), *missing], "symmetric")


def _files(data: Path | None, name: str) -> list[Path]:
    files = sorted((data / name).glob("*.png")) if data else []
    if data and not files:
        raise ValueError(f"{data / name} holds no PNG; give the folder of public pictures")
    return files


@cache
def _opened(source: Path | str) -> Image.Image:
    from skimage import data

    if isinstance(source, Path):
        return Image.open(source).convert("RGB")
    pixels = getattr(data, source)()
    return Image.fromarray(pixels[0] if isinstance(pixels, tuple) else pixels).convert("RGB")
