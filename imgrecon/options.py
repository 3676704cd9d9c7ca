"""The settings of a deblurring, checked once before any work starts."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from numbers import Integral
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from imgrecon.common import checks
from imgrecon.common.geometry import Geometry
from imgrecon.common.messages import keyword
from imgrecon.model.data_terms import DATA_TERMS, DataTerm
from imgrecon.model.priors import PRIORS
from imgrecon.solvers.base import Schedule, Solver
from imgrecon.solvers.learned import LearnedSolver
from imgrecon.solvers.methods import METHODS

Bounds = tuple[float | None, float | None]
Denoiser = Callable[[NDArray, float], ArrayLike]
Crop = str | Sequence[slice | Sequence[int | None]]
Switch = bool | Literal["auto"]

PRECISIONS: dict[str, np.dtype] = {"single": np.dtype(np.float32), "double": np.dtype(np.float64)}
CHOICES = {
    "boundary": ("unknown", "reflect", "periodic"),
    "method": tuple(METHODS),
    "noise": ("auto", *DATA_TERMS),
    "prior": ("auto", *PRIORS, "learned"),
    "precision": tuple(PRECISIONS),
}
SWITCHES = ("outliers", "sky", "balance")


@dataclass(frozen=True)
class Options:
    """The keywords of `imgrecon.deblur` that decide the result. It documents them."""

    weight: float | Literal["auto"] = "auto"
    strength: float = 1.0
    prior: str = "auto"
    denoiser: Denoiser | None = None
    boundary: str = "unknown"
    bounds: Bounds | None = None
    noise: str = "auto"
    background: float = 0.0
    gain: float | None = None
    white: float | Literal["auto", False] = "auto"
    outliers: Switch = "auto"
    sky: Switch = "auto"
    balance: Switch = "auto"
    linear: bool = False
    channel_axis: int | None = None
    spacing: float | Sequence[float] | None = None
    mend_psf: bool = False
    method: str = "fbf"
    schedule: Schedule | None = None
    tol: float | None = None
    max_iter: int | None = None
    dtype: DTypeLike | None = None
    precision: str = "single"
    tile: int | Sequence[int] | None = None
    crop: Crop | None = None
    resolution: float | Sequence[float] | None = None

    def __post_init__(self) -> None:
        self._check_each()
        self._check_together()

    @property
    def solver(self) -> type[Solver]:
        return LearnedSolver if self.prior == "learned" else METHODS[self.method]

    @property
    def stops_early(self) -> bool:
        """Whether the number of steps stands in for a prior and its weight."""
        return self.method == "richardson-lucy"

    @property
    def plain_noise(self) -> str:
        """The noise model, where none is chosen."""
        return self.noise if self.noise != "auto" else "poisson" if self.stops_early else "gaussian"

    @property
    def data_term(self) -> type[DataTerm]:
        return DATA_TERMS[self.plain_noise]

    @property
    def plain_prior(self) -> str:
        """The objective's prior, where none is chosen. The learned one starts from TV."""
        return self.prior if self.prior in PRIORS else "tv"

    @property
    def untiled(self) -> bool:
        if self.tile is None:
            return not self.solver.tiles_large_images
        return isinstance(self.tile, Integral) and self.tile == 0

    @property
    def scheduled(self) -> bool:
        """Whether a schedule sets the weight: the user's, or the method's own."""
        return self.schedule is not None or self.solver.has_own_schedule

    @property
    def searches(self) -> bool:
        """Whether the weight has to be found."""
        return self.weight == "auto" and not self.scheduled

    @property
    def counts_steps(self) -> bool:
        """Whether the number of steps has to be found."""
        return self.stops_early and self.max_iter is None and self.tol is None

    def looks_for(self, switch: str) -> bool:
        """At "auto", a switch is on only with the automatic weight."""
        state = getattr(self, switch)
        return self.searches if state == "auto" else state

    @property
    def examines_scene(self) -> bool:
        """Whether anything has to be chosen from sample crops and the noise."""
        given_white = self.white is not False and self.white != "auto"
        switched_on = self.sky is True or self.balance is True
        return self.searches or self.stops_early or given_white or switched_on

    def keywords(self, chosen: Mapping[str, Any]) -> dict[str, Any]:
        """With the `chosen` ones, those that differ from their defaults and that JSON can hold."""
        values = {field.name: plain(getattr(self, field.name)) for field in fields(self)}
        if self.dtype is not None:
            values["dtype"] = np.dtype(self.dtype).name
        if self.bounds is not None:
            values["bounds"] = tuple(None if math.isinf(end) else end for end in self.limits)
        values |= chosen
        return {
            field.name: value
            for field in fields(self)
            if isinstance(value := values[field.name], str | int | float | tuple)
            and value != field.default
        }

    @property
    def limits(self) -> tuple[float, float]:
        """The given bounds as two numbers."""
        return checks.interval(self.bounds)

    def refuse_learned_prior(self, beside: str) -> None:
        if self.prior == "learned":
            remedy = "; leave out one of the two. TV's other way to smooth shading is "
            remedy += keyword("prior", "tv2")
            raise ValueError(keyword("prior", "learned") + " does not work with " + beside + remedy)

    def _check_each(self) -> None:
        for name, allowed in CHOICES.items():
            checks.choice(keyword(name), getattr(self, name), allowed)
        if not _is_auto(self.weight):
            checks.number(keyword("weight"), self.weight, low=0, hint=", or 'auto'")
        for name in SWITCHES:
            if not isinstance(state := getattr(self, name), bool) and not _is_auto(state):
                raise ValueError(keyword(name) + f" must be True, False or 'auto', not {state!r}")
        if self.white is not False and not _is_auto(self.white):
            checks.number(keyword("white"), self.white, hint=", 'auto' or False")
        checks.positive(keyword("strength"), self.strength)
        checks.number(keyword("background"), self.background, low=0)
        if self.gain is not None:
            checks.positive(keyword("gain"), self.gain)
        if self.tol is not None:
            checks.number(keyword("tol"), self.tol, low=0)
        if self.max_iter is not None:
            checks.count(keyword("max_iter"), self.max_iter)
        for size in () if self.spacing is None else np.ravel(self.spacing):
            checks.positive(keyword("spacing"), size)
        for size in () if self.tile is None or self.untiled else np.ravel(self.tile):
            checks.count(keyword("tile"), size, hint=", or 0 for no tiles")
        for width in () if self.resolution is None else np.ravel(self.resolution):
            checks.number(keyword("resolution"), width, low=0)
        if isinstance(self.crop, str):
            Geometry.parse(keyword("crop"), self.crop)
        if self.dtype is not None and np.dtype(self.dtype).kind not in "biuf":
            wanted = f" must be an integer or float type, not {np.dtype(self.dtype)}"
            raise TypeError(keyword("dtype") + wanted)
        if self.denoiser is not None and not callable(self.denoiser):
            raise TypeError("denoiser must be a function of an image and a level of noise")
        if self.schedule is not None and not callable(self.schedule):
            wanted = " must be a function from the step k = 1, 2, … to (ε, β)"
            raise TypeError(keyword("schedule") + wanted)

    def _check_together(self) -> None:
        for is_given, what in (
            (self.method != "fbf", keyword("method", self.method)),
            (self.schedule is not None, keyword("schedule")),
            (self.denoiser is not None, keyword("denoiser")),
            (self.weight == 0, keyword("weight", 0)),
        ):
            if is_given:
                self.refuse_learned_prior(what)
        if self.stops_early:
            self._check_richardson_lucy()
        high = self.limits[1]
        if high <= self.data_term.least:
            wanted = f" the upper bound must be above {self.data_term.least:g}"
            raise ValueError("with " + keyword("noise", self.plain_noise) + wanted)
        self.solver.check(PRIORS[self.plain_prior], self.data_term)
        if self.plain_noise != "poisson" and (self.background or self.gain is not None):
            both = keyword("background") + " and " + keyword("gain")
            raise ValueError(both + " describe photon counts; add " + keyword("noise", "poisson"))
        if (
            self.strength != 1
            and self.weight == "auto"
            and self.scheduled
            and not self.counts_steps
        ):
            raise ValueError(
                keyword("strength") + " scales a weight, but a schedule sets it; change β instead"
            )

    def _check_richardson_lucy(self) -> None:
        for is_given, what in (
            (self.weight != "auto", keyword("weight")),
            (self.prior != "auto", keyword("prior")),
            (self.schedule is not None, keyword("schedule")),
            (self.denoiser is not None, keyword("denoiser")),
            (self.noise == "gaussian", keyword("noise", "gaussian")),
            (self.boundary == "reflect", keyword("boundary", "reflect")),
            (self.balance is True, keyword("balance")),
            (self.strength != 1 and not self.counts_steps, keyword("strength") + " beside a stop"),
        ):
            if is_given:
                stops = keyword("strength") + " or " + keyword("max_iter")
                raise ValueError(
                    keyword("method", self.method) + " takes no " + what + "; it fits photon "
                    "counts without a prior, and " + stops + " sets how far"
                )


def _is_auto(value: Any) -> bool:
    return isinstance(value, str) and value == "auto"


def plain(value: Any) -> Any:
    """NumPy's numbers as Python's, and sequences as tuples."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, slice):
        value = value.start, value.stop
    return tuple(map(plain, value)) if isinstance(value, list | tuple) else value
