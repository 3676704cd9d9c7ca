"""The simulator's cases as the network gets them, with the scenes that it should give."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from imgrecon.estimate.estimator import estimate
from imgrecon.solvers.fbf import SpectralSolver
from imgrecon.solvers.learned import LearnedSolver
from training.labels import Trial
from training.simulator import Case
from training.simulator.kinds import stream
from training.simulator.mixture import PRIOR_SIDE, Mixture

_WIDEST_PSF = 37
_BLAND = 0.05  # of white. A photo of less deviation teaches little, and is the more often left out
_MISJUDGED = 0.1  # decades by which a whole picture's weight differs from that of a part


class Example(NamedTuple):
    planes: NDArray
    """The start's scene, data and precision; the truth; and 1 where that counts."""
    psf: NDArray
    """On the grid, with its centre first."""
    alpha: float
    limits: NDArray
    """For each channel, the least and the greatest value that a result shows."""


def example(cases: Mixture, seed: int) -> Example | None:
    """None for a case that teaches little, whose channels are solved apart, or whose sky slopes."""
    case, rng = cases(seed), stream(seed, "prior")
    is_bland = case.truth.std() < rng.uniform(0, _BLAND) * min(case.shown_up_to, case.truth.max())
    if max(case.psf.shape) > _WIDEST_PSF or is_bland:
        return None
    case = _cut(case)
    trial = Trial(case, prior="learned", strength=10 ** rng.normal(0, _MISJUDGED))
    if trial.sample is None or not case.scored.any():
        return None
    model = estimate(trial.plan.setup, trial.evidence.survey)
    solver, *others = trial.begin(model).finish().solvers
    [units], arrange = model.groups[0].units.values(), trial.plan.layout.arrange
    if others or model.levelled(arrange(case.image).astype(float), units)[1] is not None:
        return None
    assert isinstance(solver, LearnedSolver)
    x, problem = SpectralSolver.solution(solver), solver.problem
    start = solver.start(x)
    (top, left), (height, width) = start.corner, case.scored.shape
    frame = np.s_[:, top : top + height, left : left + width]
    zero = (problem.framed(x)[:, 0] / problem.contrast - start.scene[frame])[:, :1, :1]

    def normalised(stored: NDArray) -> NDArray:
        light = trial.plan.conversion.light(np.asarray(stored, float))
        return (light - units.offset) / (units.scale * problem.contrast) - zero

    truth, counts = np.zeros((2, *start.scene.shape), np.float32)
    truth[frame] = normalised(arrange(case.truth)[:, 0])
    counts[frame] = case.scored
    limits = [problem.box.low / problem.contrast - zero, normalised(np.array(case.shown_up_to))]
    psf = np.pad(start.psf[0, 0], [(0, PRIOR_SIDE - side) for side in start.psf.shape[2:]])
    return Example(
        np.stack([start.scene, start.data, start.precision, truth, counts]),
        np.roll(psf, [-(side // 2) for side in start.psf.shape[2:]], (0, 1)).astype(np.float32),
        start.alpha,
        np.nan_to_num(limits, posinf=1e9, neginf=-1e9).astype(np.float32),
    )


def _cut(case: Case) -> Case:
    """To the frame whose grid is `PRIOR_SIDE` wide."""
    frame = tuple(slice(PRIOR_SIDE + 1 - side) for side in case.psf.shape)
    keywords = {k: v[frame] if k == "mask" else v for k, v in case.keywords.items()}
    parts = {name: getattr(case, name)[frame] for name in ("image", "truth", "clean", "scored")}
    return replace(case, keywords=keywords, **parts)
