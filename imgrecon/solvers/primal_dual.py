"""The primal-dual iteration behind `reconstruct`, for an operator known only by its products.

It solves min TV(x) + ‖Kx − b‖²/2α within a box, with a dual for each term: y, r and w. The
primal step is taken in a metric S that is diagonal in the cosine transform, where LᵀL is diagonal
exactly and KᵀK is approximated by probing. That makes the step count depend little on K's scale
and conditioning, or on α, which may be 0. Unlike FBF, a step needs K and Kᵀ only once.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from imgrecon.splitting import Blocks, Linear, Method, State
from imgrecon.splitting.linear import largest_eigenvalue
from imgrecon.splitting.points import norm
from imgrecon_kernels.gradient import divergence, gradient, project

_PROBES = 12
_FIRST_STEP = 10.0  # of the duals, for an image whose values span about 1
_FIRST_REBALANCE = 25
_MAX_CHANGE = 4.0  # of a step, at one rebalancing
_FLOOR = 1e-9  # of the spectrum: constants may lie in the null space of K, as they do for L


def cosine(x: NDArray) -> NDArray:
    return fft.dctn(x, norm="ortho")


def inverse_cosine(spectrum: NDArray) -> NDArray:
    return fft.idctn(spectrum, norm="ortho")


def laplacian_spectrum(shape: tuple[int, ...]) -> NDArray:
    """The eigenvalues of LᵀL."""
    return sum(np.ix_(*(2 - 2 * np.cos(np.pi * np.arange(n) / n) for n in shape)), np.zeros(shape))


def gram_spectrum(K: Linear, like: NDArray) -> NDArray:
    """The lengths of the rows of KᵀK in the cosine basis: its eigenvalues, where it is diagonal."""
    random = np.random.default_rng(0)
    energy = np.zeros(like.shape)
    for _ in range(_PROBES):
        probe = inverse_cosine(random.choice([-1.0, 1.0], like.shape)).astype(like.dtype)
        energy += np.square(cosine(K.adjoint(K(probe), like)), dtype=float) / _PROBES
    # An entry that is too small by chance would shorten the step at every frequency.
    spectrum = np.sqrt(np.maximum(energy, ndimage.uniform_filter(energy, 3)))
    return np.maximum(spectrum, _FLOOR * spectrum.max())


def first_guess(K: Linear, b: NDArray, spectrum: NDArray) -> tuple[float, NDArray]:
    """The constant that fits best, and a smooth, filtered back-projection of what it leaves."""
    ones = np.ones(spectrum.shape)
    flat = K(ones)
    sees_mean = norm(flat) ** 2 > _FLOOR * spectrum.mean() * ones.size
    offset = _best_multiple(flat, b) if sees_mean else 0.0
    rest = b - offset * flat
    smoothing = spectrum.mean() * laplacian_spectrum(spectrum.shape)
    guess = inverse_cosine(cosine(K.adjoint(rest, ones)) / (spectrum + smoothing))
    return offset, _best_multiple(K(guess), rest) * guess


def _best_multiple(fit: NDArray, b: NDArray) -> float:
    fit = fit.astype(b.dtype)
    return float(np.vdot(fit, b).real) / (norm(fit) ** 2 or 1.0)


class MeasuredTV(Method):
    """Chambolle and Pock's step, over-relaxed, on (x, y, r) or with a box (x, y, r, w).

    The duals' steps are σ, μ and κ. They are rebalanced after 25, 50, 100, … steps.
    """

    h = 1.8

    def __init__(
        self,
        K: Linear,
        b: NDArray,
        weight: float,
        box: tuple[float, float] | None,
        spectrum: NDArray,
    ) -> None:
        self.K, self.b, self.weight, self.box, self.spectrum = K, b, weight, box, spectrum
        self.laplacian = laplacian_spectrum(spectrum.shape)
        mu = 4 * _FIRST_STEP / spectrum.mean()
        self._set_steps(_FIRST_STEP, mu / (1 + mu * weight), 0.0 if box is None else _FIRST_STEP)

    def start(self, x0: NDArray) -> Blocks:
        duals = [np.zeros((x0.ndim, *x0.shape), x0.dtype), np.zeros_like(self.b)]
        return Blocks([x0, *duals] if self.box is None else [x0, *duals, np.zeros_like(x0)])

    def target(self, t: float, u: Blocks) -> tuple[Blocks, dict[str, Any]]:
        (x, y, r, *w), sigma, mu, kappa = u, self.sigma, self.mu, self.kappa
        q = project(y + sigma * gradient(x))
        s = (r + mu * (self.K(x) - self.b)) / (1 + mu * self.weight)
        force = self.K.adjoint(2 * s - r, x) - divergence(2 * q - y)
        z = []
        if self.box is not None:
            shifted = w[0] + kappa * x
            z = [shifted - np.clip(shifted, kappa * self.box[0], kappa * self.box[1])]
            force += 2 * z[0] - w[0]
        p = x - inverse_cosine(self.inverse_metric * cosine(force))
        return Blocks([p, q, s, *z]), {"solution": p}

    def iterates(self, u: Blocks) -> Iterator[State]:
        due = _FIRST_REBALANCE
        for state in super().iterates(u):
            yield state
            if state.t == due:
                self._rebalance(state.x - u)
                u, due = state.x, 2 * due

    def residual(self, state: State) -> float:
        """The root mean square by which the optimality conditions fail, in units of the image."""
        dx, dy, dr, *dw = self.target(state.t, state.x)[0] - state.x
        primal = norm(cosine(dx) / self.inverse_metric) / _FIRST_STEP
        duals = norm(dy) / self.sigma, norm(dw[0]) / self.kappa if dw else 0.0
        data = self._length_in_range(dr, dx) / self.mu / math.sqrt(self.spectrum.mean())
        return math.hypot(primal, data, *duals) / math.sqrt(dx.size)

    def _length_in_range(self, r: NDArray, like: NDArray) -> float:
        """About ‖r‖, without the part that no image explains: at α = 0 that grows for ever."""
        return norm(cosine(self.K.adjoint(r, like)) / np.sqrt(self.spectrum))

    def _rebalance(self, move: Blocks) -> None:
        """Move each step halfway, in log scale, to its dual's displacement over the primal's."""
        dx, dy, dr, *dw = move
        image = norm(np.sqrt(self.spectrum) * cosine(dx))
        self._set_steps(
            _toward(self.sigma, norm(dy), norm(gradient(dx))),
            _toward(self.mu, self._length_in_range(dr, dx), image),
            _toward(self.kappa, norm(dw[0]), norm(dx)) if dw else 0.0,
        )

    def _set_steps(self, sigma: float, mu: float, kappa: float) -> None:
        """Take the least multiple S of the estimate that is above σLᵀL + μKᵀK + κ."""
        self.sigma, self.mu, self.kappa = float(sigma), float(mu), float(kappa)
        like = np.empty(self.spectrum.shape, self.b.real.dtype)
        prior = sigma * self.laplacian + kappa
        estimate = prior + mu * self.spectrum
        root = estimate**-0.5

        def whitened(v: NDArray) -> NDArray:
            x = inverse_cosine((root * v).astype(like.dtype))
            return root * (prior * root * v + mu * cosine(self.K.adjoint(self.K(x), like)))

        multiple = largest_eigenvalue(whitened, like.shape, tol=0.02)
        self.inverse_metric = (1 / (multiple * estimate)).astype(like.dtype)


def _toward(step: float, dual_travel: float, primal_travel: float) -> float:
    if not (dual_travel > 0 and primal_travel > 0):
        return step
    change = math.sqrt(dual_travel / primal_travel / step)
    return step * min(max(change, 1 / _MAX_CHANGE), _MAX_CHANGE)
