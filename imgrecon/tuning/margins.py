"""A margin that was filled with a constant, as after deskewing, rotating or stitching."""

import numpy as np
from numpy.typing import NDArray

_LEAST_RUN, _LEAST_OF_SIDE = 8, 0.25  # of the fill on the frame's edges, in pixels and sides
_LEAST_SHARE = 0.003  # of the pixels; a smaller patch is a crushed shadow
_MOST_STRAYS = 0.1  # of the pixels beside the margin
_RIM, _INSIDE = 0.25, 0.6  # how much of the PSF's light can come from a scene outside the margin
_FAINTEST_SUPPORT = 0.02  # of the PSF's peak
_ABRUPT = 0.6  # the rim's brightness over that further in; a dark scene would keep it under _RIM
_FEWEST_QUANTA = 4  # a dimmer rim is a few photons in the dark


def filled_margin(planes: NDArray, psf: NDArray) -> tuple[NDArray, float] | None:
    """Where `planes` (depth, height, width) were filled, and with what; None if nowhere.

    A really black surround fades into the picture over the blur's width. A filled one does not.
    """
    if min(planes.shape[1:]) < _LEAST_RUN:
        return None
    edges = [planes[:, 0], planes[:, -1], planes[:, :, 0], planes[:, :, -1]]
    rim = np.concatenate(edges, axis=1)
    shortest = max(_LEAST_RUN, _LEAST_OF_SIDE * min(planes.shape[1:]))
    for fill in dict.fromkeys((0.0, float(np.fmin.reduce(rim, axis=None)))):
        run = rim == fill
        if np.count_nonzero(run[:, 1:] & run[:, :-1]) >= shortest * len(planes):
            margin = _plateau_on_the_frame(planes, fill)
            if margin.mean() <= _LEAST_SHARE or _is_frayed(margin, planes == fill):
                continue
            if _ends_abruptly(np.abs(planes - fill), margin, psf):
                return _with_mixed_pixels(margin), fill
    return None


def _plateau_on_the_frame(planes: NDArray, fill: float) -> NDArray:
    from scipy import ndimage

    flat = planes == fill
    in_plane = np.zeros((3, 3, 3), bool)
    in_plane[1] = ndimage.generate_binary_structure(2, 1)
    # What is unobserved joins the parts of a margin, and ties them to the frame.
    outside = np.pad(flat | np.isnan(planes), ((0, 0), (1, 1), (1, 1)), constant_values=True)
    labels = ndimage.label(outside, in_plane)[0]
    return flat & (labels == labels[:, :1, :1])[:, 1:-1, 1:-1]


def _is_frayed(margin: NDArray, filled: NDArray) -> bool:
    """Whether the same value is common just outside, as where noise was clipped at black."""
    near = _with_mixed_pixels(margin)
    ring = _with_mixed_pixels(_with_mixed_pixels(near)) & ~near
    return bool(np.count_nonzero(filled & ring) > _MOST_STRAYS * np.count_nonzero(ring))


def _ends_abruptly(heights: NDArray, margin: NDArray, psf: NDArray) -> bool:
    """Judged on the plane whose margin has the longest border."""
    from scipy.signal import fftconvolve

    borders = sum(np.count_nonzero(np.diff(margin, axis=axis), axis=(1, 2)) for axis in (1, 2))
    height, margin = heights[np.argmax(borders)], margin[np.argmax(borders)]
    kernel = psf[psf.max(axis=(1, 2)).argmax()]
    support = kernel > _FAINTEST_SUPPORT * kernel.max()
    # Were the margin really black, so would be all of the scene that shines on it.
    dark = fftconvolve(margin.astype(np.float32), support[::-1, ::-1], "same") > 0.5
    lit = 1 - fftconvolve(dark.astype(np.float32), kernel / kernel.sum(), "same")
    seen = ~margin & ~np.isnan(height)
    rim, inside = height[seen & (lit < _RIM)], height[seen & (lit > _INSIDE) & (lit < 0.99)]
    if min(rim.size, inside.size) < 2 * _LEAST_RUN:
        return False
    quantum = np.diff(np.unique(np.concatenate([[0], rim, inside]))).min()
    level = np.median(rim)
    return bool(level > _ABRUPT * np.median(inside) and level > _FEWEST_QUANTA * quantum)


def _with_mixed_pixels(margin: NDArray) -> NDArray:
    """Interpolation mixes the fill into the pixels next to it."""
    grown = margin.copy()
    for lines, source in ((grown, margin), (grown.swapaxes(1, 2), margin.swapaxes(1, 2))):
        lines[:, 1:] |= source[:, :-1]
        lines[:, :-1] |= source[:, 1:]
    return grown
