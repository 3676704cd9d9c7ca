"""A PSF that was estimated from a picture, and takes the verdict on it along."""

import json
from typing import Any, Literal, NamedTuple, Self, get_args

import numpy as np
from numpy.typing import NDArray

from imgrecon.common.notices import notify

_FORMAT = 1
Outcome = Literal["found", "uncertain", "sharp", "unexplained"]


class Verdict(NamedTuple):
    """What came of estimating a PSF.

    Attributes
    ----------
    outcome : {"found", "uncertain", "sharp", "unexplained"}
        With the last two, no PSF is used.
    expected_gain : float
        Of the best candidate, in dB. It is what simulated pictures with like signs gained.
    least_weight : float
        The floor under the automatic weight, for a grey picture with a range of 1.
    blind : bool
        Whether the kind of blur was unknown too.
    """

    outcome: Outcome
    expected_gain: float
    least_weight: float
    blind: bool

    @property
    def refused(self) -> bool:
        """Whether no PSF is used."""
        return self.outcome in ("sharp", "unexplained")


class EstimatedPSF(np.ndarray):
    """Copies and pickles keep the `verdict`. Arithmetic and slices give another PSF without it."""

    verdict: Verdict | None = None

    @classmethod
    def of(cls, kernel: NDArray, verdict: Verdict | None) -> Self:
        psf = np.asarray(kernel).view(cls)
        psf.verdict = verdict
        return psf

    def copy(self, order: Any = "C") -> Self:
        return self.of(super().copy(order), self.verdict)

    def __deepcopy__(self, memo: Any = None) -> Self:
        return self.copy()

    def __reduce__(self) -> Any:
        return self.of, (np.asarray(self), self.verdict)

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array)[()] if not np.ndim(array) else np.asarray(array)

    def __repr__(self) -> str:
        return repr(np.asarray(self))


def verdict_of(psf: object) -> Verdict | None:
    return psf.verdict if isinstance(psf, EstimatedPSF) else None


def as_record(verdict: Verdict | None) -> str:
    """For the file of a saved PSF."""
    return json.dumps({"format": _FORMAT, "estimate": verdict._asdict()}) if verdict else ""


def from_record(record: str) -> Verdict | None:
    """None for a record of anything else."""
    try:
        whole = json.loads(record)
        stated, version = whole["estimate"], whole["format"]
    except (ValueError, LookupError, TypeError, RecursionError):
        return None
    try:
        gain, floor = float(stated["expected_gain"]), float(stated["least_weight"])
        if version == _FORMAT and stated["outcome"] in get_args(Outcome) and 0 <= floor < 1:
            return Verdict(stated["outcome"], gain, floor, bool(stated["blind"]))
    except (ValueError, LookupError, TypeError):
        pass
    notify("the record of the PSF's estimate is damaged or of a later version, and is not used")
    return None
