"""Walk down the central path to the least risk that cross-validation estimates."""

import math
from collections.abc import Callable
from operator import methodcaller
from typing import NamedTuple

import numpy as np

from imgrecon.common.threads import SERIAL, ThreadPool
from imgrecon.tuning.gcv import GcvEstimate
from imgrecon.tuning.sample import Sample

# Relative weights: where the path starts at the most, and where it ends for want of noise.
_HIGHEST, _LOWEST = 0.5, 3e-7
_FOR_A_BLANK = 1e-4
_STEEP = 0.35  # while the risk's logarithm falls by more in an octave, walk two octaves at once
_TILT = 0.02  # per octave: where the risk is flat, the smoother picture wins
_COLOURED_NOISE = 1.5  # octaves more weight for each unit of log(low-frequency noise / all noise)
_WHITE = 0.1  # how far that logarithm strays when the noise is white
# In a volume of counts, thin bright things grow slowly, so a short walk stops early on them.
_EVEN_LIGHT, _MOST_CONCENTRATION = 1.3, 4.0


class _Point(NamedTuple):
    octave: float
    """log₂ of the weight."""
    risk: float
    colour: float


def cross_validated(
    samples: list[Sample],
    gain: float | None = None,
    pool: ThreadPool = SERIAL,
    tick: Callable[[float], None] | None = None,
    wary: bool = False,
) -> float:
    """The weight of least risk over all samples. `gain` states the level of photon noise.

    A `wary` walk ends before it invents negative light.
    """
    problem = samples[0].problem
    probes = [GcvEstimate(sample) for sample in samples]
    units = [sample.unit for sample in samples]
    lowest = math.log2(_LOWEST * max(units))
    if not any(probe.noise for probe in probes):
        # Any weight keeps a blank, but the lowest would magnify its rounding errors.
        blank = all(np.nanmin(s.problem.data) == np.nanmax(s.problem.data) for s in samples)
        return _FOR_A_BLANK * max(units) if blank else 2**lowest
    relative = (p.noise / s.problem.contrast for p, s in zip(probes, samples, strict=True))
    start = max(
        unit * min(2 * noise, _HIGHEST) for unit, noise in zip(units, relative, strict=True)
    )
    lags = not problem.data_term.quadratic and problem.frame[0] > 1
    lag = min(samples[-1].concentration, _MOST_CONCENTRATION) if lags else 1.0
    solves = [solve for probe in probes for solve in probe.solves]

    def walk(first: float) -> list[_Point]:
        path: list[_Point] = []
        octave = first
        while octave >= lowest and not (len(path) > 1 and path[-1].risk > path[-2].risk):
            visit = methodcaller("walk_to", 2**octave)
            list(pool.map(visit, solves))
            sums = np.sum([probe.sums() for probe in probes], axis=0)
            point = _judge(octave, sums, not problem.data_term.quadratic, gain)
            if point is None and path:
                break
            if point is None:  # in the dark, the likelihood's first steps say nothing
                octave -= 2
                continue
            fall = (path[-1].risk - point.risk) / (path[-1].octave - octave) if path else math.inf
            if wary and path and fall > 0 and any(probe.invents_negative_light for probe in probes):
                # What the fit leaves over is the PSF's error, and says nothing of the noise.
                return [path[-1]._replace(colour=0.0)]
            path.append(point)
            octave -= 2 if fall > _STEEP else 1
            if tick is not None:
                tick(min((first - octave) / (first - lowest), 1.0))
        return path

    first, highest = max(math.log2(start / lag), lowest + 2), math.log2(_HIGHEST * max(units))
    path = walk(first)
    # Noise that is not white looks weaker than it is, and the walk then starts past the minimum.
    while len(path) == 2 and first < highest - 1:
        first = min(first + 3, highest)
        path = walk(first)
    if not path:
        return 2**first
    return problem.prior.weight_factor * 2 ** _least_risk(path) * (_EVEN_LIGHT / lag if lags else 1)


def _judge(octave: float, sums: np.ndarray, white: bool, gain: float | None) -> _Point | None:
    """Cross-validation, or with a known gain Stein's estimate.

    Photon noise is `white`. Other noise may have been smoothed away at the high frequencies.
    """
    if not (sums > 0).all():
        return None
    energy, unfitted = sums[0] / sums[2], sums[1] / sums[2]
    noise, band = energy / unfitted, 0 if white else 1
    if gain is None:
        risk = noise[band] / unfitted[band]
    else:
        risk = energy[band] + 2 * gain * max(1 - unfitted[band], 0)
    tilt = 0 if white else _TILT * octave
    return _Point(octave, math.log(risk) - tilt, math.log(noise[band] / noise[0]))


def _least_risk(path: list[_Point]) -> float:
    """The minimum's octave, raised as far as the noise is stronger where the picture is."""
    octaves, risks, colours = np.array(path[::-1]).T
    best = octaves[risks.argmin()]
    if len(path) > 2 and risks.argmin() > 0:
        curvature, slope, _ = np.polyfit(octaves[:3] - best, risks[:3], 2)
        best -= slope / (2 * curvature)
    return float(best + _COLOURED_NOISE * max(np.interp(best, octaves, colours) - _WHITE, 0))
