"""A margin that was filled with a constant, as after deskewing, rotating or stitching."""

import numpy as np
from numpy.typing import NDArray

_LEAST_RUN, _LEAST_OF_SIDE = 8, 0.25  # of the fill on the frame's edges, in pixels and sides
_FLAT_RUN = 16  # a power of two; noise that was clipped at black seldom stays there for so long
_LEAST_SHARE, _OF_AT_MOST = 0.003, 512**2  # of the pixels; a smaller patch is a crushed shadow
_MOST_STRAYS = 0.1  # of the pixels beside the margin
_PLACES = 256  # along the border, at which it is judged
_LEAST_ABRUPT = 0.5  # of the places that are bright enough to tell
_LEAST_OF_BORDER = 0.15  # of all places
_RIM, _INSIDE = 0.25, 0.6  # how much of the PSF's light can come from a scene outside the margin
_FAINTEST_SUPPORT = 0.02  # of the PSF's peak
_ABRUPT = 0.6  # the rim's brightness over that further in; a dark scene would keep it under _RIM
_FEWEST_QUANTA = 4  # a dimmer rim is a few photons in the dark


def fill_level(planes: NDArray, psf: NDArray) -> float | None:
    """What a margin of `planes` (depth, height, width) was filled with; None if there is none.

    A really black surround fades into the picture over the blur's width. A filled one does not.
    """
    if min(planes.shape[1:]) < _LEAST_RUN:
        return None
    edges = [planes[:, 0], planes[:, -1], planes[:, :, 0], planes[:, :, -1]]
    rim = np.concatenate(edges, axis=1)
    shortest = max(_LEAST_RUN, _LEAST_OF_SIDE * min(planes.shape[1:]))
    fewest = _LEAST_SHARE * len(planes) * min(planes[0].size, _OF_AT_MOST)
    for fill in dict.fromkeys((0.0, float(np.fmin.reduce(rim, axis=None)))):
        if np.count_nonzero(_in_runs(rim == fill, _LEAST_RUN)) >= shortest * len(planes):
            margin = _plateau_on_the_frame(planes, fill)
            if np.count_nonzero(margin) > fewest and _ends_abruptly(planes, fill, margin, psf):
                return fill
    return None


def filled_margin(planes: NDArray, fill: float) -> NDArray:
    """The pixels that a margin of this level spoils, in a picture or in any window of it."""
    return _with_mixed_pixels(_plateau_on_the_frame(planes, fill))


def _plateau_on_the_frame(planes: NDArray, fill: float) -> NDArray:
    flat = planes == fill
    if not flat.any():
        return flat
    from scipy import ndimage

    in_plane = np.zeros((3, 3, 3), bool)
    in_plane[1] = ndimage.generate_binary_structure(2, 1)
    # What is unobserved joins the parts of a margin, and ties them to the frame.
    beyond = ((0, 0), (_FLAT_RUN, _FLAT_RUN), (_FLAT_RUN, _FLAT_RUN))
    outside = np.pad(flat | np.isnan(planes), beyond, constant_values=True)
    down = _in_runs(outside.swapaxes(1, 2), _FLAT_RUN).swapaxes(1, 2)
    labels = ndimage.label(_in_runs(outside, _FLAT_RUN) | down, in_plane)[0]
    return flat & (labels == labels[:, :1, :1])[:, _FLAT_RUN:-_FLAT_RUN, _FLAT_RUN:-_FLAT_RUN]


def _in_runs(marks: NDArray, length: int) -> NDArray:
    """The marks in unbroken runs along the last axis. `length` is a power of two."""
    steps = [2**power for power in range(length.bit_length() - 1)]
    starts = marks
    for step in steps:
        starts = starts[..., step:] & starts[..., :-step]
    runs = np.zeros_like(marks)
    runs[..., : starts.shape[-1]] = starts
    for step in steps:
        runs[..., step:] |= runs[..., :-step]
    return runs


def _ends_abruptly(planes: NDArray, fill: float, margin: NDArray, psf: NDArray) -> bool:
    """Judged on the plane whose margin has the longest border, place by place along it.

    Where the scene beside the margin is itself black, a place tells nothing.
    """
    from scipy.signal import fftconvolve

    borders = sum(np.count_nonzero(np.diff(margin, axis=axis), axis=(1, 2)) for axis in (1, 2))
    height, margin = np.abs(planes[np.argmax(borders)] - fill), margin[np.argmax(borders)]
    kernel = psf[psf.max(axis=(1, 2)).argmax()]
    support = kernel > _FAINTEST_SUPPORT * kernel.max()
    # Were the margin really black, so would be all of the scene that shines on it.
    dark = fftconvolve(margin.astype(np.float32), support[::-1, ::-1], "same") > 0.5
    lit = 1 - fftconvolve(dark.astype(np.float32), kernel / kernel.sum(), "same")
    seen = ~margin & ~np.isnan(height)
    rim, inside = seen & (lit < _RIM), seen & (lit > _INSIDE) & (lit < 0.99)
    if min(np.count_nonzero(rim), np.count_nonzero(inside)) < 2 * _LEAST_RUN:
        return False
    quantum = np.diff(np.unique(np.append(height[rim | inside], 0))).min(initial=np.inf)

    mixed = _with_mixed_pixels(margin[None])
    first = rim & (_with_mixed_pixels(mixed) & ~mixed)[0]
    border = np.argwhere(seen & mixed[0])
    places = border[:: 1 + len(border) // _PLACES]
    reach = 2 + int(np.ptp(np.argwhere(support), axis=0).max())
    # A thin bright line may have passed its peak before `inside` begins.
    bands, abrupt = (first, rim & ~first & ~mixed[0], inside), []
    for place in places:
        near = tuple(slice(max(at - reach, 0), at + reach + 1) for at in place)
        outer, *inner = (height[near][band[near]] for band in bands)
        inner = [band for band in inner if band.size]
        # The fill's value is common beside a plateau where noise was clipped at black.
        if outer.size and inner and np.mean(outer == 0) <= _MOST_STRAYS:
            level, further_in = np.median(outer), max(map(np.median, inner))
            if max(level, further_in) > _FEWEST_QUANTA * quantum:
                abrupt.append(level > max(_ABRUPT * further_in, _FEWEST_QUANTA * quantum))
    return bool(sum(abrupt) > max(_LEAST_ABRUPT * len(abrupt), _LEAST_OF_BORDER * len(places)))


def _with_mixed_pixels(margin: NDArray) -> NDArray:
    """Interpolation mixes the fill into the pixels next to it."""
    grown = margin.copy()
    for lines, source in ((grown, margin), (grown.swapaxes(1, 2), margin.swapaxes(1, 2))):
        lines[:, 1:] |= source[:, :-1]
        lines[:, :-1] |= source[:, 1:]
    return grown
