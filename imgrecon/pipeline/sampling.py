"""Trial solves on the survey's crops, for one group of channels at a time."""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from imgrecon.common.threads import ThreadPool
from imgrecon.model.problem import Problem
from imgrecon.pipeline.plan import Plan
from imgrecon.pipeline.survey import Crop, Frame, representatives
from imgrecon.pipeline.units import Conversion, Units
from imgrecon.pipeline.varying import blending_floor
from imgrecon.tuning.jpeg import jpeg_floor, quantisation_step
from imgrecon.tuning.lights import away_from_lights, error_to_tolerate, needs_light_above_white
from imgrecon.tuning.sample import Sample
from imgrecon.tuning.search import cross_validated
from imgrecon.tuning.sky import sky_floor
from imgrecon.tuning.weight import Choice, choose_weight, for_cross_validation

_FEWEST_CLIPPED = 8  # pixels that make a light
_LEAST_PAPER = 0.02  # share of the pixels at white: fewer are not worth a trial
_PALE = 0.7  # of white: most of a page stays above this, however blurred its ink
_PAPER_TRIALS = 4  # crops


class Group(NamedTuple):
    """Channels that are solved together, and their units in each frame."""

    channels: slice
    units: dict[Frame, Units]
    tolerance: float | None = None
    """Where clipped lights do not fit the PSF: how far the fit may be off, in values."""

    def times(self, factor: float) -> "Group":
        """With the weight multiplied by `factor`."""
        units = self.units.items()
        return self._replace(
            units={frame: own._replace(per_weight=factor * own.per_weight) for frame, own in units}
        )


class Sampler:
    def __init__(self, plan: Plan, conversion: Conversion, crops: list[Crop]) -> None:
        self._plan, self._conversion, self._crops = plan, conversion, crops

    def best_weight(
        self, group: Group, pool: ThreadPool, progress: Callable[[float], None] | None
    ) -> Choice:
        chosen, samples = representatives(self._crops, group.channels), []
        richest = chosen[-1][0]
        scale = group.units[richest.frame].scale
        for crop, share in chosen:
            own = group.units[crop.frame]
            problem = away_from_lights(self._problem(crop, group), self._plan.extents)
            samples.append(Sample(problem, own.per_weight, share, own.scale / scale, own.black))
        choice = self._choice(group, richest, samples, pool, progress)
        if (blur := self._plan.varying) is None:
            return choice
        pairs = zip(chosen, samples, strict=True)
        least = sum(share * blending_floor(blur, crop.corner, own) for (crop, share), own in pairs)
        return choice._replace(weight=max(choice.weight, least))

    def _choice(
        self,
        group: Group,
        richest: Crop,
        samples: list[Sample],
        pool: ThreadPool,
        progress: Callable[[float], None] | None,
    ) -> Choice:
        units = group.units[richest.frame]
        scale, gain = units.scale, self._conversion.options.gain
        gain = gain and gain / scale
        if units.glow:
            # Stars have no falling spectrum, and grow for ever as the weight falls.
            least = sky_floor(units.glow / scale, units.sky / scale, samples[-1])
            samples = for_cross_validation(samples, gain, spots=True)
            return Choice(max(cross_validated(samples, gain, pool, progress), least))

        @cache
        def step() -> float:
            if self._plan.layout.dimensions != 2:
                return 0.0
            return quantisation_step(self._conversion.stored(richest.values[group.channels, 0]))

        choice = choose_weight(samples, gain, pool, progress, lambda: step() > 0)
        if choice.ordinary:
            return choice
        return choice._replace(weight=max(choice.weight, jpeg_floor(step() / scale, samples[-1])))

    def with_tolerance(self, group: Group, weight: float) -> Group:
        """The group with a `tolerance`, if it is a photo whose clipped lights need one."""
        conversion = self._conversion
        flat = self._plan.layout.dimensions == 2 and conversion.options.data_term.quadratic
        if not flat or not weight or conversion.options.scheduled:
            return group
        if self._plan.varying is not None:
            return group  # its local solves each have a kernel, and no one error
        if not (lit := self._lit_crops(group)):
            return group
        crops = [self._crops[len(self._crops) // 2], lit[-1]]
        if crops[0] is crops[1] or crops[0].frame != crops[1].frame:
            del crops[0]
        units = group.units[lit[-1].frame]
        if units.sky > -math.inf:
            return group  # the sky as a bound allows no dark halo, and calming would blur each star
        problems = [self._problem(crop, group) for crop in crops]
        found = error_to_tolerate(problems, weight * units.per_weight, units.black)
        return group._replace(tolerance=found and found * units.scale)

    def white_is_paper(self, group: Group) -> bool:
        """Whether the picture's ground is white, with no sign of anything brighter."""

        def share(of_white: float) -> np.floating:
            return np.mean([self._at_white(crop, group, of_white).mean() for crop in self._crops])

        if share(1) < _LEAST_PAPER or share(_PALE) < 0.5:
            return False
        # A blank crop shows nothing either way.
        lit = [crop for crop in self._lit_crops(group) if not self._at_white(crop, group).all()]
        return bool(lit) and not any(
            needs_light_above_white(self._problem(crop, group), group.units[crop.frame].black)
            for crop in reversed(lit[-_PAPER_TRIALS:])
        )

    def _lit_crops(self, group: Group) -> list[Crop]:
        """Those that hold a clipped light."""
        return [
            crop for crop in self._crops if self._at_white(crop, group).sum() >= _FEWEST_CLIPPED
        ]

    def _at_white(self, crop: Crop, group: Group, of_white: float = 1) -> NDArray:
        white = self._conversion.white
        level = math.inf if white is None else self._conversion.light(white) * (1 - 1e-5)
        return crop.values[group.channels] >= of_white * level

    def _problem(self, crop: Crop, group: Group) -> Problem:
        plan = self._plan
        whole = plan.options.boundary == "periodic" and plan.crop_shape == plan.layout.space
        psf = plan.psf_of(group.channels)
        if plan.varying is not None:
            sizes = zip(crop.corner[1:], crop.values.shape[2:], strict=True)
            psf = plan.varying.at(*(slice(first, first + side) for first, side in sizes)).mean()
        units = group.units[crop.frame]
        return self._conversion.problem(
            self._conversion.levelled(crop.values[group.channels], units)[0],
            units,
            psf,
            "periodic" if whole else "unknown",
            plan.scales,
        )
