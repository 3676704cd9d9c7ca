"""What all tiles share, decided from a survey of the whole image: the units and the weight."""

from collections.abc import Callable
from typing import NamedTuple

from numpy.typing import NDArray

from imgrecon.common.messages import keyword
from imgrecon.common.notices import notify
from imgrecon.common.threads import SERIAL, ThreadPool
from imgrecon.pipeline.plan import Plan
from imgrecon.pipeline.survey import Crop, Moments, Survey, representatives
from imgrecon.pipeline.tiles import Tile
from imgrecon.pipeline.units import Units
from imgrecon.tuning.gcv import Sample
from imgrecon.tuning.jpeg import quantisation_step
from imgrecon.tuning.weight import choose_weight, jpeg_floor

Frame = tuple[int, ...]
Progress = Callable[[float], None]

_DEVIATIONS_IN_RANGE = 4


class Calibration(NamedTuple):
    weight: float | None
    """None where a schedule alone sets it."""
    units: dict[Frame, Units]


def survey_block(plan: Plan, block: Tile, pixels: NDArray, mask: NDArray | None) -> Survey:
    values, not_finite = plan.conversion.values(pixels, mask)
    return Survey.of(block, values, plan.crop_shape if plan.options.searches else None, not_finite)


def calibrate(
    plan: Plan, survey: Survey, pool: ThreadPool = SERIAL, progress: Progress | None = None
) -> Calibration:
    units = {frame: _units(plan, frame, moments) for frame, moments in survey.moments.items()}
    if survey.not_finite:
        notify(f"{survey.not_finite} values are NaN or infinite; they were filled in as unobserved")
    options = plan.options
    if options.searches:
        weight = _search(plan, survey.crops, units, pool, progress)
        return Calibration(options.strength * weight, units)
    given = None if options.weight == "auto" else options.strength * float(options.weight)
    return Calibration(given, units)


def _units(plan: Plan, frame: Frame, moments: Moments) -> Units:
    _check_frame(plan, frame, moments)
    term, full_scale = plan.options.data_term, plan.conversion.full_scale
    spread = _DEVIATIONS_IN_RANGE * moments.deviation or abs(moments.mean) or 1.0
    offset, scale = plan.options.solver.offset_and_scale(term, moments.mean, spread, full_scale)
    return Units(offset, scale, (full_scale / scale) ** (term.degree - 1), spread / scale)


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


def _search(
    plan: Plan,
    crops: list[Crop],
    units: dict[Frame, Units],
    pool: ThreadPool,
    progress: Progress | None,
) -> float:
    whole = plan.options.boundary == "periodic" and plan.crop_shape == plan.layout.space
    boundary = "periodic" if whole else "unknown"
    chosen, samples = representatives(crops), []
    richest = chosen[-1][0]
    scale = units[richest.frame].scale
    for crop, share in chosen:
        own = units[crop.frame]
        problem = plan.conversion.problem(crop.values, own, plan.psf, boundary, plan.scales)
        zero = -own.offset / own.scale
        samples.append(Sample(problem, own.per_weight, share, own.scale / scale, zero))
    gain = plan.options.gain and plan.options.gain / scale
    weight = choose_weight(samples, gain, pool, progress)
    if plan.layout.dimensions != 2:
        return weight
    step = quantisation_step(plan.conversion.stored(richest.values[:, 0]))
    return max(weight, jpeg_floor(step / scale, samples[-1]))
