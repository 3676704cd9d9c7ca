"""The relaxed FBF step with the quadratic term itself as the primal's metric.

That leaves Douglas-Rachford on the duals alone, with a resolvent that a transform diagonalises
but for the unseen margin. docs/method.md derives it.
"""

import math
from collections.abc import Callable, Hashable
from functools import cached_property, lru_cache
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from imgrecon.common.threads import SERIAL, ThreadPool
from imgrecon.model.problem import Problem
from imgrecon.solvers.bands import BandSolver, Factors, inside_bands, unseen_bands
from imgrecon.solvers.fill import fill_grid
from imgrecon.solvers.frame_dual import FrameDual
from imgrecon.solvers.history import Region
from imgrecon.solvers.moves import Moves
from imgrecon.solvers.prior_duals import PriorDuals
from imgrecon.solvers.step_sizes import NOMINAL_PRIOR_STEP, Steps, choose_steps
from imgrecon.transforms import CACHED_PIXELS, Field, cosine, fourier
from imgrecon_kernels import primal

Kept = TypeVar("Kept")

RHO = 1.85
"""The relaxation."""
WARM_UP_RHO, WARM_UP_STEPS = 1.5, 2
"""The warm-up relaxation and its number of steps. The full relaxation would overshoot at first."""
# The bands' systems are made for at least this ε, so that the warm-up needs no new ones.
_LEAST_FACTORED_EPSILON = 0.0125
# One sweep over the bands is an inexact resolvent. At a thorough start, and once the moves have
# grown, sweeps repeat until one lowers the misfit by under this share of the last move's energy.
_INEXACTNESS = 0.1
_MOVE_BEFORE_START = 0.03  # of the contrast
# Convergence with an inexact resolvent is observed, not proved. If the moves grow by this factor
# over their least, the relaxation is halved towards 1, which leaves more room for error.
_DIVERGENCE_FACTOR = 3.0
_ROUNDING_MOVE = 1e3  # times the precision: growth among smaller moves is only rounding error


class SpectralFBF:
    """The state of one solve. With `exact`, Kx = b is a constraint and `alpha` only sets steps.

    Unweighted least squares on a frame without holes is part of the resolvent. Any other data term
    is a `FrameDual`, which costs two more transforms a step. Unless it is `thorough`, a large
    image's move is measured on a sample of its rows.
    """

    duals_type: type[PriorDuals] = PriorDuals

    def __init__(
        self,
        problem: Problem,
        alpha: float,
        pool: ThreadPool = SERIAL,
        exact: bool = False,
        core: Region = (slice(None),) * 4,
        thorough: bool = False,
    ) -> None:
        self.problem, self._pool, self._exact = problem, pool, exact
        channels, unseen = len(problem.data), unseen_bands(problem)
        self.direct = problem.is_unweighted_least_squares and not exact
        """Whether the data term is part of the resolvent."""
        if self.direct and not problem.complete:
            outside = problem.framed(inside_bands(problem.grid, unseen))
            self.direct = bool(((problem.data < problem.clipped) | outside).all())

        make = fourier if problem.wraps else cosine
        self.transform = transform = make(problem.grid, problem.data.dtype, pool)
        own = channels * (4 + bool(unseen) + 2 * (not self.direct)) + len(problem.psf)
        transform.reserve(own + PriorDuals.images(problem))
        self._work, self._duals = transform.field(channels), self.duals_type(problem, transform)
        self._target = transform.field_beside(self._work)
        self._response = transform.shared_response(problem.psf)
        self._prior = problem.prior.spectrum(transform.laplacian(problem.scales))
        gain = transform.zeros((len(problem.psf) * bool(unseen), *self._prior.shape))
        self._spectra = primal.Spectra(
            transform.spectrum(channels),
            self._work.spectrum,
            self._target.spectrum,
            transform.spectrum(channels * bool(unseen)),
            gain,
        )
        self._bands = BandSolver(unseen, transform, gain)
        self._factored: tuple[primal.Coefficients | None, Factors] = None, {}
        self._geometry = (
            *(type(transform), problem.grid, transform.dtype, tuple(unseen)),
            *(problem.psf.shape, problem.psf.tobytes(), problem.prior, problem.scales),
        )
        self.retune(alpha)
        self._frame_dual = None
        if not self.direct:
            outside = inside_bands(problem.grid, unseen)
            self._frame_dual = FrameDual(problem, transform, outside, exact, self.steps.data)

        self._moves = Moves(problem, transform, core, thorough)
        self._taken, self._rho, self._last_rho = 0, RHO, 1.0
        self._move = _MOVE_BEFORE_START * problem.contrast
        self._start(thorough)

    def retune(self, alpha: float) -> None:
        """Set the steps for another weight. This rescales the duals, stored as dual/step."""
        step = NOMINAL_PRIOR_STEP * alpha / self.problem.contrast
        nominal, nowhere = primal.Coefficients(step, 0.0, 0.0, 1.0), self._spectra.residual[:0]
        self.scaled_gain = step * self._kept(step, lambda: self._gains(nominal, nowhere))
        """s times the Tikhonov filter's noise gain, which is the mean of 1/(|H|² + s·Λ).

        It grows with the fraction of frequencies that the blur suppresses.
        """
        self.steps, self._tuned_for, self._least_move = self._steps_for(alpha), alpha, math.inf

    def _steps_for(self, alpha: float) -> Steps:
        return choose_steps(self.problem, alpha, self.scaled_gain, self._exact, self.direct)

    def step(self, alpha: float, epsilon: float = 0.0) -> float:
        """One step towards the central path's point (ε, β = 1/α); returns the core's RMS move."""
        steps = self.steps
        rho = WARM_UP_RHO if self._taken < WARM_UP_STEPS else self._rho
        self._duals.step(self._work.pixels, alpha / steps.prior, steps.box / steps.prior, rho)
        self.transform.forward_partly(self._work)
        if self._frame_dual is not None:
            self._frame_dual.step(self._target, steps.data, rho)
        self._move = self._resolve(alpha * epsilon, rho, starting=False, refining=self._rho < RHO)
        self._taken += 1
        if self._opened and self._taken > WARM_UP_STEPS:
            self._guard()
        return self._move

    def _guard(self) -> None:
        floor = _ROUNDING_MOVE * float(np.finfo(self.transform.dtype).eps) * self.problem.contrast
        if self._move > max(_DIVERGENCE_FACTOR * self._least_move, floor):
            self._rho, self._least_move = (1 + self._rho) / 2, self._move
        self._least_move = min(self._least_move, self._move)

    def solution(self, last: bool = False) -> NDArray:
        """The current x on the whole grid, within the bounds. No step may follow the `last`."""
        x = self.transform.inside(self._work.pixels)
        if not last:
            return self._duals.clipped(x * (1 / self._last_rho))
        if self._last_rho != 1:
            np.multiply(self._work.pixels, 1 / self._last_rho, out=self._work.pixels)
            self._last_rho = 1.0
        return self._duals.clipped(x)

    def roughness(self) -> NDArray:
        """Of x over the contrast, and of its move; see `Moves.roughness`."""
        return self._moves.roughness(self._work.pixels, 1 / self._last_rho / self.problem.contrast)

    def residual(self) -> NDArray:
        """Kx − b on the frame, in an array that the next call overwrites."""
        field, transform, problem = self._spare_field, self.transform, self.problem
        if self._frame_dual is not None:
            field.spectrum[...] = self._spectra.target
            transform.inverse_partly(field)
            return self._frame_dual.residual(problem.framed(field.pixels))
        if self._opened:
            field.spectrum[...] = self._spectra.residual
        else:
            np.multiply(self._work.pixels, 1 / self._last_rho, out=field.pixels)
            transform.forward(field)
            transform.multiply(field.spectrum, field.spectrum, self._response)
            np.subtract(field.spectrum, self._spectra.target, out=field.spectrum)
        transform.inverse(field)
        return problem.framed(field.pixels)

    @cached_property
    def _spare_field(self) -> Field:
        return self.transform.field(len(self.problem.data))

    def _start(self, thorough: bool) -> None:
        """The Tikhonov solution, with the margin solved from a ramp between opposite edges."""
        problem, transform, spectra = self.problem, self.transform, self._spectra
        fill_grid(problem, transform.inside(self._target.pixels))
        if background := problem.data_term.background:
            transform.inside(self._target.pixels)[...] -= background
        transform.forward(self._target)
        if self.steps.box:
            # Start the box's block at the data. Left at zero, it would shrink x towards zero.
            np.multiply(spectra.target, self.steps.box / self.steps.prior, out=spectra.adjoint)
        self._resolve(0.0, 1.0, starting=True, refining=thorough)
        # Beyond a halo, this margin fits the data as well as more data would.
        self._bands.axes = [axis for axis in self._bands.axes if axis not in problem.cut_axes]

    def _resolve(self, tikhonov: float, rho: float, starting: bool, refining: bool) -> float:
        """Solve for x given the duals. Leaves ρx in the work array, and returns the RMS move."""
        run, spectra, steps = self._pool.run, self._spectra, self.steps
        prior, box = steps.prior / steps.data, steps.box / steps.prior
        step = primal.Coefficients(prior, tikhonov / steps.data, box, rho)
        arguments = (spectra, self._response, self._prior, step, self.transform.last_plan)
        # A data block makes a new B at each step, and needs Kx for the next.
        has_block, self._opened = not self.direct, bool(self._bands.axes)
        if self._opened:
            most = max(tikhonov, _LEAST_FACTORED_EPSILON * self._tuned_for) / steps.data
            factors = self._factors(primal.Coefficients(prior, most, box, 1.0))
            run(primal.open_step, len(self._prior), *arguments, has_block and not starting)
            self._bands.sweep(spectra.target, spectra.residual, factors)
            if refining:
                allowed = _INEXACTNESS * prior * self._work.pixels.size * self._move**2
                self._bands.refine(spectra.target, spectra.residual, factors, allowed, starting)
        run(primal.close_step, len(self._prior), *arguments, has_block, self._opened or starting)
        self.transform.inverse_partly(self._work)
        self._last_rho = rho
        return self._moves(self._work.pixels, 1 / rho)

    def _factors(self, step: primal.Coefficients) -> Factors:
        def made() -> Factors:
            # The residual's array is free until `open_step`.
            self._gains(step, spectrum := self._spectra.residual[: len(self._response)])
            return self._bands.factorised(spectrum)

        if step != self._factored[0]:
            self._factored = step, self._kept(step, made)
        return self._factored[1]

    def _gains(self, step: primal.Coefficients, spectrum: NDArray) -> float:
        """The mean of 1/(|H|² + R). Writes G into `spectrum`, unless that is empty."""
        sums, transform = np.empty(len(self._prior)), self.transform
        arguments = (spectrum, self._response, self._prior, step, transform.filled, sums)
        self._pool.run(primal.gains, len(sums), *arguments)
        return float(sums.sum()) / (len(self._response) * transform.frequencies)

    def _kept(self, key: Hashable, make: Callable[[], Kept]) -> Kept:
        """What does not depend on the data serves the next tile, frame or call of this shape."""
        if len(self._response) * math.prod(self.problem.grid) > CACHED_PIXELS:
            return make()
        if not (slot := _slot(self._geometry, key)):
            slot.append(make())
        return slot[0]


@lru_cache(maxsize=48)
def _slot(*key: Hashable) -> list[Any]:
    return []
