"""What a restoration gives back."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import DTypeLike, NDArray

Status = Literal["converged", "max_iter", "stopped", "diverged"]


@dataclass(frozen=True, eq=False)
class Result:
    """A restored image, and how it came about. ``np.asarray(result)`` is the image.

    Attributes
    ----------
    image : array
        In the input's shape and units.
    weight : float
        The weight of the prior, whether given or found.
    iterations : int
        The steps of the final solve; with tiles or frames, the most that any took.
    status : str
        ``"converged"``, ``"max_iter"``, or ``"stopped"`` by the callback. Only `reconstruct`,
        whose operator may be faulty, can end ``"diverged"``.
    history : dict of arrays
        One value for each step, when a truth or ``history=True`` was given.
    psf : array or None
        The PSF that was used, with sum 1.
    fitted : dict
        The numbers found for a PSF such as ``"disk:auto"``.
    """

    image: NDArray = field(repr=False)
    weight: float
    iterations: int
    status: Status
    history: dict[str, NDArray] = field(repr=False)
    psf: NDArray | None = field(default=None, repr=False)
    fitted: dict[str, float] = field(default_factory=dict, repr=False)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray:
        return np.array(self.image, dtype, copy=copy)


class Step:
    """What a callback sees. `image` is computed only if it is read, during the callback."""

    def __init__(self, iteration: int, residual: float, image: Callable[[], NDArray]) -> None:
        self.iteration, self.residual, self._image = iteration, residual, image

    @cached_property
    def image(self) -> NDArray:
        return self._image()
