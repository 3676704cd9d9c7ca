"""A PSF averaged from a picture of beads."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from imgrecon.common.notices import notify
from imgrecon.psf.arguments import PerAxis, by, given_shape, positive
from imgrecon.psf.models import offsets
from imgrecon.psf.preparation import normalised, profile, real_array, window

_REACH = 2  # of the default window, in full widths at half maximum
_CLUMP = 1.7  # a spot this much brighter than the median is taken for several beads


def from_beads(
    stack: ArrayLike, size: PerAxis | None = None, *, threshold: float = 0.2
) -> NDArray[np.float64]:
    """Average the isolated beads of a picture or a volume, aligned to a fraction of a pixel.

    Beads that are saturated, clumped, or too near the frame or each other are left out, with a
    notice. The beads should be smaller than the resolution: their own size stays in the result.

    Parameters
    ----------
    stack : array
        One channel, 2-D or 3-D, of bright beads on an even ground.
    size : int or sequence of int, optional
        The result's shape; by default about four widths of a bead at half its maximum.
    threshold : float
        Spots fainter than this share of the brightest are not taken for beads.

    Examples
    --------
    >>> from imgrecon.psf import gaussian
    >>> picture = 100 + 5000 * np.pad(gaussian(1.5), 20)
    >>> from_beads(picture, size=11).shape
    (11, 11)
    """
    raw = real_array("the bead stack", stack)
    if raw.ndim not in (2, 3):
        raise ValueError(f"the bead stack has {raw.ndim} axes; give one channel, 2-D or 3-D")
    if not np.isfinite(raw).all():
        raise ValueError("the bead stack holds NaN or infinite values; crop or replace them")
    if positive("threshold", threshold) >= 1:
        raise ValueError(f"threshold is a share of the brightest bead, below 1, not {threshold}")
    light = np.subtract(raw, np.median(raw), dtype=np.float64)
    peaks = _find_spots(light, threshold)
    widths = np.median([_widths(light, peak) for peak in peaks], axis=0)
    if size is None:
        room = np.median(np.minimum(peaks, np.subtract(raw.shape, 1) - peaks), axis=0)
        reach = np.minimum(np.ceil(_REACH * widths), np.maximum(room, widths // 2 + 1))
        shape = tuple(2 * int(r) + 1 for r in reach)
    else:
        shape = given_shape(size, raw.ndim)
    beads = _usable(raw, light, peaks, shape, widths)
    return normalised(np.maximum(sum(_aligned(bead) for bead in beads), 0))


def _find_spots(light: NDArray, threshold: float) -> NDArray[np.intp]:
    """Local maxima that stand well above the noise, one row each."""
    from scipy import ndimage

    # The opening removes hot pixels.
    smooth = ndimage.gaussian_filter(ndimage.grey_opening(light, size=2), 1.0)
    smooth -= np.median(smooth)
    noise = 1.4826 * np.median(np.abs(smooth))
    floor = max(threshold * smooth.max(), 10 * noise)
    is_peak = (smooth == ndimage.maximum_filter(smooth, 5)) & (smooth > floor)
    labels, count = ndimage.label(is_peak, np.ones((3,) * light.ndim))
    if count == 0:
        raise ValueError("no bead stands out in the stack; give bright beads on a dark ground")
    return np.rint(ndimage.center_of_mass(is_peak, labels, range(1, count + 1))).astype(np.intp)


def _widths(light: NDArray, peak: NDArray) -> list[int]:
    """Full width at half maximum along each axis, in whole pixels."""
    widths = []
    for axis, at in enumerate(peak):
        line = light[(*peak[:axis], slice(None), *peak[axis + 1 :])]
        dim = np.concatenate([[-1], np.flatnonzero(line < line[at] / 2), [len(line)]])
        widths.append(int(dim[dim > at][0] - dim[dim < at][-1] - 1))
    return widths


def _usable(
    raw: NDArray, light: NDArray, peaks: NDArray, shape: tuple[int, ...], widths: NDArray
) -> list[NDArray]:
    from scipy.spatial import KDTree

    before = np.array(shape) // 2
    inside = ((peaks >= before) & (peaks - before + shape <= raw.shape)).all(axis=1)
    scaled = peaks / (before + widths)
    alone = KDTree(scaled).query_ball_point(scaled, 1, p=np.inf, return_length=True) == 1
    ceiling = np.iinfo(raw.dtype).max if raw.dtype.kind in "iu" else np.inf
    windows = [window(peak, shape) for peak in peaks[inside & alone]]
    unclipped = [light[block] for block in windows if raw[block].max() < ceiling]
    limit = _CLUMP * abs(np.median([bead.sum() for bead in unclipped])) if unclipped else 0
    beads = [bead for bead in unclipped if 0 < bead.sum() <= limit]
    left_out = {
        "near the frame": np.sum(~inside),
        "near another": np.sum(inside & ~alone),
        "saturated": len(windows) - len(unclipped),
        "of odd brightness": len(unclipped) - len(beads),
    }
    reasons = ", ".join(f"{count} {reason}" for reason, count in left_out.items() if count)
    if not beads:
        raise ValueError(
            f"no bead is usable for a PSF of {by(shape)} ({reasons}); "
            "give a smaller size, or a sparser or dimmer stack"
        )
    if reasons:
        notify(f"the PSF averages {len(beads)} of {len(peaks)} beads; left out: {reasons}")
    return beads


def _aligned(bead: NDArray) -> NDArray:
    """The bead with the centroid of its bright core moved to the centre."""
    from scipy import ndimage

    core = np.maximum(bead - 0.2 * bead.max(), 0)
    centroid = [profile(core, axis) @ offsets(side) for axis, side in enumerate(bead.shape)]
    return ndimage.shift(bead, -np.array(centroid) / core.sum(), order=5, mode="nearest")
