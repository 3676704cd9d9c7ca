"""The iteration for the unknown boundary, whose resolvent solves for the unseen margin directly.

It is `SpectralFBF` with the quadratic term itself as the primal's metric, which leaves
Douglas-Rachford on the duals alone. docs/method.md derives it.
"""

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from imgrecon.common.threads import SERIAL, ThreadPool
from imgrecon.model.problem import Problem
from imgrecon.solvers.bands import BandSolver, inside_bands, unseen_bands
from imgrecon.solvers.fill import fill_grid
from imgrecon.solvers.frame_dual import FrameDual
from imgrecon.solvers.history import Region
from imgrecon.solvers.prior_duals import PriorDuals
from imgrecon.solvers.step_sizes import NOMINAL_PRIOR_STEP, Steps, margin_steps, prior_step_for
from imgrecon.solvers.stopping import margin_residual
from imgrecon.transforms import Field, LaneFourier
from imgrecon_kernels import margin
from imgrecon_kernels.lanes import LANES

RHO = 1.85
"""The relaxation."""
WARM_UP_RHO, WARM_UP_STEPS = 1.5, 2
"""The warm-up relaxation and its number of steps. The full relaxation would overshoot at first."""
_IMAGES_BESIDE_DUALS = 7
# The bands' systems are made for at least this ε, so that the warm-up needs no new ones.
_LEAST_FACTORED_EPSILON = 0.01
# One sweep over the bands is an inexact resolvent. At the start, and once the moves have grown,
# sweeps repeat until one lowers the misfit by under this share of the last move's energy.
_INEXACTNESS = 0.1
_MOVE_BEFORE_START = 0.03  # of the contrast
# Convergence with an inexact resolvent is observed, not proved. If the moves grow by this factor
# over their least, the relaxation is halved towards 1, which leaves more room for error.
_DIVERGENCE_FACTOR = 3.0
_ROUNDING_MOVE = 1e3  # times the precision: growth among smaller moves is only rounding error


class MarginFBF:
    """The state of one solve. With `exact`, Kx = b is a constraint.

    Unweighted least squares on a frame without holes is part of the resolvent. Any other data term
    is a `FrameDual`, which costs two more transforms a step.
    """

    duals_type: type[PriorDuals] = PriorDuals

    def __init__(
        self,
        problem: Problem,
        alpha: float,
        pool: ThreadPool = SERIAL,
        exact: bool = False,
        core: Region = (slice(None),) * 4,
    ) -> None:
        self.problem, self._pool, self._exact = problem, pool, exact
        channels, dtype = len(problem.data), problem.data.dtype
        self.transform = transform = LaneFourier(problem.grid, dtype, pool)
        transform.reserve(channels * _IMAGES_BESIDE_DUALS + PriorDuals.images(problem))
        self._work, self._x = transform.field(channels), transform.pixels(channels)
        self._duals = self.duals_type(problem, transform)
        adjoint, target, residual = (transform.spectrum(channels) for _ in range(3))
        groups, length = transform.spectrum_shape
        gain = transform.zeros((len(problem.psf), groups, length // 2))
        self._spectra = margin.Spectra(adjoint, self._work.spectrum, target, residual, gain)
        self._response = transform.shared_response(problem.psf)
        self._prior = problem.prior.spectrum(transform.laplacian(problem.scales))
        sizes = zip(core[1:], problem.frame, strict=True)
        self._core = [slice(*part.indices(length)) for part, length in sizes]
        self._moves = np.empty((channels, *problem.grid[:2], LANES), dtype)

        self._unseen = unseen_bands(problem)
        self._bands = BandSolver(self._unseen, transform, gain)
        self._factored: margin.Coefficients | None = None
        self.direct = problem.is_unweighted_least_squares and not exact and not self._has_holes()
        """Whether the data term is part of the resolvent."""
        self._scaled_gain = self._scaled_gain_at(alpha)
        self._prior_step = prior_step_for(self._scaled_gain)
        self.steps, self._least_move = self._steps_for(alpha), math.inf
        self._frame_dual = None
        if not self.direct:
            unseen = inside_bands(problem.grid, self._unseen)
            self._frame_dual = FrameDual(problem, transform, unseen, exact, self.steps.data)

        self._taken, self._rho = 0, RHO
        self._move = _MOVE_BEFORE_START * problem.contrast
        self._start(alpha)

    def retune(self, alpha: float) -> None:
        """Set the steps for another weight. This rescales the duals, stored as dual/step."""
        self._scaled_gain = self._scaled_gain_at(alpha)
        self.steps, self._least_move = self._steps_for(alpha), math.inf

    def _steps_for(self, alpha: float) -> Steps:
        return margin_steps(self.problem, alpha, self._prior_step, self._exact, self.direct)

    def _scaled_gain_at(self, alpha: float) -> float:
        """s times the Tikhonov filter's noise gain, which is the mean of 1/(|H|² + s·Λ).

        It grows with the fraction of frequencies that the blur suppresses.
        """
        step = NOMINAL_PRIOR_STEP * alpha / self.problem.contrast
        self._factored = None
        return step * self._write_gains(
            margin.Coefficients(step, tikhonov=0.0, box_step=0.0, rho=1.0)
        )

    def step(self, alpha: float, epsilon: float = 0.0) -> float:
        """One step towards the central path's point (ε, β = 1/α); returns the core's RMS move."""
        steps = self.steps
        rho = WARM_UP_RHO if self._taken < WARM_UP_STEPS else self._rho
        self._duals.step(self._work.pixels, alpha / steps.prior, steps.box / steps.prior, rho)
        self.transform.forward_partly(self._work)
        if self._frame_dual is not None:
            self._frame_dual.step(self._spectra.target, steps.data, rho)
        self._move = self._resolve(alpha, epsilon, rho, starting=False)
        self._taken += 1

        floor = _ROUNDING_MOVE * float(np.finfo(self._x.dtype).eps) * self.problem.contrast
        if self._move > max(_DIVERGENCE_FACTOR * self._least_move, floor):
            self._rho, self._least_move = (1 + self._rho) / 2, self._move
        self._least_move = min(self._least_move, self._move)
        return self._move

    @property
    def remaining(self) -> float:
        """The normalised fixed-point residual after the last step."""
        return margin_residual(self._move, self._taken, self.problem, self._scaled_gain)

    def solution(self, last: bool = False) -> NDArray:
        """The current x on the whole grid, within the bounds. No step may follow the `last`."""
        x = self.transform.inside(self._x)
        return self._duals.clipped(x if last else x.copy())

    @property
    def residual_spectrum(self) -> NDArray:
        """The spectrum of Kx − b, which is zero outside the frame. Only for a `direct` solve."""
        return self._spectra.residual

    def residual(self) -> NDArray:
        """Kx − b on the frame."""
        field, transform = self._spare_field, self.transform
        if self._frame_dual is None:
            field.spectrum[...] = self._spectra.residual
            transform.inverse(field)
            return self.problem.framed(field.pixels)
        field.spectrum[...] = self._spectra.target
        transform.inverse_partly(field)
        return self._frame_dual.residual(self.problem.framed(field.pixels))

    @cached_property
    def _spare_field(self) -> Field:
        return self.transform.field(len(self._x))

    def _has_holes(self) -> bool:
        problem = self.problem
        if problem.complete:
            return False
        unseen = problem.framed(inside_bands(problem.grid, self._unseen))
        return not ((problem.data < problem.clipped) | unseen).all()

    def _start(self, alpha: float) -> None:
        """The Tikhonov solution, with the margin solved from a ramp between opposite edges."""
        problem, transform, spectra = self.problem, self.transform, self._spectra
        fill_grid(problem, transform.inside(self._work.pixels))
        if background := problem.data_term.background:
            transform.inside(self._work.pixels)[...] -= background
        transform.forward(Field(self._work.pixels, spectra.target))
        if self.steps.box:
            # Start the box's block at the data. Left at zero, it would shrink x towards zero.
            np.multiply(spectra.target, self.steps.box / self.steps.prior, out=spectra.adjoint)
        self._resolve(alpha, 0.0, 1.0, starting=True)

    def _resolve(self, alpha: float, epsilon: float, rho: float, starting: bool) -> float:
        """Solve for x given the duals. Leaves ρx in the work array, and returns the RMS move."""
        run, spectra, data_step = self._pool.run, self._spectra, self.steps.data
        prior, box = self.steps.prior / data_step, self.steps.box / self.steps.prior
        tikhonov = alpha * max(epsilon, _LEAST_FACTORED_EPSILON) / data_step
        if (wanted := margin.Coefficients(prior, tikhonov, box, rho=1.0)) != self._factored:
            self._write_gains(wanted)
            self._bands.factorise(spectra.residual[: len(self._response)])
            self._factored = wanted

        step = margin.Coefficients(prior, alpha * epsilon / data_step, box, rho)
        arguments = (spectra, self._response, self._prior, step, self.transform.last_plan)
        # A data block makes a new B at each step, and needs Kx for the next.
        has_block = not self.direct
        run(margin.open_step, len(self._prior), *arguments, has_block and not starting)
        self._bands.sweep(spectra.target, spectra.residual)
        if starting or self._rho < RHO:
            allowed = _INEXACTNESS * prior * self._x.size * self._move**2
            self._bands.refine(spectra.target, spectra.residual, allowed, starting)
        run(margin.close_step, len(self._prior), *arguments, has_block)
        self.transform.inverse_partly(self._work)

        (depth, height, width), rows = self._core, self._moves.size // LANES
        columns = width.start, width.stop
        run(margin.keep, rows, self._work.pixels, 1 / rho, self._x, *columns, self._moves)
        moves = self._moves[:, depth, height]
        return math.sqrt(float(moves.sum()) * LANES / (moves.size * (width.stop - width.start)))

    def _write_gains(self, step: margin.Coefficients) -> float:
        """Write G into the residual's array, which is unused until `open_step`.

        Returns the mean of 1/(|H|² + R).
        """
        spectrum = self._spectra.residual[: len(self._response)]
        sums = np.empty((len(self._prior), LANES), self._prior.dtype)
        arguments = (spectrum, self._response, self._prior, step, self.problem.grid[2], sums)
        self._pool.run(margin.gains, len(sums), *arguments)
        return float(sums.sum()) / (len(spectrum) * self.transform.frequencies)
