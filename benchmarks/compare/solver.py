"""What the comparison asks of a solver."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from importlib.util import find_spec
from itertools import islice, product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

Setting = dict[str, Any]
# watch(step, image) returns True to stop.
Watch = Callable[[int, ArrayLike], bool]
# run(steps, watch) returns the last image. Timed runs have no watch.
Run = Callable[[int, Watch | None], ArrayLike]


@dataclass(frozen=True)
class Solver:
    """An entry of the comparison.

    Attributes
    ----------
    set_up
        ``set_up(problem, workers, **setting)`` prepares one run and returns it.
    grid
        The values to try for each keyword of `set_up`.
    needs
        The modules without which the solver is reported as missing.
    iterates_like
        A solver with the same iterates, whose search serves this one too.
    own_minimiser
        For another discretisation of TV: the setting of a long run that finds its minimiser.
    slack
        The factor by which a timed image may miss its target through rounding.
    baseline
        It solves another problem, and is timed to its best ISNR instead.
    boundary
        The problem that it solves: "periodic" or "unknown".
    stops_itself
        It ignores the number of steps, and is judged by the image that it ends with.
    compiles
        Each new problem is compiled, which ``run(0, None)`` does and the clock leaves out. A
        generator yields a second time for this.
    """

    set_up: Callable[..., Run]
    grid: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    needs: tuple[str, ...] = ()
    iterates_like: str | None = None
    own_minimiser: Setting | None = None
    slack: float = 1.01
    baseline: bool = False
    boundary: str = "periodic"
    stops_itself: bool = False
    compiles: bool = False

    def missing(self) -> list[str]:
        return [module for module in self.needs if find_spec(module) is None]

    def settings(self) -> list[Setting]:
        return [dict(zip(self.grid, row, strict=True)) for row in product(*self.grid.values())]


def stepwise(**attributes: Any) -> Callable[[Callable[..., Iterator[Any]]], Solver]:
    """Make a `Solver` of a generator that yields once after its set-up, then each step's image."""

    def decorate(generator: Callable[..., Iterator[Any]]) -> Solver:
        def set_up(*arguments: Any, **setting: Any) -> Run:
            images = generator(*arguments, **setting)
            next(images)
            compilation = islice(images, int(attributes.get("compiles", False)))

            def run(steps: int, watch: Watch | None) -> ArrayLike:
                image = next(compilation, ())
                for step in range(1, steps + 1):
                    image = next(images)
                    if watch is not None and watch(step, image):
                        break
                # The conversion waits for a library that computes asynchronously.
                return np.asarray(image)

            return run

        return Solver(set_up, **attributes)

    return decorate
