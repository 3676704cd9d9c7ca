"""What a restoration gives back."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from imgrecon.psf import Grid
from imgrecon.psf.estimated import Verdict
from imgrecon.solvers.base import Status


@dataclass(frozen=True, eq=False)
class Result:
    """A restored image, and how it came about. ``np.asarray(result)`` is the image.

    Attributes
    ----------
    image : array
        In the input's shape, or that of the `crop`, and in its units.
    weight : float
        The weight of the prior, whether given or found. Given back alone, it repeats the result
        if nothing else was chosen, and else gives a good picture without those choices.
    iterations : int
        The steps of the final solve; with tiles or frames, the most that any took.
    status : str
        ``"converged"``, ``"max_iter"``, or ``"stopped"`` by the callback. Only `reconstruct`,
        whose operator may be faulty, can end ``"diverged"``.
    history : dict of arrays
        One value for each step, when a truth or ``history=True`` was given.
    psf : array, Grid or None
        The PSF that was used, with sum 1. An estimate takes its `verdict` along to another call.
    fitted : dict
        The numbers found for a PSF such as ``"disk:auto"``.
    keywords : dict
        What was given and what was chosen: ``deblur(image, psf, **keywords)`` repeats the result
        exactly. JSON can hold it, so a `mask`, `denoiser` or `schedule` must be given again.
    verdict : Verdict or None
        For an estimated PSF: its `outcome`, which is ``"found"``, ``"uncertain"``, ``"sharp"`` or
        ``"unexplained"``, and its `expected_gain` in dB.
    """

    image: NDArray = field(repr=False)
    weight: float
    iterations: int
    status: Status
    history: dict[str, NDArray] = field(repr=False)
    psf: NDArray | Grid | None = field(default=None, repr=False)
    fitted: dict[str, float] = field(default_factory=dict, repr=False)
    keywords: dict[str, Any] = field(default_factory=dict, repr=False)
    verdict: Verdict | None = field(default=None, repr=False, kw_only=True)

    @property
    def psf_used(self) -> bool:
        """False where a PSF was to be estimated and none was accepted."""
        return not (self.verdict and self.verdict.refused)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray:
        return np.array(self.image, dtype, copy=copy)
