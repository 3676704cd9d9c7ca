"""The front door of blind estimation: `estimate_psf`."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from imgrecon.api.labelled import Labelled
from imgrecon.blind import KINDS, estimate_for_deblur
from imgrecon.common import checks
from imgrecon.common.geometry import Geometry
from imgrecon.common.threads import thread_count
from imgrecon.options import Options
from imgrecon.pipeline.masks import pixels_and_mask
from imgrecon.psf.spec import Spec


def estimate_psf(
    image: ArrayLike,
    size: int | None = None,
    *,
    kind: str = "blind",
    channel_axis: int | None = None,
    mask: ArrayLike | None = None,
    linear: bool = False,
    workers: int | None = None,
    force: bool = False,
    region: str | None = None,
    streak: str | None = None,
) -> NDArray[np.float64]:
    """Estimate the blur of a shaken or out-of-focus picture, from the picture alone.

    Parameters
    ----------
    image : array
        Real numbers of any type. Channels and frames share one 2-D PSF.
    size : int, optional
        An upper limit on the PSF's side, at most half of the picture's shorter side. ``"blind"``
        finds the size by itself; for the other kinds the limit is 63 by default.
    kind : {"blind", "disk", "motion", "gaussian"}
        ``"blind"`` finds a kernel of any shape, or a line, a disk or a Gaussian if that promises
        more. The others fit that model of `imgrecon.psf`.
    channel_axis, mask, linear
        As for `deblur`.
    workers : int, optional
        The most threads to use.
    force : bool
        Give the best candidate, even if it is not expected to help.
    region : str, optional
        Estimate on this part, written as WIDTHxHEIGHT+X+Y.
    streak : str, optional
        Take the streak of light at the point +X+Y, or in such a rectangle, as the PSF.

    Returns
    -------
    array
        Of sum 1, with odd sides. It is ``[[1.0]]`` where the picture is sharp, and where it is
        blurred but no estimate helps; a `Notice` says which. It takes its `verdict` along, so
        that `deblur` makes the same picture with it as without a PSF.

    Raises
    ------
    ValueError
        If the picture is too small or has too little structure.

    Examples
    --------
    >>> import imgrecon
    >>> from skimage.data import camera
    >>> blurred = imgrecon.blur(camera(), "disk:radius=6", noise_level=0.01, seed=0)
    >>> imgrecon.estimate_psf(blurred, kind="disk").shape
    (13, 13)
    """
    checks.choice("kind", kind, KINDS)
    if size is not None and checks.count("size", size) < 3:
        raise ValueError(f"size must be at least 3 to leave room for a blur, not {size}")
    threads = thread_count(workers)
    if labelled := Labelled.of(image, None, {"channel_axis": channel_axis}):
        image, mask = labelled.plain(image), labelled.plain(mask)
        channel_axis = labelled.arrangement.keywords["channel_axis"]
    pixels, observed = pixels_and_mask(image, mask)
    options = Options(linear=linear, channel_axis=channel_axis)
    if streak is not None and kind != "blind":
        raise ValueError(f"a streak is a kernel of its own; leave out kind={kind!r}")
    parameters = {
        "size": size and int(size),
        "force": bool(force),
        "region": region and Geometry.parse("region", str(region)),
        "streak": streak and Geometry.parse("streak", str(streak), point=True),
    }
    spec = Spec(kind, {name: value for name, value in parameters.items() if value}, estimated=True)
    return estimate_for_deblur(pixels, observed, spec, options, threads)[0]
