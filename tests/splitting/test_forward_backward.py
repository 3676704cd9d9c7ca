import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm

from imgrecon import Notice
from imgrecon import splitting as sp

pytestmark = pytest.mark.filterwarnings("error::imgrecon.Notice")

M = np.array([[2, 1, 0], [-1, 2, 1], [0, -1, 1]])
A, B, BETA = sp.resolvents.l1(), sp.Affine(M, [-3, 1.5, 2]), 2 / 7


def error(state):
    return np.linalg.norm(state.x - [1, 0, -1])


def run(method):
    return sp.iterate(method, np.zeros(3), 5000, tol=0, callback=lambda s: error(s) <= 1e-10)


@pytest.mark.parametrize(
    ("ratio", "expected"),
    [
        (0.5, [96, 95, 150, 150, 150, 311]),
        (1, [40, 39, 69, 69, 69, 150]),
        (1.5, [32, 32, 41, 41, 41, 96]),
        (1.9, [27, 26, 28, 28, 28, 72]),
    ],
)
def test_step_counts(ratio, expected):
    mu, delta = ratio * BETA, 1 / 2 + min(1, 1 / ratio)
    methods = [sp.ForwardBackwardNewton(A, B, mu, h=h) for h in (0.99 * delta, 0.999 * delta, 1)]
    methods += [sp.ForwardBackward(A, B, mu)]
    methods += [sp.RelaxedForwardBackward(A, B, mu, h=h) for h in (1, 0.5)]
    assert [run(method).t for method in methods] == expected
    with pytest.warns(Notice, match=r"h < 1/2 \+ min"):
        assert run(sp.ForwardBackwardNewton(A, B, mu, h=1.2 * delta)).status == "stopped"


def test_too_much_relaxation_diverges():
    with pytest.warns(Notice, match="diverged|h < 1/2"):
        assert run(sp.ForwardBackwardNewton(A, B, 1.5 * BETA, h=2.05)).status == "diverged"


@pytest.mark.parametrize(
    ("kind", "expected"),
    [
        (sp.ForwardBackwardNewton, [0.3009773, 4.020947e-3]),
        (sp.RelaxedForwardBackward, [0.2407651, 3.222445e-3]),
    ],
)
def test_flows(kind, expected):
    history = sp.integrate(kind(A, B), np.zeros(3), [0, 5, 20], record={"e": error}).history
    assert_allclose(history["e"][1:], expected, rtol=1e-5)


def test_flows_allow_longer_steps_than_iterations():
    method = sp.RelaxedForwardBackward(A, B, 3 * BETA)
    assert method.violations() == ["step < 2·cocoercivity = 0.571429"]
    assert not method.violations(flow=True)
    assert sp.RelaxedForwardBackward(A, B, 5 * BETA).violations(flow=True)
    assert not sp.RelaxedForwardBackward(A, M.T @ M, 100).violations(flow=True)
    assert not sp.ForwardBackwardNewton(A, B, 100).violations(flow=True)


def test_the_semigroup_of_a_linear_map_is_its_exponential():
    end = sp.integrate(sp.ForwardBackward(None, M), [1, 2, 3], 1).solution
    assert_allclose(end, expm(-M) @ [1, 2, 3], atol=1e-3)


def test_the_semigroup_stops_dead_at_a_kink():
    # x′ = −1 − x until x = 0.
    method, record = sp.ForwardBackward(A, np.eye(1)), {"x": lambda s: s.x[0]}
    t, x = sp.integrate(method, [1], 2, record=record).history.values()
    assert_allclose(x, np.maximum(2 * np.exp(-t) - 1, 0), atol=1e-3)
    assert x[-1] == 0


def test_the_semigroup_is_stable_with_long_steps():
    flow = sp.integrate(sp.ForwardBackward(A, B), np.zeros(3), [0, 100], max_step=10)
    assert error(flow.state) < 1e-6


def test_a_lipschitz_constant_alone_bounds_the_step():
    known = sp.Operator(lambda x: 4 * x, lipschitz=4)
    assert sp.ForwardBackward(None, known, 0.51).violations() == ["step < 2/lipschitz = 0.5"]
    assert sp.ForwardBackward(None, known, 0.49).violations() == []


@pytest.mark.parametrize(
    "make", [sp.ForwardBackward, lambda A, D: sp.PenaltyFBF(sp.Problem(A, D))], ids=["fb", "fbf"]
)
def test_a_weak_operator_does_not_pass_for_convergence(make):
    fit = sp.least_squares(1e-6 * M, 1e-6 * M @ [1, 2, 3])
    found = sp.iterate(make(None, fit), np.zeros(3), 5000)
    assert found.status == "converged"
    assert_allclose(found.solution, [1, 2, 3], atol=1e-6)


def test_the_semigroup_runs_in_double_precision():
    assert sp.integrate(sp.ForwardBackward(A, B), np.ones(3, "f4"), 0.1).solution.dtype == float
