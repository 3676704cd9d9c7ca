"""From a picture to its PSF, with the verdict on it and the words for that."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from imgrecon.blind import candidates
from imgrecon.blind.crops import choose_crops
from imgrecon.blind.pyramid import RATIO, Pyramid
from imgrecon.blind.signs import Candidate
from imgrecon.blind.support import centred, enlarged
from imgrecon.blind.verdict import judged
from imgrecon.common.geometry import Geometry
from imgrecon.common.messages import keyword
from imgrecon.common.notices import notify
from imgrecon.common.threads import ThreadPool, thread_count
from imgrecon.options import Options
from imgrecon.pipeline.axes import NO_CHANNELS, Layout
from imgrecon.psf.estimated import EstimatedPSF, Verdict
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


class Found(NamedTuple):
    psf: EstimatedPSF
    fitted: dict[str, float]
    """The fitted parameters, by their names in a PSF text."""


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
    space = _layout(pixels.shape, options.channel_axis).space[1:]
    with ThreadPool(thread_count(workers)) as pool:
        found, size = all_candidates(pixels, mask, spec, options, pool, report)
    forced = bool({"force", "streak"} & set(spec.parameters))
    best, verdict = judged(found, spec.kind == "blind", forced)
    report(1.0)
    if verdict.outcome != "found":
        notify(_notice(verdict, spec, size, *space))
    if verdict.refused:
        return Found(EstimatedPSF.of(np.ones((1, 1)), verdict), dict(_NO_BLUR[spec.kind]))
    return Found(EstimatedPSF.of(at_full_size(best, size), verdict), best.fitted)


def all_candidates(
    pixels: NDArray,
    mask: NDArray | None,
    spec: Spec,
    options: Options,
    pool: ThreadPool,
    progress: Callable[[float], object],
) -> tuple[list[Candidate], int]:
    """And the limit on their side."""
    layout = _layout(pixels.shape, options.channel_axis)
    streak: Geometry | None = spec.parameters.get("streak")
    place = streak and streak.slices("the streak", *layout.space[1:])
    if region := spec.parameters.get("region"):
        if streak:
            raise ValueError("a streak is its own region; give only one of the two")
        part = (..., *region.slices("the region", *layout.space[1:]))
        mask = None if mask is None else layout.unarrange(layout.arrange_mask(mask)[part])
        pixels = layout.unarrange(layout.arrange(pixels)[part])
        layout = _layout(pixels.shape, options.channel_axis)
    shorter = min(layout.space[1:])
    size = candidates.size_limit(spec.kind, spec.parameters.get("size"), shorter)
    if place:
        found = candidates.pointed_at(Pyramid(pixels, mask, layout, options.linear), place, size)
        if not found:
            raise ValueError(
                f"there is no streak of up to {size} pixels at {streak}; point at a thin trail of "
                "light on a dark ground, or give a rectangle around it as WIDTHxHEIGHT+X+Y"
            )
        return found, size
    if spec.kind != "blind":
        crops = choose_crops(pixels, mask, layout, size, options.linear)
        return [candidates.of_kind(spec.kind, crops, size, shorter)], size
    crops = choose_crops(pixels, mask, layout, min(size, candidates.FAMILY_SIZE), options.linear)
    pyramid = Pyramid(pixels, mask, layout, options.linear)
    return candidates.of_any_kind(pyramid, crops, size, pool, progress), size


def at_full_size(candidate: Candidate, size: int) -> NDArray[np.float64]:
    if candidate.fitted:
        return candidate.psf
    psf, depth = candidate.psf, candidate.depth
    return centred((enlarged(psf, RATIO**depth, size) if depth else psf).astype(float), size)


def _notice(verdict: Verdict, spec: Spec, size: int, height: int, width: int) -> str:
    def text(**more: Any) -> str:
        given = {name: value for name, value in (spec.parameters | more).items() if value}
        return keyword("psf", Spec(spec.kind, given, estimated=True).text)

    across, down = (max(side // 2, _LEAST_SIDE) for side in (width, height))
    middle = Geometry(across, down, (width - across) // 2, (height - down) // 2)
    part = text(region=middle, streak=None) + " (WIDTHxHEIGHT+X+Y)"
    is_tried = bool(spec.parameters.get("region"))
    better = "estimate on a part with clear edges and one blur, as in " + part
    better = "try another region" if is_tried else better
    if verdict.blind:
        better += ", or point at a light's streak with " + keyword("psf", "blind:streak=+X+Y")
    if not verdict.refused:
        return (
            f"the estimated PSF may explain only part of the blur (expected gain "
            f"{verdict.expected_gain:.1f} dB); if you see echoes, " + better
        )
    unused = ", so no PSF was used. To try the best candidate anyway, give " + text(force=True)
    if not verdict.blind:
        return f"no {spec.kind} blur of up to {size} pixels was found" + unused + "; or " + better
    if verdict.outcome == "sharp":
        cause = f"the picture looks sharp: no blur of up to {size} pixels was found"
        advice = "or " + better if is_tried else "if only a part is blurred, name it as in " + part
        return cause + unused + "; " + advice
    cause = f"the picture looks blurred, but no PSF of up to {size} pixels explains it"
    return cause + unused + "; or " + better


def _layout(shape: tuple[int, ...], channel_axis: int | None) -> Layout:
    if len(shape) >= 2 + (channel_axis not in (None, NO_CHANNELS)):
        layout = Layout.infer(shape, 2, channel_axis)
        if min(layout.space[1:]) >= _LEAST_SIDE:
            return layout
    raise ValueError(
        f"the image of shape {shape} is too small to estimate a blur from; it needs "
        f"{_LEAST_SIDE}×{_LEAST_SIDE} pixels or more, or else a known PSF"
    )
