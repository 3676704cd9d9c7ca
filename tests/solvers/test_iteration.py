"""The fused passes against a dense NumPy twin of the iteration, and the theory behind it."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage

import imgrecon
from imgrecon import splitting as sp
from imgrecon.model.box import Box
from imgrecon.model.priors import PRIORS
from imgrecon.model.problem import Problem
from imgrecon.solvers.fill import fill_grid
from imgrecon.solvers.spectral import RHO, WARM_UP_RHO, WARM_UP_STEPS, SpectralFBF
from imgrecon_kernels.gradient import divergence, gradient
from tests import oracles

ALPHA, EPSILON = 0.004, 0.3


class Twin:
    """Relaxed Douglas-Rachford on u = Lx + y/step, for TV, the Hessian, the box and the data."""

    def __init__(self, problem, steps):
        self.problem, self.steps, self.size = problem, steps, math.prod(problem.grid)
        self.K = oracles.blur_matrix(problem.frame, problem.psf[0], problem.boundary)
        first = oracles.differences(problem.grid, problem.boundary, 1 / np.array(problem.scales))
        fields = first, oracles.second_differences(first)
        blocks = [np.vstack([d.toarray() for d in own]) for own in fields] + [np.eye(self.size)]
        blocks += [self.K] * (not problem.complete)
        self.L, self.sizes = np.vstack(blocks), [len(block) for block in blocks]
        every = [steps.prior, 0.25 * steps.prior, steps.box, steps.data]
        self.sigma = np.repeat(every[: len(blocks)], self.sizes)

    def resolvent(self, reflected, epsilon):
        metric = self.L.T @ (self.sigma[:, None] * self.L) + ALPHA * epsilon * np.eye(self.size)
        pull = self.L.T @ (self.sigma * reflected)
        if self.problem.complete:
            metric, pull = metric + self.K.T @ self.K, pull + self.K.T @ self.problem.data.ravel()
        return np.linalg.solve(metric, pull)

    def start(self):
        fill_grid(self.problem, filled := np.zeros_like(self.problem.data))
        beside = [filled.ravel()] * (len(self.sizes) - 2)
        return self.L @ self.resolvent(np.r_[np.zeros(sum(self.sizes[:2])), *beside], 0)

    def duals(self, u):
        parts = np.split(u, np.cumsum(self.sizes)[:-1])
        radii = np.array([1, oracles.SECOND_ORDER_SHARE / 0.25]) * ALPHA / self.steps.prior
        for index, radius in enumerate(radii):
            field = parts[index].reshape(-1, self.size)
            parts[index] = (field / np.maximum(1, np.linalg.norm(field, axis=0) / radius)).ravel()
        parts[2] = parts[2] - np.clip(parts[2], *self.problem.box)
        if not self.problem.complete:
            parts[3] = np.nan_to_num((parts[3] - self.problem.data.ravel()) / (1 + self.steps.data))
        return np.concatenate(parts)

    def step(self, u, rho=RHO):
        y = self.duals(u)
        x = self.resolvent(u - 2 * y, EPSILON)
        return u + rho * (self.L @ x + y - u), x


def small_problem(boundary, frame, dtype=float):
    rng, (boundary, *holes) = np.random.default_rng(0), boundary.split()
    psf = rng.random((1, *(min(n, 3) for n in frame)))
    for axis in (1, 2, 3) if boundary == "reflect" else ():
        psf += np.flip(psf, axis)
    settings = {"box": Box(0.2, 0.8), "prior": PRIORS["tv2"], "scales": (0.5, 1.0, 0.8)}
    data = rng.random((1, *frame)).astype(dtype)
    if holes:
        data[..., 1, 1:3] = np.nan
    return Problem(data, psf / psf.sum(), boundary, complete=not holes, **settings)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(
    ("boundary", "frame"),
    [
        ("periodic", (1, 3, 18)),
        ("periodic", (3, 2, 7)),
        ("reflect", (1, 3, 17)),
        ("reflect", (3, 3, 4)),
        ("periodic with holes", (2, 3, 4)),
        ("reflect with holes", (1, 4, 6)),
    ],
)
def test_the_kernels_take_the_twins_steps(boundary, frame, dtype):
    problem = small_problem(boundary, frame, dtype)
    solve = SpectralFBF(problem, ALPHA)
    twin = Twin(problem, solve.steps)
    u = twin.start()
    for age in range(WARM_UP_STEPS + 2):
        u, x = twin.step(u, WARM_UP_RHO if age < WARM_UP_STEPS else RHO)
        solve.step(ALPHA, EPSILON)
        wanted = np.clip(x, *problem.box)
        assert_allclose(solve.solution().ravel(), wanted, atol=2000 * np.finfo(dtype).eps)


@pytest.mark.parametrize("weight", [1e-7, 1e-3, 10.0])
@pytest.mark.parametrize("boundary", ["periodic", "reflect", "periodic with holes"])
def test_no_weight_needs_a_step_to_be_tuned(boundary, weight):
    """The relaxed step never expands, in the norm of the steps."""
    problem = small_problem(boundary, (1, 3, 4))
    twin = Twin(problem, SpectralFBF(problem, weight).steps)
    for first, second in np.random.default_rng(1).normal(size=(5, 2, len(twin.L))):
        before, after = first - second, twin.step(first)[0] - twin.step(second)[0]
        assert twin.sigma @ after**2 <= twin.sigma @ before**2


def test_fbf_plain_is_the_generic_fbf_on_the_lifted_problem(scene):
    b, psf = scene[2], imgrecon.psf.gaussian(1.5, 7)
    schedule = sp.PowerSchedule(0.1, 30, r=0.1, s=0.2)
    blur = sp.Linear(lambda x: ndimage.convolve(x, psf), lambda x: ndimage.convolve(x, psf), norm=1)
    lifted = sp.Composite(
        A1=sp.resolvents.box(0.3, 0.7),
        A2=sp.resolvents.l21(),
        L=sp.Linear(gradient, lambda y: -divergence(y), norm=8**0.5),
        B=sp.least_squares(blur, b),
    )
    generic, tuned = [], []
    method = sp.PenaltyFBF(lifted, schedule)
    sp.iterate(method, b, 30, tol=0, callback=lambda state: generic.append(state.p[0].copy()))
    settings = {"boundary": "reflect", "bounds": (0.3, 0.7), "precision": "double", "max_iter": 30}
    imgrecon.deblur(
        b,
        psf,
        method="fbf-plain",
        schedule=schedule,
        callback=lambda step: tuned.append(step.image),
        **settings,
    )
    assert len(tuned) == 30
    assert_allclose(tuned, generic, atol=1e-12)
