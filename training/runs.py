"""How far from the minimiser each step of a case's solve is, beside what the stop sees of it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

import imgrecon
from imgrecon.common.threads import SERIAL
from imgrecon.common.units import saturate
from imgrecon.estimate.estimator import estimate
from imgrecon.pipeline.runner import TileRun
from imgrecon.solvers.fbf import SpectralSolver
from imgrecon.solvers.stopping import FITTED_STEPS
from training.labels import Trial
from training.simulator import Case
from training.simulator.kinds import stream
from training.simulator.mixture import Mixture

_LEAST_SETTLING, _SETTLING = 100, 5  # steps for the minimiser, and those over the stop's
_OTHER_BOUNDARY, _GIVEN_WEIGHT = 0.12, 0.5  # shares of the cases
_MISJUDGED = 0.45  # decades by which a given weight deviates from the automatic one


class Run(NamedTuple):
    """One case; or many along a first axis."""

    features: NDArray
    rows: NDArray
    gaps: NDArray
    """For each of `FITTED_STEPS`, the largest from there on. NaN once the tolerance is met."""
    steps: NDArray
    """Until then."""


def run(cases: Mixture, seed: int) -> Run | None:
    """None where the channels are solved apart."""
    rng = stream(seed, "run")
    case = cases(seed)
    if rng.random() < _OTHER_BOUNDARY:
        case = _with_boundary(case, rng.choice(["periodic", "reflect"]))
    strength = 10 ** rng.normal(0, _MISJUDGED) if rng.random() < _GIVEN_WEIGHT else 1.0
    trial = Trial(case, strength=strength)
    model = estimate(trial.plan.setup, trial.evidence.survey, SERIAL)
    if len(model.groups) > 1 or trial.sample is None:
        return None

    def error(solve: TileRun) -> float:
        return 10 * np.log10(case.error(trial.plan.layout.unarrange(solve.values())))

    solve = trial.begin(model)
    [solver] = solve.solvers
    assert isinstance(solver, SpectralSolver)
    stop, rows, errors = solver.stop, [], []
    assert stop is not None
    stop.allows = lambda: False  # type: ignore[method-assign]
    while not solve.ended and solver.iterations < FITTED_STEPS[-1]:
        solve.advance()
        if solver.iterations in FITTED_STEPS:
            rows.append(stop.row())
            errors.append(error(solve))
    settling = max(_SETTLING * solver.iterations, _LEAST_SETTLING)
    exact = Trial(case, tol=0, max_iter=settling)
    gaps = np.abs(np.array(errors) - error(exact.begin(model).finish()))
    gaps, missing = np.maximum.accumulate(gaps[::-1])[::-1], len(FITTED_STEPS) - len(gaps)
    return Run(
        stop.features,
        np.pad(rows, [(0, missing), (0, 0)]),
        np.pad(gaps, (0, missing), constant_values=np.nan),
        np.array(solver.iterations),
    )


def _with_boundary(case: Case, boundary: str) -> Case:
    """The same scene and noise, where the scene wraps around or is mirrored."""
    axis = -1 if case.kinds["form"] == "colour" else None
    clean = imgrecon.blur(case.truth, case.psf, boundary=boundary, channel_axis=axis)
    image = saturate(clean + (case.image - case.clean), case.image.dtype)
    return replace(case, image=image, clean=clean, keywords=case.keywords | {"boundary": boundary})
