"""What a plot shows of a picture: which part, and from what black to what white."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from imgrecon import io
from imgrecon.common.units import full_scale, to_srgb

# Shrinking a large picture would hide the blur, so its middle is shown instead.
_LONGEST_SHOWN = {"Z": 128, "Y": 640, "X": 640}


class View(NamedTuple):
    """Pixels as (Z, Y, X, colour), with 1 or 3 colours."""

    pixels: NDArray
    cropped: bool = False


def views_of(arrays: Iterable[Any], source: io.Picture | io.Store, space: str) -> list[View]:
    """Of arrays in the axes and colours of `source`."""
    inks = full_scale(source.dtype) if source.metadata.colour == "CMYK" else None
    views = [view(array, source.axes, space, inks) for array in arrays]
    return as_srgb(views) if source.metadata.linear else views


def view(array: Any, axes: str, space: str, inks: float | None = None) -> View:
    """The middle of the middle frame, read from a NumPy or Zarr array. `inks` is CMYK's white."""
    channel = next((letter for letter in "SC" if letter in axes), "")
    index: list[Any] = []
    for letter, length in zip(axes, array.shape, strict=True):
        start = max(length - _LONGEST_SHOWN.get(letter, length), 0) // 2
        shown = slice(start, start + _LONGEST_SHOWN.get(letter, length))
        index.append(shown if letter in space + channel else length // 2)
    kept = [letter for letter in axes if letter in space + channel]
    pixels = np.asarray(array[tuple(index)], np.float32)
    pixels = pixels.transpose([kept.index(letter) for letter in space + channel])
    pixels = pixels if channel else pixels[..., None]
    pixels = pixels.reshape(-1, *pixels.shape[-3:])
    if inks:
        pixels = (inks - pixels[..., :3]) * (1 - pixels[..., 3:] / inks)
    cropped = any(array.shape[axes.index(a)] > _LONGEST_SHOWN[a] for a in space)
    return View(grey_or_colour(pixels), cropped)


def as_srgb(views: Sequence[View]) -> list[View]:
    """Views of linear light, which would be drawn too dark, encoded on one scale."""
    white = max(_limits(shown.pixels)[1] for shown in views)
    return [v._replace(pixels=to_srgb(np.nan_to_num(v.pixels / white))) for v in views]


def grey_scales(before: View, after: View) -> list[tuple[float, float]]:
    """Black and white for each view."""
    lows, highs = zip(*(_limits(v.pixels.max(axis=0)) for v in (before, after)), strict=True)
    black = min(lows)
    # One scale is the fair comparison, unless gathering the light leaves the first one dark.
    if highs[1] - black < 2 * (highs[0] - black):
        return [(black, max(highs))] * 2
    return list(zip(lows, highs, strict=True))


def grey_or_colour(pixels: NDArray) -> NDArray:
    return pixels if pixels.shape[-1] == 3 else pixels.mean(axis=-1, keepdims=True)


def _limits(picture: NDArray) -> tuple[float, float]:
    values = picture[np.isfinite(picture)]
    low, high = np.quantile(values, [0.001, 0.999]) if values.size else (0, 1)
    if low == high and values.size:
        low, high = values.min(), values.max()
    return float(low), float(high if high > low else low + abs(low) + 1)
