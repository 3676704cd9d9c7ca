"""From the survey of an image to its `Model`. docs/automatic.md says what is chosen."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from statistics import geometric_mean, median
from typing import Any

import numpy as np

from imgrecon import fitted
from imgrecon.common.threads import SERIAL, ThreadPool
from imgrecon.conversion import Conversion
from imgrecon.estimate import checks
from imgrecon.estimate.balance import FRAME_WEIGHTS
from imgrecon.estimate.choice import Evidence, Part, chosen_parts
from imgrecon.estimate.floors import estimated_psf_floor
from imgrecon.estimate.mask import Defects
from imgrecon.estimate.model import Frame, Group, Model, Setup, Units
from imgrecon.estimate.saturation import tolerated_misfit
from imgrecon.estimate.steps import steps_and_sky
from imgrecon.estimate.survey import Survey
from imgrecon.estimate.weight import Candidate
from imgrecon.model.data_terms import DATA_TERMS
from imgrecon.model.priors import PRIORS
from imgrecon.solvers.learned import LearnedSolver
from imgrecon.solvers.methods import METHODS

FAR_BRIGHTER = 1.5
"""A scene of this many times an integer type's maximum is not held under it."""
# TV smooths a speck away only as it would noise of this many times its norm; and at most so much.
_SPECKS_AS_NOISE, _MOST_FOR_SPECKS = 3.0, 90.0


def estimate(
    setup: Setup,
    survey: Survey,
    pool: ThreadPool = SERIAL,
    progress: Callable[[float], None] | None = None,
) -> Model:
    options, evidence = setup.options, Evidence(setup, survey)
    checks.check_frames(setup.conversion, evidence.moments)
    given = Candidate(options.plain_noise)
    parts = [Part(slice(None), evidence.frames(slice(None)), [], given)]
    if options.searches and setup.verdict and setup.verdict.refused:
        # Any weight would take the finest texture for noise, and smooth it away.
        checks.report(Defects(not_finite=survey.defects.not_finite))
        nothing: dict[str, Any] = {"weight": 0.0, "strength": 1.0}
        nothing |= dict.fromkeys(("prior", "sky", "balance"), "auto")
        return replace(posed(evidence, parts, 0.0, nothing), keywords=options.keywords(nothing))
    if options.stops_early:
        return _for_richardson_lucy(evidence, parts)
    if options.searches or options.sky is True or options.balance is True:
        parts = chosen_parts(evidence, pool, progress)
    factors = _factors(parts) if options.looks_for("balance") else []
    if factors and parts[0].candidate.smooth:
        # The factors must be those that the reported keywords give, and these name the prior.
        conversion = Conversion(setup.conversion.dtype, replace(options, prior="tv2"))
        return estimate(setup._replace(conversion=conversion), survey, pool, progress)
    chosen: dict[str, Any] = {"balance": True} if factors else {}
    checks.report(survey.defects)
    weight = alone = None if options.weight == "auto" else options.strength * float(options.weight)
    if options.searches:
        chosen |= _choices(evidence, parts)
        weight, alone = (
            options.strength * each for each in _weights(evidence, parts, chosen, given)
        )
        misfits = any(own.psf_misfits for part in parts for _, own in part.predictions)
        if misfits and setup.verdict is None:
            checks.report_misfit(setup.dimensions)
        if _is_shaken_photo(evidence, chosen):
            chosen["prior"] = "learned"
    model = posed(evidence, parts, weight, chosen, factors)

    if _may_ring(model) and (options.searches or options.white != "auto"):
        groups = [
            g._replace(tolerance=tolerated_misfit(model, g, survey.crops)) for g in model.groups
        ]
        model = replace(model, groups=groups)
        if any(group.tolerance for group in groups) and options.white == "auto":
            chosen["white"] = evidence.white
    if weight is not None:
        chosen |= {"weight": weight, "strength": 1.0}
    return replace(model, weight_alone=alone, keywords=options.keywords(chosen))


def _for_richardson_lucy(evidence: Evidence, parts: list[Part]) -> Model:
    options, steps = evidence.setup.options, None
    chosen: dict[str, Any] = {"sky": True} if options.sky is True else {}
    checks.report(evidence.survey.defects)
    if options.counts_steps:
        steps, on_sky = steps_and_sky(evidence)
        chosen |= {"max_iter": steps, "strength": 1.0} | ({"sky": True} if on_sky else {})
    if "sky" in chosen:
        channels = (slice(n, n + 1) for n in range(evidence.channels))
        on_ground = Candidate("poisson", "even")
        parts = [Part(own, evidence.frames(own), [], on_ground) for own in channels]
    model = posed(evidence, parts, None, chosen)
    return replace(model, steps=steps, keywords=options.keywords(chosen))


def posed(
    evidence: Evidence,
    parts: list[Part],
    weight: float | None,
    chosen: Mapping[str, Any],
    factors: list[dict[Frame, float]] | None = None,
) -> Model:
    """The model for these parts' candidates, where the `chosen` keywords join the given ones."""
    setup, options = evidence.setup, evidence.setup.options
    conversion, term = setup.conversion, DATA_TERMS[parts[0].candidate.noise]
    low, high = chosen.get("bounds", conversion.range)
    if high is None or (options.bounds is None and any(p.candidate.sky != "none" for p in parts)):
        high = math.inf  # sharp spots outgrow their blur by far
    white = chosen.get("white", conversion.white)
    groups = []
    for index, part in enumerate(parts):
        units = {}
        for frame, own in part.frames.items():
            offset, scale = options.solver.offset_and_scale(
                term, own.mean, own.spread, conversion.full_scale
            )
            per_weight = (conversion.full_scale / scale) ** (term.degree - 1)
            per_weight *= factors[index][frame] if factors else 1.0
            units[frame] = Units(offset, scale, per_weight, own.spread / scale)
            if part.candidate.sky != "none" and own.ground:
                stars, psf = part.candidate.sky == "stars", setup.psf_of(part.channels)
                penalty = stars * own.ground.l1_penalty(psf)
                units[frame] = units[frame]._replace(ground=own.ground.level, l1_penalty=penalty)
        groups.append(Group(part.channels, units))
    screens = chosen.get("outliers", options.outliers) is True
    fills = evidence.survey.fills if screens else None
    prior = PRIORS["tv2" if parts[0].candidate.smooth else options.plain_prior]
    white = None if white is False else white
    is_learned = chosen.get("prior", options.prior) == "learned"
    solver = LearnedSolver if is_learned else METHODS[options.method]
    return Model(setup, term, prior, (low, high), white, groups, fills, weight, solver)


def _is_shaken_photo(evidence: Evidence, chosen: Mapping[str, Any]) -> bool:
    """Whether it is one ordinary 8-bit picture, of whose blur and model the user said nothing."""
    setup, options = evidence.setup, evidence.setup.options
    is_photo = setup.conversion.dtype == np.uint8 and evidence.channels in (1, 3)
    is_open = options.prior == options.noise == "auto" and options.denoiser is None
    is_plain = not {"prior", "noise", "sky"} & set(chosen) and list(evidence.moments) == [()]
    return bool(setup.verdict and setup.verdict.blind) and is_photo and is_open and is_plain


def _choices(evidence: Evidence, parts: list[Part]) -> dict[str, Any]:
    """The keywords that were left at "auto" and that the picture asks for."""
    conversion, options = evidence.setup.conversion, evidence.setup.options
    candidate, defects = parts[0].candidate, evidence.survey.defects
    found: dict[str, Any] = {"noise": candidate.noise} if candidate.noise != "gaussian" else {}
    if candidate.smooth:
        found["prior"] = "tv2"
    if defects.specks or defects.margin:
        found["outliers"] = True
    if any(part.candidate.sky != "none" for part in parts):
        found["sky"] = True
    if options.bounds is not None:
        return found
    peak = max(own.peak for part in parts for _, own in part.predictions)
    floats, (low, high) = conversion.dtype.kind == "f", conversion.range
    if floats and evidence.setup.dimensions == 3 and evidence.least >= 0:
        # A volume's blur leaves so much open that least squares would fill it with negative light.
        if candidate.noise == "gaussian":
            found["bounds"] = (0.0, None)
    elif peak > FAR_BRIGHTER * high and "sky" not in found and not candidate.paper:
        found["bounds"] = (float(low), None)
    if options.white == "auto" and evidence.reaches_white:
        if candidate.paper:
            found |= {} if floats else {"white": False}
        elif evidence.white != conversion.white or "bounds" in found:
            found["white"] = evidence.white
    return found


def _factors(parts: list[Part]) -> list[dict[Frame, float]]:
    """Each part's and frame's weight over the typical one; none if one weight will do."""
    # Paper is left out and the digits are few, so that the reported keywords give the same again.
    weights = [p.weights(p.candidate._replace(paper=False)) if p.frames else {} for p in parts]
    if len(parts) == 1 and max(weights[0].values()) < FRAME_WEIGHTS * min(weights[0].values()):
        return []
    typical = median(median(own.values()) for own in weights if own)
    return [{frame: float(f"{w / typical:.4g}") for frame, w in own.items()} for own in weights]


def _may_ring(model: Model) -> bool:
    """Whether clipped lights could ring. A ground as the bound already allows no dark halo."""
    setup, units = model.setup, [own for group in model.groups for own in group.units.values()]
    flat = setup.dimensions == 2 and setup.varying is None and not setup.options.scheduled
    return flat and model.data_term.shift_invariant and all(u.ground == -math.inf for u in units)


def _weights(
    evidence: Evidence, parts: list[Part], chosen: Mapping[str, Any], given: Candidate
) -> tuple[float, float]:
    """The weight, and that for a call that names none of the `chosen` keywords."""
    setup, defects = evidence.setup, evidence.survey.defects
    options, lit = setup.options, [part for part in parts if part.frames]
    weight = median(median(part.weights(part.candidate).values()) for part in lit)
    floor = estimated_psf_floor(setup, lit[0].frames.values(), evidence.channels / len(parts))
    if not {"noise", "sky"} & set(chosen):
        weight = max(weight, floor)
    if all(getattr(options, name) != "auto" for name in set(chosen) - {"white", "bounds"}):
        return weight, weight

    # It leans to the part that needs most, since too little weight does more harm than too much.
    plain = (given._replace(sky=p.candidate.sky) if options.sky is True else given for p in lit)
    needs = [w for part, own in zip(lit, plain, strict=True) for w in part.weights(own).values()]
    alone = max(math.sqrt(geometric_mean(needs) * max(needs)), floor)
    # Specks that stay in count as noise.
    noise = max(own.noise for part in lit for _, own in part.predictions)
    if options.outliers == "auto" and noise:
        pixels = sum(own.observed for part in lit for own in part.frames.values())
        specks = _SPECKS_AS_NOISE * defects.speck_norm / math.sqrt(pixels)
        ratio = min(math.hypot(1, specks / noise), _MOST_FOR_SPECKS)
        alone *= ratio ** float(fitted.load("estimator")["noise_power"])
    return weight, alone
