"""Finding the beads or stars of a picture, and telling which of them show the PSF alone."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from imgrecon.common.messages import keyword
from imgrecon.common.notices import notify
from imgrecon.psf.arguments import by
from imgrecon.psf.local_ground import deviation
from imgrecon.psf.models import offsets
from imgrecon.psf.preparation import profile, window

_CLUMP = 1.7  # a spot this much brighter than its region's median is taken for several beads
_FAINTER = 0.1  # of the threshold: still above an Airy pattern's rings at the default
_FEW = 5  # spots in a region; with so few, one with a faint neighbour spoils the PSF
_WIDEST = 33  # pixels; in the search for spots, wider light counts as ground
_ROUND = 1.25  # widths that differ by less are taken to be equal
_ROUNDING = 1e-4  # of the brightest spot: all that an empty region without noise holds


class Spots(NamedTuple):
    """A row for each local maximum."""

    peaks: NDArray[np.intp]
    regions: NDArray[np.intp]
    """The index of the region that each lies in."""


def find_spots(light: NDArray, threshold: float, regions: list[tuple[slice, ...]]) -> Spots:
    """Maxima that stand well above the noise, and reach `threshold` of their region's brightest."""
    from scipy import ndimage

    # The opening removes hot pixels.
    smooth = ndimage.gaussian_filter(ndimage.grey_opening(light, size=2), 1.0)
    is_peak = smooth == ndimage.maximum_filter(smooth, 5)
    smooth -= _broad_light(smooth)
    region_of, least = np.zeros(light.shape, np.int16), _ROUNDING * smooth.max()
    fainter: int | np.integer = 0
    for index, region in enumerate(regions):
        height = smooth[region] - np.median(smooth[region])
        noise = deviation(height)
        limit, floor = threshold * height.max(), max(10 * noise, least)
        taken = is_peak[region] & (height > max(limit, floor))
        if np.count_nonzero(taken) < _FEW:
            fainter += np.count_nonzero(
                height[is_peak[region] & ~taken] > max(_FAINTER * limit, floor)
            )
        is_peak[region] = taken
        region_of[region] = index
    labels, count = ndimage.label(is_peak, np.ones((3,) * light.ndim))
    if count == 0:
        raise ValueError("no bead stands out in the stack; give bright beads on a dark ground")
    if fainter > max(count, _FEW):
        notify(
            f"the brightest spots outshine {fainter} others, as among stars, which leaves {count}; "
            "to use those too, give " + keyword("threshold", float(f"{_FAINTER * threshold:.2g}"))
        )
    peaks = np.rint(ndimage.center_of_mass(is_peak, labels, range(1, count + 1))).astype(np.intp)
    return Spots(peaks, region_of[tuple(peaks.T)].astype(np.intp))


def _broad_light(smooth: NDArray) -> NDArray:
    """What is left without the spots: a galaxy, a nebula, uneven lighting."""
    from scipy import ndimage

    # Repeating the edge keeps a slope that runs into the frame.
    widths = [(0, 0)] * (smooth.ndim - 2) + [(_WIDEST // 2,) * 2] * 2
    size = (1,) * (smooth.ndim - 2) + (_WIDEST,) * 2
    opened = ndimage.grey_opening(np.pad(smooth, widths, "edge"), size)
    return opened[window([side // 2 for side in opened.shape], smooth.shape)]


def typical_widths(light: NDArray, spots: Spots) -> NDArray:
    """Full widths at half maximum along each axis, in the region where they are largest."""
    widths = np.array([_widths(light, peak) for peak in spots.peaks])
    medians = [np.median(widths[spots.regions == index], axis=0) for index in set(spots.regions)]
    typical = np.max(medians, axis=0)
    if typical[-2:].max() < _ROUND * typical[-2:].min():
        typical[-2:] = typical[-2:].mean()
    return typical


def _widths(light: NDArray, peak: NDArray) -> list[float]:
    widths = []
    for axis, at in enumerate(peak):
        line = light[(*peak[:axis], slice(None), *peak[axis + 1 :])]
        distances, width = np.abs(np.arange(len(line)) - at), _WIDEST / 4
        # The ground is read beside the spot, so each of the two depends on the other.
        for _ in range(3):
            beside = line[(distances >= 2 * width) & (distances <= 3 * width)]
            half = (line[at] + (np.median(beside) if beside.size else 0)) / 2
            width = max(_run_above(line[at:], half) + _run_above(line[at::-1], half), 1)
        widths.append(width)
    return widths


def _run_above(values: NDArray, level: float) -> float:
    """How far from their start they first fall under `level`."""
    under = np.flatnonzero(values < level)
    if not under.size:
        return len(values) - 0.5
    end = under[0]
    return float(end - (level - values[end]) / (values[end - 1] - values[end])) if end else 0.0


def usable_spots(
    raw: NDArray, light: NDArray, spots: Spots, shape: tuple[int, ...], widths: NDArray
) -> Spots:
    """Those with one whole, unclipped bead in a window of this shape. A notice counts the rest."""
    from scipy.spatial import KDTree

    peaks, before = spots.peaks, np.array(shape) // 2
    inside = ((peaks >= before) & (peaks - before + shape <= raw.shape)).all(axis=1)
    scaled = peaks / (before + widths)
    alone = KDTree(scaled).query_ball_point(scaled, 1, p=np.inf, return_length=True) == 1
    ceiling, totals = _ceiling(raw), np.zeros(len(peaks))
    whole, unclipped = np.zeros((2, len(peaks)), bool)
    for index in np.flatnonzero(inside & alone):
        block = window(peaks[index], shape)
        whole[index], totals[index] = np.isfinite(raw[block]).all(), _total(light[block])
        unclipped[index] = whole[index] and raw[block].max() < ceiling
    single = unclipped & (totals > 0)
    for region in set(spots.regions[unclipped]):
        here = unclipped & (spots.regions == region)
        single[here] &= totals[here] <= _CLUMP * abs(np.median(totals[here]))

    left_out = {
        "near the frame": ~inside,
        "near another": inside & ~alone,
        "with missing pixels": inside & alone & ~whole,
        "saturated": whole & ~unclipped,
        "of odd brightness": unclipped & ~single,
    }
    reasons = ", ".join(f"{out.sum()} {reason}" for reason, out in left_out.items() if out.any())
    if not single.any():
        raise ValueError(
            f"no bead is usable for a PSF of {by(shape)} ({reasons}); "
            "give a smaller size, or a sparser or dimmer stack"
        )
    if reasons:
        notify(f"the PSF averages {single.sum()} of {len(peaks)} beads; left out: {reasons}")
    return Spots(peaks[single], spots.regions[single])


def _total(block: NDArray) -> float:
    """The light above the level of the block's sides."""
    sides = np.concatenate([block[..., [0, -1], :], block[..., [0, -1]]], axis=None)
    return float(block.sum() - block.size * np.median(sides))


def _ceiling(raw: NDArray) -> float:
    """The level at which light was clipped: the type's maximum, or that of a flat top."""
    from scipy import ndimage

    top = raw[np.isfinite(raw)].max()
    at_top = raw == top
    # A bead that lies between pixels has two equal ones along each axis, and no more.
    is_flat = np.bincount(ndimage.label(at_top)[0][at_top]).max() > 2**raw.ndim
    # Rounding flattens a dim, wide bead too, but then more pixels lie just under its top.
    if is_flat and np.count_nonzero(at_top) > np.count_nonzero((raw >= 0.9 * top) & (raw < top)):
        return top
    return np.iinfo(raw.dtype).max if raw.dtype.kind in "iu" else np.inf


def aligned(bead: NDArray) -> NDArray:
    """The bead with the centroid of its bright core moved to the centre."""
    from scipy import ndimage

    core = np.maximum(bead - 0.2 * bead.max(), 0)
    centroid = [profile(core, axis) @ offsets(side) for axis, side in enumerate(bead.shape)]
    return ndimage.shift(bead, -np.array(centroid) / core.sum(), order=5, mode="nearest")
