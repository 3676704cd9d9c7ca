"""What all tiles share, decided from a survey of the whole image: the model, units and weight."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import reduce
from statistics import geometric_mean, median
from typing import Any, NamedTuple

from numpy.typing import NDArray

from imgrecon.common.messages import keyword
from imgrecon.common.notices import notify
from imgrecon.common.threads import SERIAL, ThreadPool
from imgrecon.pipeline.balance import channels_differ, frame_factors
from imgrecon.pipeline.choices import settled
from imgrecon.pipeline.defects import Defects, Fill
from imgrecon.pipeline.plan import Plan
from imgrecon.pipeline.sampling import Group, Sampler
from imgrecon.pipeline.statistics import Moments
from imgrecon.pipeline.survey import Frame, Survey, representatives
from imgrecon.pipeline.tiles import Tile
from imgrecon.pipeline.units import Conversion, Units
from imgrecon.tuning.sky import detection_limit, is_star_field

Progress = Callable[[float], None]

_MISFIT = (
    "the PSF does not seem to fit the picture, so the result was smoothed more; try another size, "
    "or let disk:auto, gaussian:auto, motion:auto or blind find the blur"
)


class Calibration(NamedTuple):
    conversion: Conversion
    """It holds the options as the survey settled them, with the weight as a number."""
    groups: list[Group]
    weight_alone: float | None
    """The weight to give in place of all that was chosen; None where a schedule alone sets it."""
    fills: dict[Frame, list[Fill]]
    """Of the frames that have a blank margin."""

    @property
    def keywords(self) -> dict[str, Any]:
        return self.conversion.options.keywords()


def survey_block(plan: Plan, block: Tile, pixels: NDArray, mask: NDArray | None) -> Survey:
    options = plan.options
    given, not_finite = plan.conversion.values(pixels, mask)
    values, defects, fills = given, Defects(), frozenset[Fill]()
    if options.looks_for("outliers"):
        fills = plan.screen.fills(values)
        values, defects, _ = plan.screen(values, fills)
    cell = plan.crop_shape if options.examines_scene else None
    survey = Survey.of(block, values, given, cell, defects._replace(not_finite=not_finite))
    return survey._replace(fills=frozenset((block.frame, fill) for fill in fills))


def calibrate(
    plan: Plan, survey: Survey, pool: ThreadPool = SERIAL, progress: Progress | None = None
) -> Calibration:
    for frame, each in survey.moments.items():
        _check_frame(plan, frame, reduce(Moments.merged, each))
    options = settled(plan, survey)
    conversion = Conversion(plan.conversion.dtype, options)
    sampler = Sampler(plan, conversion, survey.crops)
    parts = [slice(None)]
    if options.balance is True and channels_differ(survey):
        parts = [slice(channel, channel + 1) for channel in range(plan.layout.channels)]
    groups = [_group(conversion, survey, channels, plan.psf_of(channels)) for channels in parts]

    weight = options.weight
    if options.searches or len(groups) > 1:
        choices = [sampler.best_weight(group, pool, progress) for group in groups]
        if any(choice.psf_misfits for choice in choices) and not plan.psf_is_estimated:
            notify(_MISFIT)
        weights = [choice.weight for choice in choices]
        middle = median(weights)
        if options.searches:
            weight = max(middle, _least_weight(plan, conversion, survey, len(groups)))
        groups = [group.times(own / middle) for group, own in zip(groups, weights, strict=True)]
    if weight == "auto":
        return Calibration(conversion, groups, None, survey.fills_by_frame())
    weight = options.strength * float(weight)

    if options.searches or options.white != "auto":
        groups = [sampler.with_tolerance(group, weight) for group in groups]
        if options.white == "auto" and any(group.tolerance for group in groups):
            options = replace(options, white=round(conversion.full_scale))
    alone = weight
    if options.outliers != plan.options.outliers:
        alone = max(
            alone, options.strength * _despite_specks(plan, conversion, survey, groups, pool)
        )
    if (options.noise, options.balance) != (plan.options.noise, plan.options.balance):
        alone *= _for_all_alike(groups, plan)
    conversion = Conversion(conversion.dtype, replace(options, weight=weight, strength=1.0))
    return Calibration(conversion, groups, alone, survey.fills_by_frame())


def _despite_specks(
    plan: Plan, conversion: Conversion, survey: Survey, groups: list[Group], pool: ThreadPool
) -> float:
    """The weight for a call that leaves the specks in, where they would ring.

    Specks too rare to fall into the sample are not worth a softer picture.
    """
    least = conversion.options.data_term.least
    crops = [
        crop._replace(values=crop.unscreened.clip(least))
        for crop in survey.crops
        if crop.unscreened is not None
    ]
    if not crops:
        return 0.0
    sampler = Sampler(plan, conversion, crops)
    return max(sampler.best_weight(group, pool, None).weight for group in groups)


def _for_all_alike(groups: list[Group], plan: Plan) -> float:
    """The weight's factor for a call that leaves out the noise model and balance found here.

    It leans to the part that needs most, since too little weight does more harm than too much.
    """
    power, full_scale = plan.options.data_term.degree - 1, plan.conversion.full_scale
    units = [own for group in groups for own in group.units.values()]
    factors = [own.per_weight * (own.scale / full_scale) ** power for own in units]
    return math.sqrt(geometric_mean(factors) * max(factors))


def _least_weight(plan: Plan, conversion: Conversion, survey: Survey, groups: int) -> float:
    """For an estimated PSF. Channels that are solved together share one weight."""
    options = conversion.options
    if not plan.least_weight or not options.data_term.quadratic or options.sky is True:
        return 0.0
    frames = (reduce(Moments.merged, each) for each in survey.moments.values())
    # A few bright points do not make the range.
    span = median(min(each.most - each.least, 2 * each.spread) for each in frames)
    return plan.least_weight * (plan.layout.channels / groups) ** 0.5 * span / conversion.full_scale


def _group(conversion: Conversion, survey: Survey, channels: slice, psf: NDArray) -> Group:
    options, full_scale = conversion.options, conversion.full_scale
    term, skies = options.data_term, survey.skies()
    on_sky = options.sky is True and (all(skies[channels]) or not any(skies))
    factors = frame_factors(survey, channels, term.degree) if options.balance is True else {}
    units, stars = {}, on_sky and _shows_stars(survey, channels, psf)
    for frame, each in survey.moments.items():
        moments = reduce(Moments.merged, each[channels])
        spread = moments.spread
        offset, scale = options.solver.offset_and_scale(term, moments.mean, spread, full_scale)
        per_weight = factors.get(frame, 1.0) * (full_scale / scale) ** (term.degree - 1)
        units[frame] = Units(offset, scale, per_weight, spread / scale)
        if on_sky and moments.ground:
            glow = detection_limit(moments.noise, psf) if stars else 0.0
            units[frame] = units[frame]._replace(sky=moments.ground.level(moments.noise), glow=glow)
    return Group(channels, units)


def _shows_stars(survey: Survey, channels: slice, psf: NDArray) -> bool:
    richest = representatives(survey.crops, channels)[-1][0]
    moments = survey.moments[richest.frame][channels][0]
    if moments.ground is None:
        return False
    sky = moments.ground.level(moments.noise)
    return is_star_field(richest.values[channels][0], sky, moments.noise, psf[0])


def _check_frame(plan: Plan, frame: Frame, moments: Moments) -> None:
    options = plan.options
    where = f"frame {', '.join(map(str, frame))} of the image" if frame else "the image"
    if not moments.observed:
        raise ValueError(f"{where} has no finite, observed pixel, so there is nothing to restore")
    low, high = (float(plan.conversion.light(limit)) for limit in options.limits)
    if max(low - moments.mean, moments.mean - options.background - high) > moments.deviation:
        notify(
            f"{where} lies mostly outside the bounds {options.bounds}, which count in its "
            f"own units; its mean is {moments.mean:g}"
        )
    if moments.least < options.data_term.least:
        raise ValueError(
            f"{where} goes down to {moments.least:g}, which is no photon count; clip it at 0, "
            "or leave its offset in and pass that as " + keyword("background")
        )
    if (white := plan.conversion.white) is not None and plan.conversion.light(
        white
    ) < moments.least:
        raise ValueError(
            f"all of {where} lies above "
            + keyword("white", white)
            + ", which counts in its own units"
        )
