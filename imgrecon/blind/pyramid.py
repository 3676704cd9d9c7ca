"""The picture in grey at scales that fall by factors of √2, and its best window at each."""

import math

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from imgrecon.blind.crops import Crops, Place, grey_of, highlights, noise_of, standardised
from imgrecon.pipeline.axes import Layout
from imgrecon.pipeline.masks import observed_in

RATIO = math.sqrt(2)
_POOLED_PIXELS, _MOST_FRAMES = 2**19, 16  # small frames are pooled up to these
_LONGEST_SIDE = 8192  # of a larger picture only the middle is read
_STRIP = 64  # rows that are turned to grey at a time
_SAMPLES_IN_SIDE = 128  # of a window, to place it
_MOST_UNTRUSTED = 0.3  # the share of a reduced pixel that may be unobserved or clipped


def scale_at(depth: int) -> float:
    return RATIO**-depth


class Pyramid:
    """Depth 0 is the picture itself. Arrays are (frame, height, width)."""

    def __init__(self, pixels: NDArray, mask: NDArray | None, layout: Layout, linear: bool) -> None:
        grey, clipped = _read(pixels, mask, layout, linear)
        untrusted = np.isnan(grey) | highlights(clipped)
        self.shorter = min(layout.space[1:])
        self._levels = {0: (standardised(grey), untrusted if untrusted.any() else None)}

    def window(self, depth: int, side: int) -> Crops:
        """The part of about side² pixels with the strongest edges in its weakest direction."""
        values, untrusted = self._level(depth)
        trusted = np.ones(values.shape, bool) if untrusted is None else untrusted < _MOST_UNTRUSTED
        place = _best_place(values, trusted, side)
        return Crops(values[place], trusted[place], noise_of(values[place]))

    def first_frame(self, depth: int) -> NDArray:
        return self._level(depth)[0][0]

    def _level(self, depth: int) -> tuple[NDArray, NDArray | None]:
        if depth not in self._levels:
            # Reduce from two octaves finer: that is fast, and adds almost no blur.
            source = max(depth - 4, 0)
            values, untrusted = self._level(source)
            scale = scale_at(depth - source)
            shares = None if untrusted is None else reduced(untrusted, scale)
            self._levels[depth] = (reduced(values, scale), shares)
        return self._levels[depth]


def _read(
    pixels: NDArray, mask: NDArray | None, layout: Layout, linear: bool
) -> tuple[NDArray, NDArray]:
    """As `grey_of`, for one large frame or several small ones."""
    planes = layout.arrange(pixels)
    observed = None if mask is None else layout.arrange_mask(observed_in(mask))
    height, width = (min(length, _LONGEST_SIDE) for length in layout.space[1:])
    top, left = (layout.space[1] - height) // 2, (layout.space[2] - width) // 2
    frames = list(np.ndindex(*layout.frames))
    if len(frames) > 1:
        wanted = min(max(_POOLED_PIXELS // (height * width), 1), _MOST_FRAMES)
        frames = _highest_contrast(planes, observed, frames, wanted)
    shape = (len(frames), height, width)
    wide = planes.dtype.kind == "f" and planes.dtype.itemsize > 4
    grey, clipped = np.empty(shape, float if wide else np.float32), np.empty(shape, bool)
    for start in range(0, height, _STRIP):
        stop = min(start + _STRIP, height)
        part = (slice(None), 0, slice(top + start, top + stop), slice(left, left + width))
        places = [(*frame, *part) for frame in frames]
        grey[:, start:stop], clipped[:, start:stop] = grey_of(planes, observed, places, linear)
    return grey, clipped


def _highest_contrast(
    planes: NDArray, observed: NDArray | None, frames: list[tuple[int, ...]], count: int
) -> list[tuple[int, ...]]:
    """The frames of highest contrast, from subsampled copies of at most about a hundred."""
    frames = frames[:: max(len(frames) // 64, 1)]
    thinned = (slice(None, None, max(length // 64, 1)) for length in planes.shape[-2:])
    part: Place = (slice(None), 0, *thinned)
    grey = grey_of(planes, observed, [(*frame, *part) for frame in frames], False)[0]
    contrast = np.nansum(np.abs(np.diff(grey, axis=1)), axis=(1, 2))
    return [frames[i] for i in np.argsort(-contrast, kind="stable")[:count]]


def reduced(frames: NDArray, scale: float) -> NDArray:
    height, width = frames.shape[1:]
    size = max(int(width * scale), 1), max(int(height * scale), 1)
    box = (0, 0, min(size[0] / scale, width), min(size[1] / scale, height))
    pictures = (Image.fromarray(frame.astype(np.float32, copy=False)) for frame in frames)
    return np.array([picture.resize(size, Image.Resampling.BILINEAR, box) for picture in pictures])


def _best_place(values: NDArray, trusted: NDArray, side: int) -> tuple[slice, slice, slice]:
    height, width = values.shape[1:]
    if height * width <= side**2:
        return np.s_[: max(side**2 // (height * width), 1), :, :]
    rows = min(height, max(side, side**2 // width))
    columns = min(width, side**2 // rows)
    # Sample the gradient on a grid, with differences over a few pixels to reduce the noise.
    step, reach = max(side // _SAMPLES_IN_SIDE, 1), 3
    corner = np.s_[0, :-reach:step, :-reach:step]
    down = (values[0, reach::step, :-reach:step] - values[corner]) * trusted[corner]
    across = (values[0, :-reach:step, reach::step] - values[corner]) * trusted[corner]
    # Weight the structure tensor by magnitude, not its square, or a few lamps would dominate.
    lengths = np.hypot(down, across) + 1e-6
    yy, xx, xy = (
        _box_sums(product / lengths, (rows - reach) // step, (columns - reach) // step)
        for product in (down**2, across**2, down * across)
    )
    weakest = (yy + xx) / 2 - np.hypot((yy - xx) / 2, xy)
    top, left = (int(i) * step for i in np.unravel_index(weakest.argmax(), weakest.shape))
    top, left = min(top, height - rows), min(left, width - columns)
    return np.s_[:1, top : top + rows, left : left + columns]


def _box_sums(values: NDArray, rows: int, columns: int) -> NDArray:
    sums = np.pad(values.cumsum(axis=0, dtype=float).cumsum(axis=1), ((1, 0), (1, 0)))
    sums = sums[rows:] - sums[:-rows]
    return sums[:, columns:] - sums[:, :-columns]
