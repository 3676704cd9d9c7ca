"""Aligned arrays for the kernels, and their reuse from one tile to the next."""

import math
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar

import numpy as np
from numpy.typing import NDArray

_CACHE_LINE = 64
_MOST_RECYCLED = 2**22  # numbers. A larger array is freed as soon as its solve is done with it
GAP = 16
"""Numbers between arrays: room for a vector, in whole cache lines."""

_lending: ContextVar[tuple[list[NDArray], list[NDArray]] | None] = ContextVar("lent", default=None)


def aligned_zeros(shape: tuple[int, ...], dtype: np.dtype) -> NDArray:
    """Zeros that start on a cache line, with room at both ends for a vector that overhangs."""
    size = math.prod(shape)
    buffer = np.zeros(size + 3 * GAP, dtype)
    address = buffer.__array_interface__["data"][0]
    start = GAP + -address % _CACHE_LINE // buffer.itemsize
    return buffer[start : start + size].reshape(shape)


@contextmanager
def recycling(spares: list[NDArray]) -> Iterator[None]:
    """Within, `recycled_zeros` takes from `spares`. Its arrays go back there, so none may escape.

    Fresh memory costs a page fault for each page, and is not yet in the cache.
    """
    lent: list[NDArray] = []
    token = _lending.set((spares, lent))
    try:
        yield
    finally:
        _lending.reset(token)
        spares += reversed(lent)


def briefly() -> AbstractContextManager[None]:
    """What `recycled_zeros` takes within goes back at once, for the next piece of the same tile."""
    return nullcontext() if (lending := _lending.get()) is None else recycling(lending[0])


def recycled_zeros(size: int, dtype: np.dtype) -> NDArray:
    if (lending := _lending.get()) is None or size > _MOST_RECYCLED:
        return aligned_zeros((size,), dtype)
    spares, lent = lending
    if spares and len(buffer := spares.pop()) >= size and buffer.dtype == dtype:
        buffer[: size + GAP].view(np.uint8).fill(0)
    else:
        buffer = aligned_zeros((size,), dtype)
    lent.append(buffer)
    return buffer[:size]
