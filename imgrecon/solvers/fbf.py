"""The default method: the spectral iteration, with its warm-up and its stop.

It builds on this paper:
Peypouquet, Qu and Staudigl, "Asymptotic Behavior of Penalty Dynamics for Constrained Variational
Inequalities", https://arxiv.org/abs/2503.03902. Section and equation numbers are those of the
version published in 2026.

From the paper come the auxiliary problems (5) of Section 2.1, whose solutions form the central
path, and their form (43) for deblurring. The metric, the relaxation and the warm-up are ours. With
them the step is no longer that of Remark 4, and Theorem 16 does not cover it; see docs/method.md.
"""

import math
from dataclasses import replace

from numpy.typing import NDArray

from imgrecon.common.threads import SERIAL, ThreadPool
from imgrecon.model.problem import Problem
from imgrecon.solvers.base import Settings, Solver
from imgrecon.solvers.history import Region
from imgrecon.solvers.mirror import MirroredFBF
from imgrecon.solvers.screening import screened
from imgrecon.solvers.spectral import SpectralFBF
from imgrecon.solvers.step_sizes import estimate_active_set, exact_fit_alpha, rounded_in_octaves
from imgrecon.solvers.stopping import FittedStop, residual

# Warm-up: ε and the weight's factor for steps 1 to 4. From then on they are 0 and 1.
_WARM_UP = ((0.01, 1.05), (0.005, 1.0), (0.0025, 1.0), (0.00125, 1.0))
_THREADS_PAY_FROM = 2**18  # values on the grid
_STEPS_IN_OCTAVE = 4
# In dB, and from so many pixels on. Over a large photo the gaps average out, so a tile needs no
# margin of safety.
_GAP_OF_A_TILE, _LARGE_TILE = 0.1, 300**2


def begin(
    problem: Problem,
    alpha: float,
    pool: ThreadPool = SERIAL,
    exact: bool = False,
    core: Region = (slice(None),) * 4,
    thorough: bool = False,
) -> SpectralFBF:
    """The iteration that suits the problem's boundary, at its start."""
    kind = MirroredFBF if problem.asymmetric else SpectralFBF
    return kind(problem, alpha, pool, exact, core, thorough)


class SpectralSolver(Solver):
    """Where only a weight is given, it aims at 0.05 dB from the minimiser and at no more.

    A large tile aims at 0.1 dB.
    """

    default_tol = 1e-3
    allowed_gap: float | None = None
    """In dB, where a rougher solution will do."""

    def __init__(self, problem: Problem, settings: Settings, pool: ThreadPool) -> None:
        super().__init__(problem, settings, pool)
        self._exact = settings.weight == 0 and settings.schedule is None
        first = settings.weight if settings.schedule is None else self.point(1)[1]
        self._tuned_for = alpha = self.alpha(first or 0.0)
        pool = pool if len(problem.data) * math.prod(problem.grid) >= _THREADS_PAY_FROM else SERIAL
        self._pool = pool
        # Not in `begin`: the estimator's trial steps are fitted without an active set.
        problem = replace(problem, active_set=estimate_active_set(problem))
        self.stop: FittedStop | None = None
        if settings.tol is not None or settings.schedule is not None or self._exact:
            self._iteration = begin(problem, alpha, pool, self._exact, settings.core, True)
            return
        shared = problem.contrast * rounded_in_octaves(alpha / problem.contrast, _STEPS_IN_OCTAVE)
        self._iteration = screened(
            problem, alpha, lambda own: begin(own, shared, pool, core=settings.core)
        )
        is_tile = _LARGE_TILE <= problem.data[settings.core][0].size < problem.data[0].size
        allowed = self.allowed_gap or (_GAP_OF_A_TILE if is_tile else None)
        self.stop = FittedStop(self._iteration, alpha, allowed)

    def default_point(self, k: int) -> tuple[float, float]:
        # ε and β = 1/weight are the parameters of (5).
        epsilon, factor = _WARM_UP[k - 1] if k <= len(_WARM_UP) else (0.0, 1.0)
        return epsilon, factor * (self.settings.weight or 0.0)

    def alpha(self, weight: float) -> float:
        return exact_fit_alpha(self.problem) if self._exact else super().alpha(weight)

    def step(self, alpha: float, epsilon: float) -> float:
        if self.settings.schedule is not None and alpha != self._tuned_for:
            self._iteration.retune(alpha)
            self._tuned_for = alpha
        # One step on the saddle-point problem (43), multiplied through by α = 1/β.
        # Unlike there, the Tikhonov term acts on x only.
        move = self._iteration.step(alpha, epsilon)
        if self.stop is not None:
            self.stop.observe(move)
        return residual(self._iteration, move, self.iterations)

    def is_close_enough(self) -> bool:
        return self.stop is not None and self.stop.allows()

    def solution(self) -> NDArray:
        x, box = self._iteration.solution(last=self.status is not None), self.problem.box
        if self._iteration.problem.box != box:
            x.clip(box.low, box.high if self.problem.clipped == math.inf else None, out=x)
        return x
