"""The front door of blind estimation, and the decision that a picture is sharp already."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from imgrecon.blind import families
from imgrecon.blind.crops import Crops, choose_crops
from imgrecon.blind.pyramid import free_form
from imgrecon.blind.spectrum import Spectrum
from imgrecon.common import checks
from imgrecon.common.notices import notify
from imgrecon.pipeline.axes import Layout, check_image
from imgrecon.pipeline.masks import mask_from_hidden
from imgrecon.pipeline.options import Options
from imgrecon.psf.loading import build
from imgrecon.psf.models import offsets
from imgrecon.psf.spec import Spec

_DEFAULT_SIZES = {"blind": 31, "disk": 63, "motion": 63, "gaussian": 63}
# The numbers for which each model is a single pixel.
_NO_BLUR: dict[str, dict[str, float]] = {
    "blind": {},
    "disk": {"radius": 0.5},
    "motion": {"length": 1.0, "angle": 0.0},
    "gaussian": {"sigma": 0.0},
}
_LEAST_SIDE = 32
# A blur counts if its rms radius is above the first number, and the spectrum's misfit with it is
# under the second times that with none. A sharp photo's own lens reaches the smaller radii, and a
# free-form kernel takes in the scene's soft edges too.
_EVIDENCE_FOR_FITTED = ((0.8, 0.7), (1.5, 0.95))
_EVIDENCE_FOR_FREE_FORM = ((1.3, 0.6), (2.0, 0.9))
# An estimate's errors act as this much more noise, in the crops' units. The automatic weight misses
# them, and it matters where the picture's own noise is less.
_MODEL_ERROR, _MOST_STRENGTH = 0.004, 4.0


def estimate_psf(
    image: ArrayLike,
    size: int | None = None,
    *,
    kind: str = "blind",
    channel_axis: int | None = None,
    mask: ArrayLike | None = None,
    linear: bool = False,
    workers: int | None = None,
) -> NDArray[np.float64]:
    """Estimate the blur of a shaken or out-of-focus picture, from the picture alone.

    Parameters
    ----------
    image : array
        Real numbers of any type. Channels and frames share one 2-D PSF.
    size : int, optional
        An upper limit on the PSF's side, by default 31 for ``"blind"`` and 63 for the other kinds.
        It is lowered to half of the picture's shorter side.
    kind : {"blind", "disk", "motion", "gaussian"}
        ``"blind"`` finds a kernel of any shape, or a line or a disk if that explains the picture
        better. The others fit that model of `imgrecon.psf`.
    channel_axis, mask, linear
        As for `deblur`.
    workers : int, optional
        The most threads to use. The work is on a few small crops, for which one is fastest.

    Returns
    -------
    array
        Of sum 1, with odd sides. Where no blur is found it is ``[[1.0]]``, with a `Notice`.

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
    checks.choice("kind", kind, tuple(_DEFAULT_SIZES))
    if size is not None:
        checks.count("size", size)
        if size < 3:
            raise ValueError(f"size must be at least 3 to leave room for a blur, not {size}")
    if workers is not None and workers != -1:
        checks.count("workers", workers)
    pixels = np.asarray(image)
    check_image(pixels)
    if isinstance(image, np.ma.MaskedArray) and image.mask.any():
        mask = mask_from_hidden(mask, np.ma.getmaskarray(image))
    spec = Spec(kind, {} if size is None else {"size": int(size)}, estimated=True)
    options = Options(linear=linear, channel_axis=channel_axis)
    observed = None if mask is None else np.asarray(mask)
    return estimate_for_deblur(pixels, observed, spec, options, workers)[0]


def estimate_for_deblur(
    pixels: NDArray, mask: NDArray | None, spec: Spec, options: Options, workers: int | None
) -> tuple[NDArray[np.float64], dict[str, float], Options]:
    """The PSF, its fitted numbers by their names in a PSF text, and the options to deblur with."""
    layout = _layout(pixels.shape, options.channel_axis)
    limit = min(spec.parameters.get("size", _DEFAULT_SIZES[spec.kind]), min(layout.space[1:]) // 2)
    size = limit - 1 + limit % 2
    crops = choose_crops(pixels, mask, layout, size, options.linear)
    if found := _find(spec.kind, crops, size):
        if options.searches:
            options = replace(options, strength=_strength(crops.noise) * options.strength)
        return *found, options
    name = "blur" if spec.kind == "blind" else f"{spec.kind} blur"
    notify(f"no {name} of up to {size} pixels was found, so the PSF is a single pixel")
    # The automatic weight would take the finest texture for noise, and smooth it away.
    if options.searches:
        options = replace(options, weight=0.0)
    return np.ones((1, 1)), dict(_NO_BLUR[spec.kind]), options


def _strength(noise: float) -> float:
    total = math.hypot(noise, _MODEL_ERROR)
    return total / max(noise, total / _MOST_STRENGTH)


def _layout(shape: tuple[int, ...], channel_axis: int | None) -> Layout:
    if len(shape) >= 2 + (channel_axis is not None):
        layout = Layout.infer(shape, 2, channel_axis)
        if min(layout.space[1:]) >= _LEAST_SIDE:
            return layout
    raise ValueError(
        f"the image of shape {shape} is too small to estimate a blur from; it needs "
        f"{_LEAST_SIDE}×{_LEAST_SIDE} pixels or more, or else a known PSF"
    )


def _find(kind: str, crops: Crops, size: int) -> tuple[NDArray, dict[str, float]] | None:
    """Of the candidates with enough evidence, the one that explains the spectrum best."""
    spectrum = Spectrum(crops, size)
    candidates: list[tuple[NDArray, dict[str, float]]] = []
    if kind == "blind":
        candidates.append((free_form(crops, size), {}))
        # Texture and text mislead the free-form search, which needs edges, but not these.
        models = families.guesses(spectrum, size)
    else:
        models = {kind: families.fit(kind, spectrum, size)}
    candidates += [(build(Spec(name, fitted)), fitted) for name, fitted in models.items()]

    best, least, unblurred = None, math.inf, spectrum.misfit(np.ones((1, 1)))
    for psf, fitted in candidates:
        radius, left = _rms_radius(psf), spectrum.misfit(psf) / unblurred
        evidence = _EVIDENCE_FOR_FITTED if fitted else _EVIDENCE_FOR_FREE_FORM
        if left < least and any(radius > r and left < share for r, share in evidence):
            best, least = (psf, fitted), left
    return best


def _rms_radius(psf: NDArray) -> float:
    variance = 0.0
    for profile in (psf.sum(axis=0), psf.sum(axis=1)):
        places = offsets(len(profile))
        variance += profile @ (places - profile @ places) ** 2
    return math.sqrt(variance)
