"""The reduced levels of a multiscale image, made in bounded memory."""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any

import numpy as np

from imgrecon.common.units import saturate
from imgrecon.io.formats.zarr.reading import scale_of


def reduction_factors(
    datasets: Sequence[dict[str, Any]], shapes: Sequence[tuple[int, ...]]
) -> list[tuple[int, ...]]:
    """From each level to the next, for as long as the levels shrink by whole numbers."""
    factors = []
    for index in range(1, min(len(datasets), len(shapes))):
        fine, coarse = np.array(shapes[index - 1 : index + 1])
        before, after = (scale_of(d, len(fine)) for d in datasets[index - 1 : index + 1])
        # Writers state either the nominal factor or the ratio of the rounded shapes, or none.
        for ratio in (after / before, fine / coarse):
            factor = np.maximum(np.rint(ratio), 1).astype(int)
            if (abs(fine / factor - coarse) < 1).all():
                factors.append(tuple(factor.tolist()))
                break
        else:
            break
    return factors


def regions(shape: Sequence[int], sides: Sequence[int]) -> Iterator[tuple[slice, ...]]:
    """The blocks with these `sides` that cover an array."""
    spans = [
        [slice(start, min(start + side, size)) for start in range(0, size, side)]
        for size, side in zip(shape, sides, strict=True)
    ]
    return product(*spans)


def shrink_into(coarse: Any, fine: Any, factors: tuple[int, ...]) -> None:
    """Fill `coarse` with block means of `fine`, one of its chunks at a time."""
    for region in regions(coarse.shape, coarse.chunks):
        pairs = zip(region, factors, strict=True)
        block = fine[tuple(slice(span.start * n, span.stop * n) for span, n in pairs)]
        for axis, factor in enumerate(factors):
            if factor > 1:
                starts = np.arange(0, block.shape[axis], factor)
                counts = np.diff(starts, append=block.shape[axis])
                sums = np.add.reduceat(block, starts, axis=axis, dtype=np.float64)
                block = sums / counts.reshape(-1, *[1] * (block.ndim - axis - 1))
        coarse[region] = block if block.dtype == coarse.dtype else saturate(block, coarse.dtype)
