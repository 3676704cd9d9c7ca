"""Find streaks of small lights on a dark background. Each is an image of the kernel."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

_THICKEST = 7  # pixels: anything wider is background
_BRIGHTEST = 60  # peaks that are looked at
_FAINTEST = 0.2  # a streak ends at this share of its peak
_SHORTEST = 4
_SURROUND = 4  # pixels around a streak that should be empty


def streaks(frame: NDArray, limit: int, count: int) -> list[NDArray]:
    """The `count` most isolated thin bright shapes, up to `limit` across, each of sum 1."""
    thin = ndimage.white_tophat(frame, _THICKEST)
    rows, columns = np.nonzero((thin == ndimage.maximum_filter(thin, limit // 3 | 1)) & (thin > 0))
    brightest = np.argsort(-thin[rows, columns], kind="stable")[:_BRIGHTEST]
    reach = limit + _SURROUND
    padded = np.pad(thin, reach)
    found: dict[bytes, tuple[float, NDArray]] = {}
    for row, column in zip(rows[brightest], columns[brightest], strict=True):
        patch = padded[row : row + 2 * reach + 1, column : column + 2 * reach + 1]
        components = ndimage.label(patch >= _FAINTEST * patch[reach, reach], np.ones((3, 3), bool))[
            0
        ]
        own = components == components[reach, reach]
        box = ndimage.find_objects(own.view(np.uint8))[0]
        shape = (patch * own)[box]
        if _SHORTEST <= max(shape.shape) <= limit:
            around = patch[tuple(slice(b.start - _SURROUND, b.stop + _SURROUND) for b in box)]
            found[shape.tobytes()] = (shape.sum() / around.sum(), shape / shape.sum())
    return [shape for _, shape in sorted(found.values(), key=lambda each: -each[0])[:count]]
