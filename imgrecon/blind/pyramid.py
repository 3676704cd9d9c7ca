"""A free-form kernel, coarse to fine."""

import math

import numpy as np
from numpy.typing import NDArray

from imgrecon.blind.crops import Crops
from imgrecon.blind.level import Level

_RATIO = math.sqrt(2)
_COARSEST_SIDE = 3
_ROUNDS = 16
# The price of a non-zero gradient at the end of the coarsest level and of the finest. Within a
# level it falls to that from a multiple, so that each starts from the surest edges.
_FIRST_PRICE, _LAST_PRICE, _FALL = 1.5e-2, 2.5e-4, 4.0
_PRICE_OF_NOISE = 6.0  # times the variance: at any less, the image block would draw the noise
_LEAST_PIXELS = 8


def free_form(crops: Crops, size: int) -> NDArray:
    """A kernel of sum 1 that fits within a square of the odd `size`."""
    shrink = min(size / _COARSEST_SIDE, min(crops.values.shape[1:]) / _LEAST_PIXELS)
    coarsest = max(round(math.log(shrink, _RATIO)), 0)
    psf = np.ones((1, 1), np.float32)
    for depth in range(coarsest, -1, -1):
        scale = _RATIO**-depth
        side = math.ceil(size * scale) | 1
        grow = _resampling(len(psf), side, _RATIO if depth < coarsest else 1)
        psf = grow @ _with_even_margins(psf) @ grow.T
        last = _LAST_PRICE * (_FIRST_PRICE / _LAST_PRICE) ** (depth / max(coarsest, 1))
        shrunk = _shrunk(crops, scale) if depth else crops
        prices = np.geomspace(_FALL * last, last, _ROUNDS)
        prices = np.maximum(prices, _PRICE_OF_NOISE * shrunk.noise**2)
        psf = Level(shrunk, side).alternate(psf / psf.sum(), prices)
    return centred(psf.astype(float), size)


def centred(psf: NDArray, size: int) -> NDArray:
    """Trimmed to odd sides, with the centre of mass as near the middle as `size` lets it be."""
    for _ in range(2):
        profile = psf.sum(axis=1)
        first, last = np.flatnonzero(profile)[[0, -1]]
        middle = round(profile @ np.arange(len(psf)) / profile.sum())
        middle = min(max(middle, last - size // 2), first + size // 2)
        reach = max(middle - first, last - middle)
        margins = (reach - (middle - first), reach - (last - middle))
        psf = np.pad(psf[first : last + 1], (margins, (0, 0))).T
    return np.ascontiguousarray(psf / psf.sum())


def _with_even_margins(psf: NDArray) -> NDArray:
    """Shifted so that the kernel has room to grow on every side."""
    for _ in range(2):
        first, last = np.searchsorted(np.cumsum(psf.sum(axis=1)), (0.01, 0.99))
        shift = round((first + last) / 2 - len(psf) // 2)
        psf = (np.eye(len(psf), k=shift, dtype=psf.dtype) @ psf).T
    return psf


def _shrunk(crops: Crops, scale: float) -> Crops:
    rows, columns = (_resampling(n, int(n * scale), scale) for n in crops.values.shape[1:])
    values = rows @ crops.values @ columns.T
    trusted = np.ones(values.shape, bool)
    if not crops.trusted.all():
        trusted = rows @ crops.trusted.astype(np.float32) @ columns.T > 0.5
    return Crops(values, trusted, crops.noise * scale)


def _resampling(old: int, new: int, scale: float) -> NDArray:
    """The matrix of linear interpolation about the centre, which averages where it shrinks."""
    places = (np.arange(new) - (new - 1) / 2) / scale + (old - 1) / 2
    weights = np.maximum(1 - np.abs(places[:, None] - np.arange(old)) * min(scale, 1), 0)
    if scale < 1:
        weights /= weights.sum(axis=1, keepdims=True)
    return weights.astype(np.float32)
