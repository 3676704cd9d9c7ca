import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq

from imgrecon import Notice
from imgrecon import splitting as sp
from imgrecon.splitting import resolvents

SMALL_STEPS = {"solver": "RK23", "max_step": 0.05, "rtol": 1e-6}


def example(c, lam, g=None, coupling=1.0, **options):
    """|x|₁ + g(y) + coupling·(1 − Σx − Σy)²"""

    def gradient(x, y):
        return np.full_like(x, 2 * coupling * (x.sum() + y.sum() - 1))

    blocks = sp.Block(gradient, resolvents.l1(), c), sp.Block(gradient, g or resolvents.l1(), c)
    return sp.BlockForwardBackward(*blocks, lam=lam, **options)


def limit(method, start, end, **options):
    return np.hstack(sp.integrate(method, start, [0, end], **options).solution)


@pytest.mark.parametrize(
    ("lam", "x"), [(0.1, 0), (0.3, 0.0275482), (0.5, 2 / 9), (0.9, 0.3532986), (1, 0.359375)]
)
def test_implicitness_chooses_the_limit_of_the_flow(lam, x):
    assert_allclose(limit(example(1, lam), (1, 0.5), 60), [x, 0.5 - x], atol=1e-5)


def test_the_limit_leaves_the_corner_near_a_quarter():
    below, above = (limit(example(1, lam), (1, 0.5), 60)[0] for lam in (0.24, 0.27))
    assert abs(below) < 1e-6 < above


@pytest.mark.parametrize(("lam", "expected"), [(0, [0.375, 0.125]), (1, [0.5, 0])])
def test_palm_and_simultaneous_steps_have_other_limits(lam, expected):
    run = sp.iterate(example(5, lam), (1, 0.5))
    assert run.status == "converged"
    assert_allclose(run.solution, expected, atol=1e-7)


@pytest.mark.parametrize(("c", "far"), [(1, 1), (2, 0.5)])
def test_long_simultaneous_steps_cycle(c, far):
    run = sp.iterate(example(c, 1), (1, 0.5), 100, record={"x": lambda s: s.x})
    assert run.status == "max_iter"
    assert_allclose(np.sort(run.history["x"][-2:], axis=0), [[0, 0], [far, far]])


@pytest.mark.parametrize(("c", "lam"), [(0.5, 0.2), (0.5, 0.3), (0.9, 0.05), (0.9, 0.1)])
def test_the_periodic_cases_converge(c, lam):
    assert_allclose(limit(example(c, lam), (1, 0.5), 25, **SMALL_STEPS), [0, 0.5], atol=1e-7)


@pytest.mark.parametrize(
    ("c", "lam", "x"),
    [(0.5, 0.2, 0.5), (0.5, 0.3, 0.5), (0.9, 0.05, 0.5), (0.5, 0.6, 0), (0.9, 0.1, 0), (1, 0, 0)],
)
def test_the_minimisers_repel_when_c_is_below_one_minus_lambda(c, lam, x):
    found = limit(example(c, lam), (0, 0.5 - 1e-8), 200 if c > 0.5 else 40, **SMALL_STEPS)
    assert_allclose(found, [x, 0.5 - x], atol=1e-5)


@pytest.mark.parametrize(("lam", "x"), [(0.1, 0.5), (0.5, 1 / 3), (0.9, 0.0612245)])
def test_four_dimensions(lam, x):
    found = limit(example(5, lam), ([-1, -2], [-0.5, -4]), 100)
    assert_allclose(found, [x, 0, 0.5 - x, 0], atol=1e-5)


@pytest.mark.parametrize(("lam", "y"), [(0.1, -0.7841291), (0.5, -0.7242527), (0.9, -0.6643762)])
def test_the_nonconvex_example(lam, y):
    method = example(0.3, lam, resolvents.huber(2), -0.2)
    assert_allclose(limit(method, (1, -1), 2), [np.exp(-2), y], atol=1e-6)
    assert_allclose(limit(method, (1, -1), 80), [0, -2 / 3], atol=1e-5)


@pytest.mark.parametrize(
    ("method", "start"),
    [
        (example(0.3, 0.5, resolvents.huber(2), -0.2), (6, -1)),
        (example(1, 0.1), ([-1, -2], [-0.5, -4])),
    ],
)
def test_flows_that_blow_up_say_so(method, start):
    with pytest.warns(Notice, match="diverged"):
        run = sp.integrate(method, start, 300, rtol=1e-6)
    assert run.status == "diverged"
    assert np.isfinite(np.hstack(run.solution)).all()


@pytest.mark.parametrize(
    ("lam", "threshold"), [(0, 8.1406), (0.1, 8.3879), (0.5, 9.4352), (0.9, 10.5616), (1, 10.8533)]
)
def test_the_sufficient_condition(lam, threshold):
    root = brentq(lambda gamma: example(4 * gamma, lam).condition(4).bound - gamma, 1, 20)
    assert root == pytest.approx(threshold, abs=1e-4)
    assert example(4.01 * threshold, lam).condition(4).met
    assert not example(1, lam).condition(4).met


@pytest.mark.parametrize(("lam", "mu"), [(0.3, 0.6), (0, 0), (1, 0.2), (0.2, 1)])
def test_the_velocity_solves_the_implicit_equations(lam, mu):
    x, y, c = 2.0, 1.5, 5
    u, v = (np.hstack(sp.iterate(example(c, lam, mu=mu, h=0.5), (x, y), 1).solution) - [x, y]) * 2
    assert u == pytest.approx(-(1 + 2 * (x + y + (1 - mu) * v - 1)) / c)
    assert v == pytest.approx(-(1 + 2 * (x + (1 - lam) * u + y - 1)) / c)


def test_an_implicit_step_that_cannot_settle_is_reported():
    with pytest.warns(Notice, match="implicit step"):
        assert sp.iterate(example(0.5, 0, mu=0), (3, 2)).status == "diverged"


def test_blocks_of_other_shapes_in_changing_metrics_keep_single_precision():
    # Factorise a matrix into a free factor, stepped by Newton, and columns on simplices.
    random = np.random.default_rng(0)
    weights = random.dirichlet(np.ones(2), 5).T
    product, steps_seen = random.random((7, 2)) @ weights, []

    def newton(k, x, y):
        steps_seen.append(k)
        return sp.Metric(lambda g: g @ np.linalg.inv(y @ y.T))

    def projected(k, x, y):
        c, onto = np.linalg.norm(x, 2) ** 2, resolvents.simplex()
        return sp.Metric(lambda g: g / c, lambda v: np.apply_along_axis(onto, 0, v, 1))

    method = sp.BlockForwardBackward(
        sp.Block(lambda x, y: (x @ y - product) @ y.T, metric=newton),
        sp.Block(lambda x, y: x.T @ (x @ y - product), metric=projected),
    )
    start = np.ones((7, 2), "f4"), (0.5 * weights + 0.5 * random.random((2, 5))).astype("f4")
    run = sp.iterate(method, start, tol=1e-6)
    x, y = run.solution
    assert x.dtype == y.dtype == np.float32
    assert steps_seen == list(range(1, run.t + 1))
    assert_allclose(x @ y, product, atol=1e-4)
    assert_allclose(y.sum(axis=0), 1, atol=1e-6)


def test_a_diagonal_metric_solves_a_separable_problem_in_one_step():
    c = np.array([1.0, 100.0])
    block = sp.Block(lambda x, y: c * (x - 3), resolvents.l1(), metric=c)
    x, _ = sp.iterate(sp.BlockForwardBackward(block, block), ([0, 0], [0, 0]), 1).solution
    assert_allclose(x, 3 - 1 / c)


def test_a_euclidean_prox_is_refused_in_another_metric():
    block = sp.Block(np.add, resolvents.l1(), sp.Metric(lambda g: g))
    with pytest.raises(ValueError, match="Euclidean"):
        sp.iterate(sp.BlockForwardBackward(block, block), (1, 1))


@pytest.mark.parametrize("point", [(0, -2 / 3), (2.5, 1), (-0.5, -1)])
def test_the_critical_points_of_the_nonconvex_example(point):
    run = sp.iterate(example(0.3, 0.5, resolvents.huber(2), -0.2), point, 1)
    assert_allclose(run.solution, point, atol=1e-12)


@pytest.mark.parametrize("lam", [0.5, 0.9])
def test_the_nonconvex_example_with_the_misprinted_coupling_has_another_limit(lam):
    found = limit(example(0.3, lam, resolvents.huber(2)), (1, -1), 80)
    assert_allclose(found, [0, 2 / 3], atol=1e-5)


def test_a_real_block_does_not_turn_complex_unseen():
    block = sp.Block(lambda x, y: x - 1j)
    method = sp.BlockForwardBackward(block, block)
    assert sp.iterate(method, (0j, 0j), 1).solution[0] == 1j
    with pytest.raises(TypeError, match="start it from complex"):
        sp.iterate(method, (0, 0))
