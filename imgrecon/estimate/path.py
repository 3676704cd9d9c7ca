"""What a few steps at each of several weights along the central path show of a sample."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray

from imgrecon.common.threads import SERIAL, ThreadPool
from imgrecon.estimate.fields import FLOOR, binned, ends, power_means, slopes
from imgrecon.estimate.sample import Sample
from imgrecon.solvers.fbf import begin
from imgrecon_kernels.measures import moments

PATH = (0.9, 0.45, 0.0, -0.45, -0.9)
"""In decades from the first guess."""
_STEPS = 3
_LEVELS = 96  # of the histogram, within the data's range


def path_features(
    sample: Sample, guess: float, pool: ThreadPool, tick: Callable[[float], None] | None = None
) -> NDArray:
    """Around the weight 10^`guess`: each point's features, and their changes along the path."""
    patches, points = sample.patches, []
    pool, means = pool if len(patches) > 1 else SERIAL, partial(power_means, patches)
    iterations = [begin(patch.problem, 10 ** (guess + PATH[0])) for patch in patches]
    before: Sequence[NDArray] = [p.observed(p.problem.data[sample.lead]) for p in patches]
    (low, high), last_changes, last_residuals = ends(before), before, before

    def walk(alpha: float, index: int) -> tuple[NDArray, NDArray, float]:
        iteration, patch = iterations[index], patches[index]
        iteration.retune(alpha)
        move = [iteration.step(alpha) for _ in range(_STEPS)][-1]
        x, residual = patch.problem.framed(iteration.solution()), iteration.residual()
        return patch.observed(x[sample.lead]), patch.observed(residual[sample.lead].copy()), move

    for decades in guess + np.array(PATH):
        walked = pool.map(partial(walk, 10 ** float(decades)), range(len(patches)))
        after, residuals, moves = zip(*walked, strict=True)
        changes, slope = list(map(np.subtract, after, before)), means(map(slopes, after))
        change, misfit = means(changes, slope[0]), means(residuals, decades)
        pairs = (changes, last_changes), (changes, after), (residuals, last_residuals)
        found = [
            *(slope, change, misfit, np.arcsinh(ends(after)), _entropies(after, low, high)),
            means((binned(each, 2) for each in residuals), misfit[0] + decades),
            means((slopes(binned(x, 2)) for x in after), slope[0])[:3],
            means(np.maximum(low - x, 0) for x in after)[:2],
            means(np.maximum(x - high, 0) for x in after)[:2],
            [math.log10(max(moves) + FLOOR) - change[0] - slope[0]],
            [_dot(u, v) / math.sqrt(_dot(u, u) * _dot(v, v) + FLOOR**4) for u, v in pairs],
        ]
        points.append(np.concatenate(found))
        before, last_changes, last_residuals = after, changes, residuals
        if tick is not None:
            tick(len(points) / len(PATH))
    return np.nan_to_num(np.concatenate([[guess], points, np.diff(points, axis=0)], axis=None))


def _dot(first: Sequence[NDArray], second: Sequence[NDArray]) -> float:
    return sum(moments((u * v).ravel(), 0.0, 1.0)[1] for u, v in zip(first, second, strict=True))


def _entropies(solutions: Sequence[NDArray], low: float, high: float) -> list[float]:
    """Shannon's and Rényi's, of the values. Print has few levels where the weight is right."""
    values = np.concatenate([x[:, ::2] for x in solutions], axis=None)
    places = (values[~np.isnan(values)] - float(low)) * float(_LEVELS / (high - low + FLOOR))
    shares = np.bincount((places + _LEVELS).clip(0, 3 * _LEVELS).astype(int)) / max(len(places), 1)
    return [float(-shares @ np.log(shares + FLOOR)), -math.log(shares @ shares + FLOOR)]
