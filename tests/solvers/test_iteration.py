"""The fused passes against a dense NumPy twin of the iteration, and the theory behind it."""

import math
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, ndimage

import imgrecon
from imgrecon import splitting as sp
from imgrecon.model.box import Box
from imgrecon.model.priors import PRIORS
from imgrecon.model.problem import Problem
from imgrecon.solvers.spectral import (
    FIRST_DUAL,
    RHO,
    THETA,
    WARM_UP_RHO,
    WARM_UP_STEPS,
    SpectralFBF,
)
from imgrecon_kernels.gradient import divergence, gradient
from tests import oracles

ALPHA, EPSILON = 0.004, 0.3


class Twin:
    """Tseng's forward-backward-forward step on z = (x, y), relaxed by ρ·(I + F*F)⁻¹."""

    def __init__(self, problem, steps):
        self.problem, self.steps = problem, steps
        self.b = np.nan_to_num(problem.data.ravel())
        self.K = oracles.blur_matrix(problem.frame, problem.psf[0], problem.boundary)
        first = oracles.differences(problem.grid, problem.boundary, 1 / np.array(problem.scales))
        self.size = size = math.prod(problem.grid)
        self.gradient = np.vstack([d.toarray() for d in first])
        self.hessian = np.vstack([d.toarray() for d in oracles.second_differences(first)])
        self.direct = problem.complete
        whole = self.K
        self.seen = problem.on_grid(problem.data, math.nan).ravel()
        self.blocks = [self.gradient, self.hessian, np.eye(size)] + [whole] * (not self.direct)
        self.L = np.vstack(self.blocks)

    def operators(self, mu, rho=RHO):
        sizes = [len(block) for block in self.blocks]
        sigma = np.repeat(
            [self.steps.prior, 0.25 * self.steps.prior, self.steps.box, mu][: len(sizes)], sizes
        )
        curvature = ALPHA * EPSILON * np.eye(self.size) + self.direct * self.K.T @ self.K
        primal = (rho - 1) * curvature + self.L.T @ (sigma[:, None] * self.L) / THETA**2
        metric = linalg.block_diag(primal, np.diag(1 / sigma))
        skew = np.block([[0 * primal, self.L.T], [-self.L, np.zeros((len(sigma),) * 2)]])
        return curvature, metric, skew

    def resolvent(self, z, mu, curvature, primal):
        x, y = np.split(z, [self.size])
        p = np.linalg.solve(primal + curvature, primal @ x + self.direct * self.K.T @ self.b)
        parts = np.split(y, np.cumsum([len(block) for block in self.blocks])[:-1])
        for index, radius in enumerate((ALPHA, oracles.SECOND_ORDER_SHARE * ALPHA)):
            field = parts[index].reshape(-1, self.size)
            parts[index] = (field / np.maximum(1, np.linalg.norm(field, axis=0) / radius)).ravel()
        box = self.steps.box
        parts[2] = parts[2] - np.clip(
            parts[2], box * self.problem.box.low, box * self.problem.box.high
        )
        if not self.direct:
            parts[3] = np.nan_to_num((parts[3] - mu * self.seen) / (1 + mu))
        return np.concatenate([p, *parts])

    def step(self, z, mu, rho=RHO):
        curvature, metric, skew = self.operators(mu, rho)
        forward = np.linalg.solve(metric, skew)
        p = self.resolvent(z - forward @ z, mu, curvature, metric[: self.size, : self.size])
        tseng = p + forward @ (z - p)
        return z + rho * np.linalg.solve(np.eye(len(z)) - forward @ forward, tseng - z)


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


def first_point(twin, problem):
    """The solver's Tikhonov start, taken without the bounds that `solution` applies."""
    solve = SpectralFBF(replace(problem, box=Box()), ALPHA)
    x = solve.solution().ravel()
    y = FIRST_DUAL * solve.steps.prior * twin.gradient @ x
    return np.concatenate([x, y, np.zeros(len(twin.L) - len(y))])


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
    z = first_point(twin, problem)
    for age in range(WARM_UP_STEPS + 2):
        z = twin.step(z, solve.steps.data_after(age), WARM_UP_RHO if age < WARM_UP_STEPS else RHO)
        solve.step(ALPHA, EPSILON)
        wanted = np.clip(z[: twin.size], problem.box.low, problem.box.high)
        assert_allclose(solve.solution().ravel(), wanted, atol=2000 * np.finfo(dtype).eps)


@pytest.mark.parametrize("weight", [1e-7, 1e-3, 10.0])
@pytest.mark.parametrize("boundary", ["periodic", "reflect", "periodic with holes"])
def test_no_weight_needs_a_step_to_be_tuned(boundary, weight):
    """The forward operator is θ-Lipschitz in the metric, and the relaxed step never expands."""
    problem = small_problem(boundary, (1, 3, 4))
    twin = Twin(problem, SpectralFBF(problem, weight).steps)
    mu = twin.steps.data
    _, metric, skew = twin.operators(mu)
    root = np.linalg.cholesky(np.linalg.inv(metric))
    assert np.linalg.norm(root.T @ skew @ root, 2) <= THETA * (1 + 1e-9)

    norm = metric + skew.T @ np.linalg.solve(metric, skew)
    for first, second in np.random.default_rng(1).normal(size=(5, 2, len(metric))) @ root.T:
        before, after = first - second, twin.step(first, mu) - twin.step(second, mu)
        assert after @ norm @ after <= before @ norm @ before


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
