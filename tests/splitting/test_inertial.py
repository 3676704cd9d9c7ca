import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.integrate import solve_ivp

from imgrecon import Notice
from imgrecon import splitting as sp

pytestmark = pytest.mark.filterwarnings("error::imgrecon.Notice")

ROTATION, COMONOTONE = [[0, -1], [1, 0]], [[-0.4, 0.8], [-0.8, -0.4]]


def steps(method, start):
    return sp.iterate(method, start, 100_000, tol=0, callback=lambda s: s.x @ s.x <= 1e-14).t


def flow(method, times=(0.1, 100)):
    point = {"x": lambda s: s.x}
    run = sp.integrate(method, [1, 1], times, velocity=[1, 1], atol=1e-18, record=point)
    return run.history["x"][1:]


@pytest.mark.parametrize(
    ("eta", "expected"),
    [
        (0.1, [2508, 4027, 4027]),
        (0.5, [2785, 4601, 3393]),
        (1, [3521, 5582, 2942]),
        (2, [5567, 7893, 2444]),
        (5, [12693, 15268, 1817]),
    ],
)
def test_step_counts_on_the_rotation(eta, expected):
    methods = [sp.Inertial(ROTATION, alpha=5.25, beta=2.5, eta=eta)]
    methods += [sp.CRIPAS(ROTATION, lam=lam, k0=(eta + 1) / lam - 1) for lam in (eta, 0.1)]
    assert_allclose([steps(method, [1, -1]) for method in methods], expected, atol=1)


@pytest.mark.parametrize(
    ("beta", "expected"), list(enumerate([57517, 3462, 814, 329, 174, 107, 72, 51], start=2))
)
def test_step_counts_on_the_comonotone_map(beta, expected):
    method = sp.Inertial(COMONOTONE, alpha=10, beta=beta, eta=2, rho=-0.5)
    assert steps(method, [1, 1]) == pytest.approx(expected, abs=1)


@pytest.mark.parametrize(
    ("eta", "size"), [(0.5, 2.468970e-3), (1, 3.544619e-3), (2, 6.976092e-3), (5, 2.353439e-2)]
)
def test_the_flow_on_the_rotation(eta, size):
    end = flow(sp.Inertial(ROTATION, alpha=2.5, beta=1.5, eta=eta))
    assert np.linalg.norm(end) == pytest.approx(size, rel=1e-5)


@pytest.mark.parametrize(
    ("lam", "size"), [(0.2, 1.766454e-2), (0.5, 6.151193e-2), (1, 1.305590e-1), (2, 5.739834e-1)]
)
def test_attouch_laszlo(lam, size):
    with warnings.catch_warnings(record=True, action="always") as caught:
        end = flow(sp.AttouchLaszlo(ROTATION, alpha=2.5, b=1, lam=lam))
    assert np.linalg.norm(end) == pytest.approx(size, rel=1e-5)
    assert bool(caught) == (lam < 4 / 9)


def test_the_comonotone_flow_has_its_closed_form():
    end = flow(sp.Inertial(COMONOTONE, alpha=3, beta=2, eta=2, rho=-0.5))
    assert_allclose(100**2 * end, [[-3.56, 9.46]], rtol=1e-6)


@pytest.mark.parametrize(
    ("beta", "sizes"),
    [
        (2, [2.59531e-1, 9.83575e-2]),
        (5, [1.74582e-2, 1.38692e-3]),
        (10, [1.13801e-4, 4.52246e-7]),
        (15, [2.30078e-7, 2.00828e-11]),
    ],
)
def test_a_larger_beta_speeds_the_flow(beta, sizes):
    ends = flow(sp.Inertial(COMONOTONE, alpha=20, beta=beta, eta=2, rho=-0.5), (0.1, 50, 100))
    assert_allclose(np.linalg.norm(ends, axis=1), sizes, rtol=1e-5)


def test_the_bound_on_eta_is_named_but_only_sufficient():
    with pytest.warns(Notice, match="eta > −2·rho"):
        run = sp.iterate(sp.Inertial(COMONOTONE, eta=0.6, rho=-0.5), [1, 1], 10_000)
    assert run.status == "converged"


def test_the_flow_refuses_its_singularity():
    with pytest.raises(ValueError, match="t > 0"):
        sp.integrate(sp.Inertial(ROTATION), [1, 1], [0, 1])


@pytest.mark.parametrize(
    ("A", "start", "alpha", "beta", "eta", "expected"),
    [
        *[
            (ROTATION, [1, -1], 5.25, 2.5, eta, count)
            for eta, count in [(0.1, 2595), (0.5, 2971), (1, 3775), (2, 5874), (5, 13031)]
        ],
        *[
            (COMONOTONE, [1, 1], 10, beta, 2, count)
            for beta, count in enumerate([58989, 3579, 845, 342, 181, 111, 75, 53], start=2)
        ],
    ],
)
def test_cripa_s_on_the_same_clock_is_the_method_started_from_y_equal_to_x(
    A, start, alpha, beta, eta, expected
):
    method = sp.CRIPAS(A, a1=alpha, a2=beta, b=1, c=1, lam=eta, k0=1 / eta)
    with pytest.warns(Notice, match="c > max"):
        assert steps(method, start) == pytest.approx(expected, abs=1)


def test_the_flow_of_cripa_s_is_its_second_order_equation():
    G = 0.5 * 3 * (np.eye(2) - np.linalg.inv(np.eye(2) + 0.5 * np.array(ROTATION))) / 0.5

    def field(t, u):
        x, v, clock = u[:2], u[2:], t - 1 + 7.875
        return np.r_[v, -5.25 / clock * v - G @ v - 2.5 / clock * G @ x]

    expected = solve_ivp(field, (0.1, 100), np.ones(4), rtol=1e-10, atol=1e-13).y[:2, -1]
    assert_allclose(flow(sp.CRIPAS(ROTATION, lam=0.5, k0=3))[0], expected, rtol=1e-5)


def test_the_iteration_of_attouch_laszlo_solves_its_implicit_step():
    method = sp.AttouchLaszlo(ROTATION, alpha=3, b=0.5, lam=0.7)
    x = [np.ones(2)] * 2
    x += list(sp.iterate(method, x[0], 5, record={"x": lambda s: s.x}).history["x"])

    def G(k):
        index = 0.7 * k**2
        return (x[k] - np.linalg.solve(np.eye(2) + index * np.array(ROTATION), x[k])) / index

    for k in range(1, 6):
        move = (1 - 3 / k) * (x[k] - x[k - 1]) - 0.5 * (G(k + 1) - G(k)) - G(k + 1)
        assert_allclose(x[k + 1] - x[k], move, atol=1e-12)
    assert np.linalg.norm(sp.iterate(method, x[0], 2000).solution) < 0.01


def test_a_matrix_shows_its_own_modulus():
    assert sp.Inertial(COMONOTONE, eta=0.9).violations() == ["eta > −2·rho = 1"]
    assert sp.Inertial(COMONOTONE, eta=1.1).violations() == []
    assert sp.CRIPAS(COMONOTONE).violations() == ["a monotone A"]
    assert sp.AttouchLaszlo(COMONOTONE).violations() == ["a monotone A"]


@pytest.mark.parametrize("solve", [sp.iterate, sp.integrate])
@pytest.mark.parametrize("A", [-np.eye(2), -sparse.eye_array(2)])
def test_a_singular_resolvent_ends_as_divergence(solve, A):
    with pytest.warns(Notice, match="singular|rho") as caught:
        assert solve(sp.Inertial(A), [1, 1], 10).status == "diverged"
    assert "singular" in str(caught[-1].message)
