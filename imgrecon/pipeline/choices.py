"""The keywords that were left at "auto", settled from the survey; see docs/automatic.md."""

from dataclasses import replace
from functools import reduce
from typing import Any, Literal

import numpy as np

from imgrecon.common.messages import keyword
from imgrecon.common.notices import notify
from imgrecon.pipeline.balance import channels_differ, frames_differ
from imgrecon.pipeline.options import Options
from imgrecon.pipeline.plan import Plan
from imgrecon.pipeline.sampling import Group, Sampler
from imgrecon.pipeline.statistics import Moments
from imgrecon.pipeline.survey import Survey
from imgrecon.pipeline.units import Conversion, Units
from imgrecon.tuning.noise import has_photon_noise, is_shared, is_white, pooled_noise
from imgrecon.tuning.sky import is_point_like

_PATCHES = 2**13  # on which the noise model is judged
_WELL_BELOW_WHITE = 0.7
_BRIGHT_SKY = 3  # deviations of its noise: some ten photons


def settled(plan: Plan, survey: Survey) -> Options:
    """The options with what the data ask for. The rest stay "auto", which from here on is off."""
    _report(survey)
    options = plan.options
    if not options.searches:
        return options
    found: dict[str, Any] = {}
    if survey.defects.specks or survey.defects.margin:
        found["outliers"] = True
    if options.bounds is None and options.white == "auto":
        found["white"] = _white(plan, survey)
    if options.noise == "auto" and _counts_photons(plan, survey):
        found["noise"] = "poisson"
    if options.bounds is None and any(survey.skies()):
        found["sky"] = True
    options = replace(options, **{k: v for k, v in found.items() if getattr(options, k) == "auto"})
    degree = options.data_term.degree
    if options.balance == "auto" and (channels_differ(survey) or frames_differ(survey, degree)):
        options = replace(options, balance=True)

    # A volume's blur leaves so much open that least squares would fill it with negative light.
    unbounded = options.bounds is None and plan.conversion.dtype.kind == "f"
    if unbounded and plan.layout.dimensions == 3 and options.noise == "auto" and survey.least >= 0:
        return replace(options, bounds=(0.0, None))
    return options


def _report(survey: Survey) -> None:
    not_finite, specks, margin = survey.defects
    if not_finite:
        notify(f"{not_finite} values are NaN or infinite; they were filled in as unobserved")
    off = "; " + keyword("outliers", False) + " keeps them"
    if specks:
        notify(
            f"{specks} pixels are sharper than the blur allows, as hot or dead pixels and cosmic "
            "rays are, and were left out and filled in" + off
        )
    if margin:
        notify(f"{margin} pixels form a blank margin, and were left out of the fit" + off)


def _white(plan: Plan, survey: Survey) -> float | Literal["auto", False]:
    """The level at which the light was clipped, or False where white is only the paper."""
    level = _piled_up(plan, survey)
    white: float | Literal["auto"] = "auto" if level is None else level
    if (
        plan.layout.dimensions != 2
        or plan.varying is not None
        or not plan.options.data_term.quadratic
    ):
        return white
    options = replace(plan.options, white=white)
    units = {}
    for frame, channels in survey.moments.items():
        moments = reduce(Moments.merged, channels)
        units[frame] = Units(moments.mean, moments.spread, per_weight=1.0, contrast=1.0)
    sampler = Sampler(plan, Conversion(plan.conversion.dtype, options), survey.crops)
    if not sampler.white_is_paper(Group(slice(None), units)):
        return white
    # Floats have no white unless one is found.
    return "auto" if plan.conversion.dtype.kind == "f" else False


def _piled_up(plan: Plan, survey: Survey) -> float | None:
    """In stored units. An integer type's maximum counts as white anyway."""
    conversion, light = plan.conversion, survey.top.white(survey.least)
    if light is None:
        return None
    white = float(conversion.stored(np.array(light)))
    if conversion.dtype.kind == "f":
        return white
    return round(white) if round(white) < conversion.full_scale else None


def _counts_photons(plan: Plan, survey: Survey) -> bool:
    options = plan.options
    if options.linear or survey.least < 0 or options.limits[1] <= 0:
        return False
    channels = zip(survey.by_channel(), survey.skies(), strict=True)
    for channel, (moments, on_sky) in enumerate(channels):
        crops = [crop.values[channel] for crop in survey.crops]
        flat = plan.layout.dimensions == 2 and options.sky is not False
        if flat and on_sky and (ground := moments.ground):
            # Least squares keeps stars sharper, and anything on a sky that is itself noisy.
            psf = plan.psf_of(slice(channel, channel + 1))[0]
            bright = ground.darkest > _BRIGHT_SKY * moments.noise
            if bright or is_point_like(crops[-1], ground.typical, psf):
                continue
        patches = _PATCHES // min(plan.layout.channels, 4)
        means, errors = pooled_noise(crops, patches)
        # Clipping takes the noise away, and its edge adds some.
        kept = means < _WELL_BELOW_WHITE * (survey.top.white(survey.least) or np.inf)
        if has_photon_noise(means[kept], errors[kept]) and is_white(crops, patches):
            return not is_shared([crop.values for crop in survey.crops])
    return False
