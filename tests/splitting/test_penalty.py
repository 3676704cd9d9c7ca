"""Reference values come from independent NumPy and SciPy scripts of the published formulas."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp, trapezoid

from imgrecon import Notice
from imgrecon import splitting as sp
from imgrecon.splitting import PowerSchedule, resolvents

pytestmark = pytest.mark.filterwarnings("error::imgrecon.Notice")

K, b = np.array([[1.0, 1, 1, 0], [1, 1, 1, 0]]), np.array([2.0, 4])
A, B = resolvents.l1(0.5), sp.least_squares(K, b)
PULL = sp.Affine(np.diag([0, 0, 1, 1]), [0, 0, -2, -2])
SKEW = sp.Affine(np.kron(np.diag([0, 1]), [[0, 1], [-1, 0]]), [0, 0, -1.5, 1.5])
START, LEAST_NORM = [2, -1, 0, 0], np.array([0.5, 0.5, 2, 1.5])


def states(method):
    """After 1,000 and 10,000 steps."""
    kept = []
    run = sp.iterate(method, START, 10_000, callback=lambda s: s.t == 1000 and kept.append(s))
    return kept[0], run.state


def errors(method):
    return [np.linalg.norm(state.x - LEAST_NORM) for state in states(method)]


def to_solutions(x, last):
    a = np.clip((x[0] - x[1] + 1) / 2, 0, 1)
    return np.linalg.norm(x - [a, 1 - a, 2, last])


@pytest.mark.parametrize(
    ("method", "D", "schedule", "expected"),
    [
        (sp.PenaltyFB, PULL, (0.1, 1, 0.2, 0.25), [0.316323, 0.036382]),
        (sp.PenaltyFB, PULL, (1, 1, 0.2, 0.25), [0.441606, 0.305708]),
        (sp.PenaltyFBF, PULL, (0.1, 1, 0.15, 0.17), [0.131254, 0.053444]),
        (sp.PenaltyFBF, SKEW, (0.1, 1, 0.15, 0.17), [0.112671, 0.083572]),
        (sp.PenaltyFBF, SKEW, (0.01, 1, 0.15, 0.17), [0.235058, 0.039822]),
    ],
)
def test_approaches_the_least_norm_solution(method, D, schedule, expected):
    found = errors(method(sp.Problem(A, D, B), PowerSchedule(*schedule)))
    assert_allclose(found, expected, atol=1e-6)


def test_without_tikhonov_the_least_norm_point_is_missed():
    with pytest.warns(Notice, match="epsilon0 > 0"):
        found = errors(sp.PenaltyFB(sp.Problem(A, PULL, B), PowerSchedule(0, 1, s=0.25)))
    assert_allclose(found, [0.665265, 0.664750], atol=1e-6)


def test_fb_fails_on_the_skew_problem():
    with pytest.warns(Notice, match="cocoercive D"):
        found = errors(sp.PenaltyFB(sp.Problem(A, SKEW, B), PowerSchedule(0.01, 1, 0.15, 0.17)))
    assert_allclose(found, [1.125304, 1.138839], atol=1e-6)


def test_a_larger_tikhonov_term_hides_that_failure_by_damping_the_rotation():
    with pytest.warns(Notice, match="cocoercive D"):
        found = errors(sp.PenaltyFB(sp.Problem(A, SKEW, B), PowerSchedule(0.1, 1, 0.15, 0.17)))
    assert found[1] < 0.1


def test_sfbp_finds_some_solution():
    limit = np.array([3, 3, 3, 1])
    found = states(sp.SFBP(sp.Problem(resolvents.box(-limit, limit, plus=A), PULL, B)))
    assert_allclose([to_solutions(s.x, 1) for s in found], [0.107027, 0.001090], atol=1e-6)
    assert_allclose([to_solutions(s.average, 1) for s in found], [0.607623, 0.245761], atol=1e-6)
    away = [np.linalg.norm(s.x - [0.5, 0.5, 2, 1]) for s in found]
    assert_allclose(away, [0.765031, 0.707172], atol=1e-6)


def test_sfbp_circles_on_the_skew_problem_while_its_average_converges():
    found = states(sp.SFBP(sp.Problem(resolvents.box(-3, 3, plus=A), SKEW, B)))
    assert_allclose([to_solutions(s.solution, 1.5) for s in found], [0.752866, 0.1909], atol=1e-6)
    assert_allclose([to_solutions(s.x, 1.5) for s in found], [1.206043, 1.198388], atol=1e-6)


def test_sfbp_without_tikhonov_and_with_a_finite_second_penalty():
    # Ψ₂ = |x₄| holds x₄ at 0 against D's pull, but only once it is weighted by β.
    def resolvent(x, lam, beta):
        return resolvents.l1([0.5, 0.5, 0.5, 0.5 + beta])(x, lam)

    method = sp.SFBP(sp.Problem(D=PULL, B=B), PowerSchedule(0, s=0.51), resolvent=resolvent)
    assert to_solutions(sp.iterate(method, START, 5000).state.x, 0) < 0.01


@pytest.mark.parametrize(
    ("D", "expected"),
    [
        (PULL, [0.551941, 0.551941, 1.868358, 1.363636]),
        (SKEW, [0.420014, 0.420014, 2.132871, 1.328714]),
    ],
)
def test_central_path(D, expected):
    _, run = sp.central_path(sp.Problem(A, D, B), START, [(1, 1), (0.1, 10)], tol=1e-8)
    assert run.status == "converged"
    assert_allclose(run.solution, expected, atol=1e-6)


def test_a_slow_drift_along_the_central_path_is_not_convergence():
    problem = sp.Problem(D=sp.Affine([[1]], [-1]), B=np.eye(1))
    run = sp.iterate(sp.PenaltyFB(problem), [0], 2000, tol=1e-2)
    assert run.status == "max_iter"
    assert run.residual >= run.solution[0] > 0.1  # the solution is 0


@pytest.mark.parametrize("kind", [sp.PenaltyFB, sp.PenaltyFBF, sp.SFBP])
def test_flows_follow_their_equations(kind):
    options = {"gamma": lambda t: 1 / (1 + 1 / t)} if kind is sp.PenaltyFB else {}
    method = kind(sp.Problem(A, PULL, B), **options)

    def field(t, x):
        epsilon, beta = method.schedule(t)
        lam = 0.9 / (1 + epsilon + 6 * beta)

        def V(x):
            return np.array([0, 0, x[2] - 2, x[3] - 2]) + epsilon * x + beta * K.T @ (K @ x - b)

        v = x - lam * V(x)
        p = np.sign(v) * np.maximum(abs(v) - lam / 2, 0)
        if kind is sp.PenaltyFBF:
            return p - x + lam * (V(x) - V(p))
        return (p - x) * (t / (t + 1) if options else 1)

    expected = solve_ivp(field, (1, 20), START, rtol=1e-10, atol=1e-12).y[:, -1]
    assert_allclose(sp.integrate(method, START, 20).state.x, expected, atol=1e-6)


def test_the_flow_of_sfbp_averages_by_its_step():
    record = {"x": lambda s: s.x, "step": lambda s: s.step}
    run = sp.integrate(sp.SFBP(sp.Problem(A, SKEW, B)), START, 5, record=record)
    t, x, step = run.history.values()
    assert_allclose(run.solution, trapezoid(step * x.T, t) / trapezoid(step, t), atol=1e-4)


@pytest.mark.parametrize(
    ("schedule", "met"),
    [
        (PowerSchedule(r=0.1, s=0.2), {"fb", "fbf"}),
        (PowerSchedule(r=0.2, s=0.25), {"fb"}),
        (PowerSchedule(r=0.2, s=0.3), set()),
        (PowerSchedule(r=0.2, s=0.1), set()),
        (PowerSchedule(r=0.9, s=0.6), {"sfbp"}),
        (PowerSchedule(r=0.5, s=0.6), set()),
        (PowerSchedule(0, r=0.1, s=0.6), {"sfbp"}),
    ],
)
def test_schedules_know_their_theorems(schedule, met):
    assert {name for name in ("fb", "fbf", "sfbp") if schedule.meets(name)} == met


def test_schedule_values():
    assert PowerSchedule(2, 3, r=0.5, s=2, k0=3)(1) == (1, 48)
    with pytest.raises(ValueError, match="k0"):
        PowerSchedule()(0)


def test_a_fixed_step_warns_once_when_the_penalty_outgrows_it():
    with pytest.warns(Notice, match="step·L < 1") as caught:
        sp.iterate(sp.PenaltyFB(sp.Problem(A, PULL, B), step=0.1), START, 20)
    assert len(caught) == 1


def test_plain_functions_need_a_constant_or_a_step():
    problem = sp.Problem(D=lambda x: x - 1)
    with pytest.raises(ValueError, match="lipschitz"):
        sp.PenaltyFBF(problem)
    assert_allclose(sp.iterate(sp.PenaltyFBF(problem, step=0.5), [5]).solution, 1)


def test_a_relaxation_that_grows_past_one_warns_once():
    method = sp.PenaltyFB(sp.Problem(D=np.eye(1)), gamma=lambda k: k / 3)
    with pytest.warns(Notice, match="gamma ≤ 1, and has 1.33 at t = 4") as caught:
        sp.iterate(method, [1], 5)
    assert len(caught) == 1


def test_a_matrix_that_is_not_monotone_is_named():
    assert sp.PenaltyFBF(sp.Problem(D=np.diag([1, -1]))).violations() == ["a monotone D"]


def test_the_step_of_sfbp_shrinks_without_a_smooth_penalty_too():
    problem = sp.Problem(D=sp.Affine([[0, 1], [-1, 0]], [-1, 1]))
    run = sp.iterate(sp.SFBP(problem, PowerSchedule(0, s=0.6)), [0, 0], 5000)
    assert_allclose(run.solution, [1, 1], atol=0.05)
    assert sp.SFBP(problem, step=0.1).violations() == ["a step that shrinks like 1/beta"]


def test_a_schedule_that_overflows_ends_as_divergence():
    method = sp.PenaltyFB(sp.Problem(A, PULL, B), PowerSchedule(r=1, s=300))
    with pytest.warns(Notice, match=r"r \+ s|diverged"):
        assert sp.iterate(method, START).status == "diverged"


def test_functions_may_return_plain_tuples_for_a_pair_of_unknowns():
    # The saddle point of (x − 1)(y − 2).
    D = sp.Operator(lambda u: (u[1] - 2, 1 - u[0]), lipschitz=1)
    problem = sp.Problem(lambda u, step: (u[0].clip(0), u[1]), D)
    run = sp.iterate(sp.PenaltyFBF(problem), (np.zeros(1), np.zeros(1)))
    assert_allclose(run.solution, [[1], [2]], atol=1e-7)
