"""A table of kinds, from which a seed draws one."""

import math
import zlib
from collections.abc import Callable, Collection
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.random import Generator

Function = TypeVar("Function", bound=Callable[..., Any])

PICTURES = ("grey", "colour")
FORMS = (*PICTURES, "volume", "signal")


class Kind(NamedTuple):
    share: float
    forms: Collection[str]
    held_out: bool


class Kinds(Generic[Function]):
    """Decorate a function with `add` to make it a kind, under its own name."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.functions: dict[str, Function] = {}
        self.kinds: dict[str, Kind] = {}

    def add(
        self, share: float, forms: Collection[str] = PICTURES, held_out: bool = False
    ) -> Callable[[Function], Function]:
        """`share` is relative to the other kinds. One that is `held_out` is drawn only by name."""

        def register(function: Function) -> Function:
            self.functions[function.__name__] = function
            self.kinds[function.__name__] = Kind(share, forms, held_out)
            return function

        return register

    @property
    def held_out(self) -> list[str]:
        return [name for name, kind in self.kinds.items() if kind.held_out]

    def draw(self, seed: int, form: str, among: Collection[str] = ()) -> str:
        """One of those named in `among`, or of all if it names none of this table's."""
        suited = {name: kind for name, kind in self.kinds.items() if form in kind.forms}
        named = {name: kind for name, kind in suited.items() if name in among}
        kinds = named or {name: kind for name, kind in suited.items() if not kind.held_out}
        return weighted_draw(seed, self.name, {name: kind.share for name, kind in kinds.items()})


def weighted_draw(seed: int, table: str, shares: dict[str, float]) -> str:
    """By rendezvous hashing, so that a new kind changes only the cases that it wins."""
    return min(shares, key=lambda name: stream(seed, table, name).exponential() / shares[name])


def stream(seed: int, *names: str) -> Generator:
    """Random numbers that depend on nothing but the seed and these names."""
    return np.random.default_rng([seed, *(zlib.crc32(name.encode()) for name in names)])


def log_uniform(rng: Generator, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))
