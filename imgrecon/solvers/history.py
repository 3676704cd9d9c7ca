"""The figures of each step, gathered only on request."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from imgrecon.common.units import decibels
from imgrecon.model.priors import lengths
from imgrecon.model.problem import Problem

Region = tuple[slice, ...]
"""An index into (channel, depth, height, width)."""


class Terms(NamedTuple):
    """The pixels' weights count in `data_term`, but not in `misfit_squared`."""

    data_term: float
    misfit_squared: float
    tv: float
    prior: float


class Record(NamedTuple):
    """One step of one tile, in the units of the weight. Up to `error`, they add up over tiles."""

    data_term: float
    misfit_squared: float
    tv: float
    prior: float
    error_before: float
    error: float
    fixed_point: float
    epsilon: float
    beta: float


class TermsOf:
    """Evaluates a problem's objective, term by term, for any x."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._blur = problem, problem.convolution()

    def __call__(self, x: NDArray, region: Region) -> Terms:
        problem, space = self._problem, region[1:]
        misfit = problem.misfit(self._blur(x))[region].astype(float)
        slopes = problem.gradient(x)
        tv = prior = float(lengths(slopes)[space].sum(dtype=float))
        further = problem.prior.further_lengths(slopes, problem.gradient, problem.active_scales)
        if further is not None:
            prior += float(further[space].sum(dtype=float))
        weights = None if problem.weights is None else problem.weights[region]
        data_term = problem.data_term.value(misfit, problem.data[region], weights)
        return Terms(data_term, float(np.square(misfit).sum()), tv, prior)


def summarise(tiles: list[list[Record]], with_truth: bool) -> dict[str, NDArray]:
    """The history of the whole image. A tile that has ended keeps its last figures."""
    longest = max(tiles, key=len)
    held = np.array([steps + steps[-1:] * (len(longest) - len(steps)) for steps in tiles])
    total = dict(zip(Record._fields, held.sum(axis=0).T, strict=True))
    own = dict(zip(Record._fields, np.array(longest).T, strict=True))
    history = {
        "objective": total["data_term"] + total["prior"] / own["beta"],
        "residual": np.sqrt(total["misfit_squared"]),
        "tv": total["tv"],
        "epsilon": own["epsilon"],
        "beta": own["beta"],
        "fixed_point": held[..., Record._fields.index("fixed_point")].max(axis=0),
    }
    if with_truth:
        history["isnr"] = np.array(list(map(decibels, total["error_before"], total["error"])))
    return history
