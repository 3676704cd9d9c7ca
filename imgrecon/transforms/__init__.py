"""The transforms that diagonalise both the blur and LᵀL, on the kernels' padded arrays."""

from itertools import count

import numpy as np

from imgrecon.common.threads import ThreadPool
from imgrecon.transforms.base import CACHED_PIXELS, Field, Shape, Transform, round_up
from imgrecon.transforms.dct import Cosine, LaneCosine, ScipyCosine
from imgrecon.transforms.fft import Fourier, LaneFourier, ScipyFourier, for_both_parts
from imgrecon.transforms.memory import aligned_zeros, briefly, recycled_zeros, recycling
from imgrecon_kernels.fft import radices

__all__ = [
    "CACHED_PIXELS",
    "Cosine",
    "Field",
    "Fourier",
    "LaneFourier",
    "Shape",
    "Transform",
    "aligned_zeros",
    "briefly",
    "cosine",
    "fast_length",
    "for_both_parts",
    "fourier",
    "recycled_zeros",
    "recycling",
    "round_up",
]


def fast_length(length: int, way: int = 1) -> int:
    """The nearest length with no prime factor above 5: from this one up, or with −1 down."""
    return next(n for n in count(length, way) if radices(n) is not None)


def fourier(grid: Shape, dtype: np.dtype, pool: ThreadPool) -> Fourier:
    return (LaneFourier if _is_fast(grid) else ScipyFourier)(grid, dtype, pool)


def cosine(grid: Shape, dtype: np.dtype, pool: ThreadPool) -> Cosine:
    return (LaneCosine if _is_fast(grid) else ScipyCosine)(grid, dtype, pool)


def _is_fast(grid: Shape) -> bool:
    return all(radices(length) is not None for length in grid)
