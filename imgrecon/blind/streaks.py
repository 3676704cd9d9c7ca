"""The streaks of small lights on a dark ground. Each is an image of the kernel.

Hu, Cho, Wang and Yang, "Deblurring Low-light Images with Light Streaks", also pick them by how well
the others repeat them.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from imgrecon.blind.support import rms_radius, similarities

_THICKEST = 1 / 6  # of the limit on the length: anything wider is ground
_BRIGHTEST = 120  # peaks that are looked at
_FAINTEST = 0.2  # a streak ends at this share of its peak
_SURROUND = 4  # pixels around a streak that should be empty, and its least length


def streaks(frame: NDArray, limit: int, count: int) -> list[NDArray]:
    """The `count` most isolated thin bright shapes, up to `limit` across, each of sum 1."""
    thin = _thin(frame, limit)
    rows, columns = np.nonzero((thin == ndimage.maximum_filter(thin, limit // 3 | 1)) & (thin > 0))
    brightest = np.argsort(-thin[rows, columns], kind="stable")[:_BRIGHTEST]
    reach = limit + _SURROUND
    padded = np.pad(thin, reach)
    found, taken = [], np.zeros(padded.shape, bool)
    for row, column in zip(rows[brightest], columns[brightest], strict=True):
        if taken[row + reach, column + reach]:
            continue
        window = np.s_[row : row + 2 * reach + 1, column : column + 2 * reach + 1]
        shape, box = _connected(padded[window], (reach, reach))
        taken[window][box] |= shape > 0
        if _SURROUND <= max(shape.shape) <= limit:
            wider = tuple(slice(part.start - _SURROUND, part.stop + _SURROUND) for part in box)
            found.append((shape.sum() / padded[window][wider].sum(), shape))
    return [_ridge(shape) for _, shape in sorted(found, key=lambda each: -each[0])[:count]]


def by_repetition(shapes: Sequence[NDArray]) -> list[tuple[NDArray, float]]:
    """Each with its similarity to the two others most like it. Slender, repeated ones lead."""
    roots = [np.sqrt(np.pad(shape, _SURROUND)) for shape in shapes]
    # Only their outlines count, or a blob would be like everything.
    table = similarities([root - ndimage.gaussian_filter(root, _SURROUND / 2) for root in roots])
    repeated = np.sort(table - np.eye(len(shapes)), axis=1)[:, -2:].mean(axis=1)
    cores = [np.square(shape) / np.square(shape).sum() for shape in shapes]
    slender = np.array([rms_radius(core) * np.linalg.norm(core) for core in cores])
    return [(shapes[n], float(repeated[n])) for n in np.argsort(-(repeated**3) * slender)]


def streak_at(frame: NDArray, place: tuple[slice, slice], limit: int) -> NDArray | None:
    """The brightest streak within a rectangle, or near a point; None if all is even there."""
    is_point = all(part.stop - part.start == 1 for part in place)
    near, reach = (max(limit // 16, _SURROUND), limit) if is_point else (0, 0)

    def widened(parts: Sequence[slice], by: int, origin: Sequence[slice] = ()) -> tuple[slice, ...]:
        starts = [part.start for part in origin] or (0, 0)
        pairs = zip(parts, starts, strict=True)
        return tuple(slice(max(p.start - by - at, 0), p.stop + by - at) for p, at in pairs)

    outer = widened(place, limit)
    inner = widened(place, reach, outer)
    thin = _thin(frame[outer], limit)[inner]
    aim = widened(widened(place, 0, outer), near, inner)
    if not thin[aim].any():
        return None
    offsets = np.unravel_index(thin[aim].argmax(), thin[aim].shape)
    shape = _connected(thin, tuple(a.start + n for a, n in zip(aim, offsets, strict=True)))[0]
    return _ridge(shape) if _SURROUND <= max(shape.shape) <= limit else None


def _ridge(shape: NDArray) -> NDArray:
    """Of sum 1, and narrower: the light's own size and clipping have widened the trail."""
    core = ndimage.distance_transform_edt(np.pad(shape > shape.max() / 2, 1))[1:-1, 1:-1]
    ridge = (shape - 0.75 * _FAINTEST * shape.max()).clip(0) * (1 + core)
    return (ridge / ridge.sum()).astype(np.float32)


def _thin(frame: NDArray, limit: int) -> NDArray:
    return ndimage.white_tophat(frame, max(round(_THICKEST * limit), _SURROUND) | 1)


def _connected(patch: NDArray, peak: tuple[int, ...]) -> tuple[NDArray, tuple[slice, ...]]:
    """The bright shape that holds `peak`, and the box around it."""
    components = ndimage.label(patch >= _FAINTEST * patch[peak], np.ones((3, 3), bool))[0]
    own = components == components[peak]
    box = ndimage.find_objects(own.view(np.uint8))[0]
    return patch[box] * own[box], box
