"""The settings of a deblurring, checked once before any work starts."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, Literal

import numpy as np
from numpy.typing import DTypeLike

Schedule = Callable[[int], tuple[float, float]]
Bounds = tuple[float | None, float | None]

CHOICES = {
    "boundary": ("unknown", "reflect", "periodic"),
    "method": ("fbf", "fbf-plain"),
    "noise": ("gaussian", "poisson"),
    "prior": ("tv", "tv2"),
    "precision": ("single", "double"),
}


@dataclass(frozen=True)
class Options:
    """The keywords of `imgrecon.deblur` that decide the result. It documents them."""

    weight: float | Literal["auto"] = "auto"
    strength: float = 1.0
    prior: str = "tv"
    boundary: str = "unknown"
    bounds: Bounds | None = None
    noise: str = "gaussian"
    background: float = 0.0
    gain: float | None = None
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

    def __post_init__(self) -> None:
        for name, allowed in CHOICES.items():
            check_choice(name, getattr(self, name), allowed)
        if not (isinstance(self.weight, str) and self.weight == "auto"):
            check_number("weight", self.weight, hint=", or 'auto'")
        check_number("strength", self.strength, positive=True)
        check_number("background", self.background)
        if self.gain is not None:
            check_number("gain", self.gain, positive=True)
        if self.tol is not None:
            check_number("tol", self.tol)
        if self.max_iter is not None:
            check_count("max_iter", self.max_iter)
        for size in () if self.spacing is None else np.ravel(self.spacing):
            check_number("spacing", size, positive=True)
        if self.tile is not None and not self.untiled:
            for size in np.ravel(self.tile):
                check_count("tile", size, hint=", or 0 for no tiles")
        if self.dtype is not None and np.dtype(self.dtype).kind not in "biuf":
            raise TypeError(f"dtype must be an integer or float type, not {np.dtype(self.dtype)}")
        self._check_bounds()
        self._check_combination()

    @property
    def untiled(self) -> bool:
        return isinstance(self.tile, Integral) and self.tile == 0

    @property
    def searches(self) -> bool:
        """Whether the weight has to be found. A schedule, which the plain method has, sets it."""
        return self.weight == "auto" and self.method == "fbf" and self.schedule is None

    @property
    def limits(self) -> tuple[float, float]:
        """The given bounds as two numbers."""
        low, high = (None, None) if self.bounds is None else self.bounds
        return -math.inf if low is None else float(low), math.inf if high is None else float(high)

    def _check_bounds(self) -> None:
        try:
            low, high = self.limits
        except (TypeError, ValueError):
            message = f"bounds must be (low, high), each a number or None, not {self.bounds!r}"
            raise ValueError(message) from None
        if not low < high:
            raise ValueError(f"bounds must have low < high, not {self.bounds!r}")
        if self.noise == "poisson" and high <= 0:
            raise ValueError("with noise='poisson' the upper bound must be above 0")

    def _check_combination(self) -> None:
        if self.schedule is not None and not callable(self.schedule):
            raise TypeError("schedule must be a function from the step k = 1, 2, … to (ε, β)")
        if self.method == "fbf-plain" and (self.prior, self.noise) != ("tv", "gaussian"):
            raise ValueError(
                "method='fbf-plain' only has prior='tv' and noise='gaussian'; use 'fbf'"
            )
        if self.noise != "poisson" and (self.background or self.gain is not None):
            raise ValueError("background and gain describe photon counts; add noise='poisson'")
        if self.strength != 1 and self.weight == "auto" and not self.searches:
            raise ValueError("strength scales a weight, but a schedule sets it; change β instead")


def check_choice(name: str, value: Any, allowed: Sequence[str]) -> None:
    if not isinstance(value, str) or value not in allowed:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, allowed))}, not {value!r}")


def check_number(name: str, value: Any, positive: bool = False, hint: str = "") -> None:
    wanted = f"{name} must be a finite number {'above 0' if positive else 'from 0 up'}{hint}"
    if not isinstance(value, Real) or isinstance(value, bool):
        raise (ValueError if isinstance(value, str) else TypeError)(f"{wanted}, not {value!r}")
    if not 0 <= float(value) < math.inf or (positive and value == 0):
        raise ValueError(f"{wanted}, not {value}")


def check_count(name: str, value: Any, hint: str = "") -> None:
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < 1:
        raise ValueError(f"{name} must be a whole number from 1 up{hint}, not {value}")
