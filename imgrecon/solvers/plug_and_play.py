"""Refine a solution with a denoiser as its prior, by half-quadratic splitting.

Zhang, Li, Zuo, Zhang, Van Gool and Timofte, "Plug-and-Play Image Restoration with Deep Denoiser
Prior". A fit to the data and the denoiser take turns, at falling levels of noise.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.sparse.linalg import LinearOperator, cg

from imgrecon.model.problem import Problem
from imgrecon.solvers.history import Region

LEVELS = np.geomspace(12, 2.2, 6)
"""The noise level given to the denoiser in each round, over that of the data."""
TIE = 0.28
"""The penalty parameter: at the level ℓ, ½‖x − denoised‖² has the weight TIE/ℓ²."""
TV_SHARE = 0.22
"""The TV solution's share in the result. Its errors and a denoiser's partly cancel."""
_TOLERANCE, _MOST_STEPS = 0.02, 30  # of each fit by conjugate gradients
# For the noise estimate, TV acts like a quadratic prior of this many times its weight.
_QUADRATIC_PER_WEIGHT = 20.0
_LEAST_UNFITTED = 1e-3
_LOW_PASS = 3.0  # low frequencies are selected by the filter exp(−this·Λ)
_WHITE_SCATTER = 1.2  # by this factor, white noise's low-frequency estimate may exceed its level


class Refinement:
    """Alternate `fitted` and `accept`, from the solution `x` of `problem` at the weight `alpha`."""

    def __init__(
        self, problem: Problem, x: NDArray, alpha: float, shown: Region = (slice(None),)
    ) -> None:
        self._problem, self._blur, self._shown = problem, problem.convolution(), shown
        self._start, self._x, self._target = x, x.copy(), x.copy()
        blurred = self._blur(x)
        self._precision = (problem.data < problem.clipped).astype(x.dtype)
        self._precision *= problem.data_term.curvature(blurred)
        if problem.weights is not None:
            self._precision *= problem.weights
        residual = np.sqrt(self._precision) * problem.misfit(blurred)
        observed = max(int(np.count_nonzero(self._precision)), 1)
        self.noise = _noise_level(problem, alpha, residual, observed)
        """The standard deviation of the noise, at a typical pixel of weight 1."""

    def fitted(self, level: float) -> NDArray:
        """The `shown` part of the image that fits the data best while near the denoised one."""
        problem, blur, x, tie = self._problem, self._blur, self._x, TIE / float(level) ** 2

        def normal(flat: NDArray) -> NDArray:
            change = flat.reshape(x.shape)
            return (blur.adjoint(self._precision * blur(change)) + tie * change).ravel()

        descent = tie * (self._target - x) - blur.adjoint(self._precision * problem.misfit(blur(x)))
        system = LinearOperator((x.size, x.size), normal, dtype=x.dtype)
        x += cg(system, descent.ravel(), rtol=_TOLERANCE, maxiter=_MOST_STEPS)[0].reshape(x.shape)
        return problem.framed(x)[self._shown]

    def accept(self, denoised: NDArray) -> None:
        """Make `denoised` the next fit's target. Outside `shown`, the target is the current x."""
        self._target[...] = self._x
        self._problem.framed(self._target)[self._shown] = denoised

    def solution(self) -> NDArray:
        ceilings, (low, high) = self._problem.ceilings(), self._problem.box
        blend = TV_SHARE * self._start + (1 - TV_SHARE) * self._target
        return np.clip(blend, low, high if ceilings is None else ceilings)


def _noise_level(problem: Problem, alpha: float, residual: NDArray, observed: int) -> float:
    """Estimate the noise's standard deviation from the TV solve's residual.

    Sensor noise and PSF error are often stronger at low frequencies, where most of the signal is.
    The low-frequency estimate is used if it is clearly the higher.
    """
    sides = [
        1 if n == 1 else fft.next_fast_len(max(n, k))
        for n, k in zip(problem.frame, problem.psf.shape[1:], strict=True)
    ]
    power, energy = (
        np.abs(fft.fftn(values, sides, axes=(1, 2, 3))) ** 2 for values in (problem.psf, residual)
    )
    eigenvalues = (
        (2 * scale * np.sin(np.pi * np.arange(n) / n)) ** 2
        for scale, n in zip(problem.scales, sides, strict=True)
    )
    laplacian = sum(np.ix_(*eigenvalues), np.zeros(sides))
    # The solve has fitted a share of the noise, so the residual holds only the rest.
    prior = _QUADRATIC_PER_WEIGHT * alpha / problem.contrast * laplacian
    unfitted = np.maximum(prior / (power + prior), _LEAST_UNFITTED).mean(axis=0)
    overall, low = (
        math.sqrt(np.sum(weights * energy) / (np.sum(weights * unfitted) * observed))
        for weights in (1.0, np.exp(-_LOW_PASS * laplacian))
    )
    return max(overall, low / _WHITE_SCATTER)
