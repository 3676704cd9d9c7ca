"""How a user follows a run."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray


class Step:
    """What a callback sees. `image` is computed only if it is read, during the callback."""

    def __init__(self, iteration: int, residual: float, image: Callable[[], NDArray]) -> None:
        self.iteration, self.residual, self._image = iteration, residual, image

    @cached_property
    def image(self) -> NDArray:
        return self._image()


@dataclass(frozen=True)
class Watch:
    """The keywords of `deblur` that observe a run. `truth` is in the image's units."""

    truth: NDArray | None = None
    history: bool = False
    callback: Callable[[Step], object] | None = None
    progress: Callable[[float], object] | None = None


def asks_to_stop(answer: object) -> bool:
    """True or 1. Other answers are what a callback that only shows or logs happens to return."""
    return isinstance(answer, int | np.integer | np.bool_) and bool(answer == 1)
