"""Where a kernel's mass lies: measuring, pruning, centring and rescaling it."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from imgrecon.psf.models import offsets

_TAIL = 0.005  # of the mass on each side, which does not count towards the extent
# A kernel's square is this many times its extent, plus some pixels, so that a trail can lengthen.
_GROWTH, _PADDING = 1.3, 8
_HIGHEST = 2  # times the typical entry
# Thresholds for `pruned`.
_MAIN_ENTRY, _SUPPORT_ENTRY, _MAIN_COMPONENT = 0.55, 0.15, 0.4


def rms_radius(psf: NDArray) -> float:
    variance = 0.0
    for profile in (psf.sum(axis=0), psf.sum(axis=1)):
        places = offsets(len(profile))
        variance += profile @ (places - profile @ places) ** 2
    return math.sqrt(variance)


def extent(psf: NDArray) -> int:
    """The longer side of the box around nearly all of the mass."""
    return max(last - first + 1 for first, last in _spans(psf))


def similarity(one: NDArray, other: NDArray) -> float:
    """The cosine similarity of two kernels at their best shift."""
    return float(similarities([one, other])[0, 1])


def similarities(kernels: Sequence[NDArray]) -> NDArray:
    """The table of `similarity` for all pairs."""
    sides = np.max([psf.shape for psf in kernels], axis=0).tolist()
    shape = [fft.next_fast_len(2 * side, True) for side in sides]
    spectra = np.array([fft.rfft2(psf / np.linalg.norm(psf), shape) for psf in kernels])
    table, (ones, others) = np.eye(len(kernels)), np.triu_indices(len(kernels), 1)
    if len(ones):
        overlaps = fft.irfft2(spectra[ones] * spectra[others].conj(), shape)
        table[ones, others] = table[others, ones] = overlaps.max(axis=(1, 2))
    return table


def pruned(psf: NDArray, min_entry: float, min_component: float) -> NDArray:
    """Normalised to sum 1, without faint entries and small connected components.

    Entries are compared after smoothing, so a faint trail survives where an isolated entry does
    not. `min_entry` is a share of the typical entry, and `min_component` of the heaviest component.
    """
    padded = np.zeros((len(psf) + 2,) * 2, psf.dtype)
    padded[1:-1, 1:-1] = psf
    rows = padded[:-2] + 3 * padded[1:-1] + padded[2:]
    smooth = rows[:, :-2] + 3 * rows[:, 1:-1] + rows[:, 2:]
    kept = psf * (smooth >= min_entry * np.square(smooth).sum() / smooth.sum())
    # A stray component puts a ghost into the image, which then reinforces the component.
    components = ndimage.label(kept, np.ones((3, 3), bool))[0]
    masses = np.bincount(components.ravel(), kept.ravel())
    kept *= (masses >= min_component * masses.max())[components]
    return kept / kept.sum()


def main_trail(psf: NDArray) -> NDArray:
    """Only the bright part of the trail."""
    return pruned(psf, _MAIN_ENTRY, _MAIN_COMPONENT)


def peaks_clipped(psf: NDArray) -> NDArray:
    """The kernel with its peaks clipped.

    A search can stall at a spike with a faint trail, halfway between no blur and the truth.
    """
    entries = np.sort(psf[psf > 0])
    weights = np.cumsum(np.sqrt(entries))
    cut = np.minimum(psf, _HIGHEST * entries[np.searchsorted(weights, weights[-1] / 2)])
    return cut / cut.sum()


def dilated_support(psf: NDArray) -> NDArray:
    """A mask of the trail without its faint entries, dilated by two pixels."""
    return ndimage.binary_dilation(pruned(psf, _SUPPORT_ENTRY, 0) > 0, iterations=2)


def enlarged(psf: NDArray, ratio: float, limit: int) -> NDArray:
    """Magnified, in the middle of a square with room on every side, up to the odd `limit`."""
    side = min(int(extent(psf) * ratio * _GROWTH + _PADDING) | 1, limit)
    rows, columns = (
        np.maximum(1 - np.abs(np.arange(n) - (offsets(side)[:, None] / ratio + sum(span) // 2)), 0)
        for n, span in zip(psf.shape, _spans(psf), strict=True)
    )
    larger = rows @ psf @ columns.T
    if not larger.any():  # the limit cut off all of a hollow kernel
        larger[side // 2, side // 2] = 1
    return (larger / larger.sum()).astype(np.float32)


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


def _spans(psf: NDArray) -> list[list[int]]:
    """The first and the last row, and the first and the last column."""
    tails = (_TAIL, 1 - _TAIL)
    return [np.searchsorted(np.cumsum(psf.sum(axis=axis)), tails).tolist() for axis in (1, 0)]
