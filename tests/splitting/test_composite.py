import cvxpy as cp
import numpy as np
import pylops
import pyproximal
import pytest
from numpy.testing import assert_allclose

from imgrecon import splitting as sp
from imgrecon.splitting import resolvents

NOISY = np.random.default_rng(0).normal(0.5, 0.5, (6, 5))
GRADIENT = pylops.Gradient(NOISY.shape, kind="forward")


@pytest.fixture(scope="module")
def denoised():
    x = cp.Variable(NOISY.size)
    field = cp.reshape(GRADIENT.todense() @ x, (2, NOISY.size), order="C")
    cost = cp.sum_squares(x - NOISY.ravel()) / 2 + 0.1 * cp.sum(cp.norm(field, axis=0))
    cp.Problem(cp.Minimize(cost), [x >= 0, x <= 1]).solve(cp.CLARABEL)
    return x.value.reshape(NOISY.shape)


@pytest.mark.parametrize(
    ("A1", "A2", "L", "D"),
    [
        (resolvents.box(0, 1), resolvents.l21(0.1), GRADIENT, sp.least_squares(np.eye(30), NOISY)),
        (
            pyproximal.Box(0, 1),
            pyproximal.L21(2, sigma=0.1),
            GRADIENT,
            sp.Operator(pyproximal.L2(b=NOISY.ravel()), lipschitz=1),
        ),
        (
            lambda x, step: x.clip(0, 1),
            resolvents.l21(0.1, components=2),
            GRADIENT.tosparse(),
            sp.Operator(lambda x: x - NOISY, lipschitz=1),
        ),
    ],
    ids=["pylops", "pyproximal", "plain"],
)
def test_tv_denoising_agrees_with_cvxpy(A1, A2, L, D, denoised):
    run = sp.iterate(sp.PenaltyFBF(sp.Composite(A1, A2, L, D)), NOISY, 5000, tol=1e-6)
    assert run.status == "converged"
    assert_allclose(run.solution[0], denoised, atol=1e-4)


def test_the_lifted_penalty_step_is_the_published_one_and_keeps_single_precision():
    random = np.random.default_rng(1)
    K, b, x = random.normal(size=(9, 30)), random.normal(size=9), NOISY.ravel()
    L, y = GRADIENT.todense(), random.normal(size=60)
    epsilon, beta = 0.3, 2.0
    lam = 0.9 / (8**0.5 + epsilon + beta * np.linalg.norm(K, 2) ** 2)
    p = np.clip(x - lam * (L.T @ y + epsilon * x + beta * K.T @ (K @ x - b)), 0, 1)
    q = (y + lam * (L @ x - epsilon * y)).reshape(2, -1)
    q = np.ravel(q / np.maximum(1, np.hypot(*q)))
    next_x = p + lam * (L.T @ (y - q) + epsilon * (x - p) + beta * K.T @ K @ (x - p))
    next_y = q - lam * L @ (x - p) + lam * epsilon * (y - q)

    known = sp.Linear(L, norm=8**0.5)
    problem = sp.Composite(
        resolvents.box(0, 1), resolvents.l21(1, 2), known, B=sp.least_squares(K, b)
    )
    method = sp.PenaltyFBF(problem, lambda k: (epsilon, beta))
    state = sp.iterate(method, (x, y), 1).state
    assert_allclose(np.hstack([*state.p, *state.x]), np.r_[p, q, next_x, next_y], atol=1e-12)
    assert sp.iterate(method, x.astype("f4"), 3).solution[0].dtype == np.float32


def test_the_lifted_flow_reaches_the_minimiser(denoised):
    fit = sp.least_squares(np.eye(30), NOISY)
    problem = sp.Composite(resolvents.box(0, 1), resolvents.l21(0.1), GRADIENT, fit)
    run = sp.integrate(sp.PenaltyFBF(problem), NOISY, 1000, tol=1e-4, rtol=1e-6)
    assert run.status == "converged"
    assert_allclose(run.solution[0], denoised, atol=1e-3)


def test_the_dual_takes_the_precision_of_the_start_and_must_fit():
    method = sp.PenaltyFBF(sp.Composite(None, resolvents.l1(), np.ones((3, 2))))
    assert sp.iterate(method, np.ones(2, "f4"), 3).solution[1].dtype == np.float32
    with pytest.raises(ValueError, match=r"y of shape \(3,\)"):
        sp.iterate(method, (np.ones(2), np.ones(2)))
