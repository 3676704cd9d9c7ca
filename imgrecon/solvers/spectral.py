"""The penalty-Tikhonov FBF iteration in a spectral metric, for periodic and mirrored scenes.

docs/method.md derives it.
"""

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from imgrecon.common.threads import SERIAL, ThreadPool
from imgrecon.model.problem import Problem
from imgrecon.solvers.data_blocks import data_block_for
from imgrecon.solvers.history import Region
from imgrecon.solvers.prior_duals import PriorDuals
from imgrecon.solvers.step_sizes import choose_steps
from imgrecon.solvers.stopping import StoppingRule
from imgrecon.transforms import Field, cosine, fourier
from imgrecon_kernels import primal
from imgrecon_kernels.lanes import LANES

THETA = 3.0
"""The Lipschitz constant of the forward operator in the metric."""
RHO = 1.85
"""The relaxation. Any value below 2 converges, whatever THETA is."""
WARM_UP_RHO, WARM_UP_STEPS = 1.6, 4
"""The warm-up relaxation and its number of steps. The full relaxation would overshoot at first."""
FIRST_DUAL = 0.5
"""The TV dual starts at this share of the one that belongs to the Tikhonov solution."""
_IMAGES_BESIDE_DUALS = 7


class SpectralFBF:
    """The state of one solve. A step costs two transforms, or four with the data as a dual.

    With `exact`, Kx = b is a constraint, and `alpha` only sets the size of the duals.
    """

    def __init__(
        self,
        problem: Problem,
        alpha: float,
        pool: ThreadPool = SERIAL,
        exact: bool = False,
        core: Region = (slice(None),) * 4,
    ) -> None:
        self.problem, self._pool, self._exact = problem, pool, exact
        dtype, channels = problem.data.dtype, len(problem.data)
        self.transform = transform = (fourier if problem.wraps else cosine)(
            problem.grid, dtype, pool
        )
        transform.reserve(channels * _IMAGES_BESIDE_DUALS + PriorDuals.images(problem))
        self._work, self._duals = transform.field(channels), PriorDuals(problem, transform)

        self.retune(alpha)
        s, self._mu, self._taken = self.steps.prior, self.steps.data, 0
        self._block = block = data_block_for(problem, exact)(
            problem, transform, self._work.pixels, s, exact
        )
        self._stopping, self.remaining = StoppingRule(problem, core), math.inf
        self._spectra = primal.Spectra(
            block.x, transform.spectrum(channels), self._work.spectrum, block.other
        )
        self._laplacian = transform.laplacian(problem.scales)
        self._prior_spectrum = problem.prior.spectrum(self._laplacian)
        self._moves = np.empty((len(self._laplacian), LANES), dtype)
        pool.run(primal.begin, len(self._moves), self._spectra, self._laplacian, FIRST_DUAL * s)
        transform.last_axis(self._work.spectrum, True)

    def retune(self, alpha: float) -> None:
        """Set the steps for another weight. This rescales the duals, stored as dual/step."""
        self.steps = choose_steps(self.problem, alpha, self._exact)
        self._age = 0

    def step(self, alpha: float, epsilon: float = 0.0) -> float:
        """One step towards the central path's point (ε, β = 1/α); returns the RMS move."""
        transform, work, block = self.transform, self._work, self._block
        rho = WARM_UP_RHO if self._taken < WARM_UP_STEPS else RHO
        s, box = self.steps.prior, self.steps.box
        mu = self._mu
        if block.mode == primal.DUAL:
            self._age += 1
            self._mu = self.steps.data_after(self._age)
            # The block may use the work array as scratch, so it runs before that is filled.
            block.step(mu, rho)

        transform.inverse_partly(work)
        self._stopping.sample(work.pixels)
        slopes = 1.0 if self._taken else 1 + FIRST_DUAL
        self._duals.step(work.pixels, alpha / s, box / s, rho, slopes)
        transform.forward_partly(work)

        data_step = 0.0 if block.mode == primal.DIRECT else mu
        steps = primal.Coefficients(
            s, box, data_step, mu / self._mu, alpha * epsilon, THETA**-2, rho
        )
        operators = (self._prior_spectrum, block.blur, block.mode, steps, transform.last_plan)
        self._pool.run(primal.primal_step, len(self._moves), self._spectra, *operators, self._moves)
        self._taken += 1
        size = len(work.pixels) * math.prod(self.problem.grid)
        move = math.sqrt(float(self._moves.sum()) / (transform.energy * size))
        self.remaining = self._stopping.residual(move, alpha, block.start.gain)
        return move

    def residual(self) -> NDArray:
        """Kx − b on the frame. Needs a wrapping grid.

        For least squares it is read off the data's dual, which converges long before Kx does.
        """
        problem = self.problem
        if self._block.mode != primal.DUAL or not problem.data_term.dual_is_misfit:
            return self._blurred() + problem.data_term.background - problem.data
        dual = self._data_dual()
        return dual if problem.weights is None else problem.misfit_from_dual(dual, self._blurred())

    def _blurred(self) -> NDArray:
        """Kx on the frame, as a view of the work array."""
        field = self._blurred_spectrum()
        self.transform.inverse_partly(field)
        return self.problem.framed(field.pixels)

    def _data_dual(self) -> NDArray:
        """The data's dual on the frame. The block stores it over its step, with Kx added."""
        field = self._blurred_spectrum()
        np.subtract(self._block.other, field.spectrum, out=field.spectrum)
        self.transform.inverse_partly(field)
        return self._mu * self.problem.framed(field.pixels)

    def _blurred_spectrum(self) -> Field:
        """Kx as a partial spectrum."""
        field = Field(self._work.pixels, self._spare_spectrum)
        self.transform.multiply(field.spectrum, self._block.x, self._block.start.response)
        self.transform.last_axis(field.spectrum, True)
        return field

    def solution(self, last: bool = False) -> NDArray:
        """The current x on the whole grid, within the bounds. No step may follow the `last`."""
        field = self._work if last else self.transform.field(len(self._block.x))
        field.spectrum[...] = self._block.x
        self.transform.inverse(field)
        return self._duals.clipped(self.transform.inside(field.pixels))

    @cached_property
    def _spare_spectrum(self) -> NDArray:
        return self.transform.spectrum(len(self._block.x))
