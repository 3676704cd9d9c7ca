"""The figures of each step, gathered only on request."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from imgrecon.common.units import decibels
from imgrecon.model.problem import SECOND_ORDER_SHARE, Problem


class Record(NamedTuple):
    """One step of one tile. Up to `error`, the fields add up over tiles."""

    fit: float
    misfit_squared: float
    tv: float
    prior: float
    error_before: float
    error: float
    fixed_point: float
    epsilon: float
    beta: float


class Gauge:
    """Evaluates a problem's terms over `region` of the grid, in the units of the weight."""

    def __init__(self, problem: Problem, unit: float, region: tuple[slice, ...]) -> None:
        self._problem, self._unit, self._region = problem, unit, (slice(None), *region)
        self._blur = problem.convolution()

    def terms(self, x: NDArray) -> tuple[float, float, float, float]:
        """The data term, ‖Kx − b‖², TV, and the whole prior."""
        problem, unit, region = self._problem, self._unit, self._region
        misfit = problem.misfit(self._blur(x))[region].astype(float)
        squared = unit**2 * float(np.square(misfit).sum())
        fit = unit * _divergence(misfit, problem.data[region]) if problem.poisson else squared / 2
        slopes = problem.gradient(x)
        tv = prior = unit * _total_length(slopes[(slice(None), *region)])
        if problem.second_order:
            bends = _hessian(problem, slopes)[(slice(None), *region)]
            prior = tv + SECOND_ORDER_SHARE * unit * _total_length(bends)
        return fit, squared, tv, prior


def summarise(tiles: list[list[Record]], with_truth: bool) -> dict[str, NDArray]:
    """The history of the whole image. A tile that has ended keeps its last figures."""
    longest = max(tiles, key=len)
    held = np.array([steps + steps[-1:] * (len(longest) - len(steps)) for steps in tiles])
    total = dict(zip(Record._fields, held.sum(axis=0).T, strict=True))
    own = dict(zip(Record._fields, np.array(longest).T, strict=True))
    history = {
        "objective": total["fit"] + total["prior"] / own["beta"],
        "residual": np.sqrt(total["misfit_squared"]),
        "tv": total["tv"],
        "epsilon": own["epsilon"],
        "beta": own["beta"],
        "fixed_point": held[..., Record._fields.index("fixed_point")].max(axis=0),
    }
    if with_truth:
        history["isnr"] = np.array(list(map(decibels, total["error_before"], total["error"])))
    return history


def _total_length(fields: NDArray) -> float:
    return float(np.sqrt(np.square(fields).sum(axis=(0, 1))).sum(dtype=float))


def _divergence(misfit: NDArray, data: NDArray) -> float:
    """Σ λ − b + b·log(b/λ), with λ = b + misfit."""
    counted = data > 0
    ratio = np.maximum(misfit[counted] / data[counted], -1 + 1e-12)
    return float(misfit.sum() - (data[counted] * np.log1p(ratio)).sum())


def _hessian(problem: Problem, slopes: NDArray) -> NDArray:
    fields = []
    for axis, (slope, scale) in enumerate(zip(slopes, problem.active_scales, strict=True)):
        fields.append(scale * (slope - np.roll(slope, 1, axis - len(slopes))))
        fields.extend(math.sqrt(2) * problem.gradient(slope)[axis + 1 :])
    return np.stack(fields)
