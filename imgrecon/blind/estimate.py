"""From a picture to its PSF, and to the options that suit an estimate."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from imgrecon.blind import acceptance, families
from imgrecon.blind.acceptance import Candidate
from imgrecon.blind.crops import Crops, choose_crops
from imgrecon.blind.pyramid import RATIO, Pyramid
from imgrecon.blind.scorer import Scorer
from imgrecon.blind.search import WINDOW, free_form
from imgrecon.blind.spectrum import Spectrum
from imgrecon.blind.support import centred, enlarged, is_one_trail
from imgrecon.common.messages import keyword
from imgrecon.common.notices import notify
from imgrecon.options import Options
from imgrecon.pipeline.axes import NO_CHANNELS, Layout
from imgrecon.psf.building import build
from imgrecon.psf.spec import Spec

# The parameters for which each model is a single pixel.
_NO_BLUR: dict[str, dict[str, float]] = {
    "blind": {},
    "disk": {"radius": 0.5},
    "motion": {"length": 1.0, "angle": 0.0},
    "gaussian": {"sigma": 0.0},
}
KINDS = tuple(_NO_BLUR)
_LEAST_SIDE = 32
_FAMILY_SIZE = 63
# Shake is looked for up to this many pixels or this share of the shorter side, whichever is more.
_SHAKE_SIZE, _SHAKE_SHARE = 125, 1 / 8
# A free-form kernel can overfit the scene, and a line or a disk cannot. So this is subtracted from
# the cost of a line or a disk.
_COMPLEXITY_PENALTY = 0.3
_SEARCH_SHARE = 0.95  # of the progress bar
# Sharpness is measured near this size: a larger photo is softer per pixel, yet looks sharp.
_VIEWED_SIDE = 1000
# Errors in an estimated PSF cause ringing at every edge, even without noise. These floors on the
# weight suppress it, for a grey picture with a range of 1: one for a parametric PSF, and two for a
# free-form kernel, at a good and at a poor relative misfit.
_FITTED_WEIGHT, _FREE_WEIGHTS = 1e-4, (3.5e-4, 1.2e-3)
_GOOD_MISFIT, _POOR_MISFIT = 0.61, 0.76
_UNCERTAIN = (
    "the estimated PSF explains only part of the blur, so expect echoes; it may help to crop to "
    "a part with clear edges and one blur, without bright lights"
)


class Found(NamedTuple):
    psf: NDArray[np.float64]
    fitted: dict[str, float]
    """The fitted parameters, by their names in a PSF text."""
    options: Options
    """The options to deblur with."""
    least_weight: float = 0.0
    """A floor under the automatic weight, for a grey picture with a range of 1."""


def estimate_for_deblur(
    pixels: NDArray,
    mask: NDArray | None,
    spec: Spec,
    options: Options,
    workers: int | None,
    progress: Callable[[float], object] | None = None,
) -> Found:
    """The blur of a picture. Where the PSF is a single pixel or is uncertain, a notice says so.

    `progress` gets the share of the estimate that is done, and may raise to cancel.
    """
    report = progress or (lambda share: None)
    report(0.0)
    layout = _layout(pixels.shape, options.channel_axis)
    shorter = min(layout.space[1:])
    size = _size_limit(spec, shorter)
    family_size = min(size, _FAMILY_SIZE) if spec.kind == "blind" else size
    crops = choose_crops(pixels, mask, layout, family_size, options.linear)
    if spec.kind == "blind":
        pyramid = Pyramid(pixels, mask, layout, options.linear)
        found = _unknown(pyramid, crops, size, shorter, lambda share: report(_SEARCH_SHARE * share))
    else:
        found = _named(spec.kind, crops, size)
    report(1.0)

    if found:
        return Found(found.psf, found.fitted, options, _least_weight(found))
    # The automatic weight would take the finest texture for noise, and smooth it away.
    if options.searches:
        prior = "tv" if options.prior == "learned" else options.prior
        options = replace(options, weight=0.0, prior=prior)
    return Found(np.ones((1, 1)), dict(_NO_BLUR[spec.kind]), options)


def _sharp_notice(size: int) -> str:
    return (
        f"the picture looks sharp: no blur of up to {size} pixels was found, so the PSF is a "
        "single pixel and the picture is left nearly as it was. If only a part is blurred, "
        "crop to it"
    )


def _unexplained_notice(size: int) -> str:
    return (
        f"the picture looks blurred, but no PSF of up to {size} pixels explains it, so the PSF is "
        "a single pixel and the picture is left nearly as it was. Crop to a part with clear edges "
        "and one blur, without bright lights; or name the kind of blur, with "
        + keyword("psf", "motion:auto")
        + " or "
        + keyword("psf", "disk:auto")
    )


def _named(kind: str, crops: Crops, size: int) -> Candidate | None:
    spectrum = Spectrum(crops, size)
    fitted = families.fit(kind, spectrum, size)
    candidate = _modelled(kind, fitted, spectrum)
    if candidate.meets(acceptance.FOR_NAMED_KIND):
        return candidate
    notify(
        f"no {kind} blur of up to {size} pixels was found, so the PSF is a single pixel and the "
        "picture is left nearly as it was"
    )
    return None


def _modelled(kind: str, fitted: dict[str, float], spectrum: Spectrum) -> Candidate:
    psf = build(Spec(kind, fitted))
    return Candidate(psf, fitted, spectrum.relative_misfit(psf))


def _unknown(
    pyramid: Pyramid, crops: Crops, size: int, shorter: int, progress: Callable[[float], object]
) -> Candidate | None:
    psf, depth = free_form(pyramid, size, progress)
    family_size = min(size, _FAMILY_SIZE)
    scorer = Scorer(pyramid.window(depth, WINDOW), max(len(psf), family_size))
    free = Candidate(psf, {}, scorer.relative_misfit(psf))
    candidates = [
        (free, acceptance.FOR_ONE_TRAIL if is_one_trail(psf) else acceptance.FOR_FREE_FORM)
    ]
    if depth == 0:
        # Texture and text mislead the edge-based search, but not the parametric fits.
        spectrum = Spectrum(crops, family_size)
        fits = families.quick_fits(spectrum, family_size).items()
        model = min(
            (_modelled(*fit, spectrum) for fit in fits), key=lambda each: each.relative_misfit
        )
        # A scene's parallel lines can look like motion. The scorer's spectrum models them.
        misfit = max(model.relative_misfit, scorer.spectrum.relative_misfit(model.psf))
        candidates.append((model._replace(relative_misfit=misfit), acceptance.FOR_UNNAMED_KIND))
    supported = [each for each, criteria in candidates if each.meets(criteria)]
    found = min(
        supported,
        key=lambda each: scorer.cost(each.psf) - _COMPLEXITY_PENALTY * bool(each.fitted),
        default=None,
    )
    if found and found.fitted:
        return found
    if found:
        whole = enlarged(psf, RATIO**depth, size) if depth else psf
        found = found._replace(psf=centred(whole.astype(float), size))
        if found.relative_misfit <= _POOR_MISFIT:
            return found
    viewed = pyramid.window(max(round(math.log2(shorter / _VIEWED_SIDE)), 0), WINDOW)
    # A kernel that reached the size limit may be a shape in the scene, so it is no sign of blur.
    at_limit = found is not None and max(found.psf.shape) >= size
    if acceptance.looks_sharp(viewed, None if at_limit else free):
        notify(_sharp_notice(size))
        return None
    notify(_UNCERTAIN if found else _unexplained_notice(size))
    return found


def _size_limit(spec: Spec, shorter: int) -> int:
    """Odd, and at most half of the picture's shorter side."""
    shake = min(max(_SHAKE_SIZE, int(_SHAKE_SHARE * shorter)), shorter // 3)
    usual = shake if spec.kind == "blind" else _FAMILY_SIZE
    limit = min(spec.parameters.get("size", usual), shorter // 2)
    return limit - 1 + limit % 2


def _least_weight(found: Candidate) -> float:
    if found.fitted:
        return _FITTED_WEIGHT
    return float(np.interp(found.relative_misfit, (_GOOD_MISFIT, _POOR_MISFIT), _FREE_WEIGHTS))


def _layout(shape: tuple[int, ...], channel_axis: int | None) -> Layout:
    if len(shape) >= 2 + (channel_axis not in (None, NO_CHANNELS)):
        layout = Layout.infer(shape, 2, channel_axis)
        if min(layout.space[1:]) >= _LEAST_SIDE:
            return layout
    raise ValueError(
        f"the image of shape {shape} is too small to estimate a blur from; it needs "
        f"{_LEAST_SIDE}×{_LEAST_SIDE} pixels or more, or else a known PSF"
    )
