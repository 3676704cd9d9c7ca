import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from imgrecon.splitting import resolvents as r

K = np.arange(12.0).reshape(2, 6)
WEIGHTS = np.linspace(0, 1, 6)

# A resolvent, and its function as (cost, constraints).
CASES = {
    "box": (r.box(-0.5, WEIGHTS), lambda x: (0, [x >= -0.5, x <= WEIGHTS])),
    "half line": (r.box(0), lambda x: (0, [x >= 0])),
    "l1": (r.l1(WEIGHTS), lambda x: (WEIGHTS @ cp.abs(x), [])),
    "l1 in a box": (r.box(0.1, 1, plus=r.l1()), lambda x: (cp.norm1(x), [x >= 0.1, x <= 1])),
    "l21": (r.l21(0.7, 2), lambda x: (0.7 * sum(cp.norm(x[i::3]) for i in range(3)), [])),
    "huber": (r.huber(0.5, 3), lambda x: (1.5 * cp.sum(cp.huber(x, 0.5)), [])),
    "ball": (r.ball(2, WEIGHTS), lambda x: (0, [cp.norm(x - WEIGHTS) <= 2])),
    "simplex": (r.simplex(2), lambda x: (0, [x >= 0, cp.sum(x) == 2])),
    "affine set": (r.affine_set(K, [1, 2]), lambda x: (0, [K @ x == [1, 2]])),
    "conjugate": (r.inverse(r.simplex()), lambda x: (cp.max(x), [])),
}


@pytest.mark.parametrize("name", CASES)
def test_is_the_proximal_map(name):
    resolvent, function = CASES[name]
    random = np.random.default_rng(0)
    for spread, step in [(0, 1), (0.3, 2.5), (2, 0.4), (2, 3)]:
        v, x = random.normal(0, spread, 6), cp.Variable(6)
        cost, constraints = function(x)
        problem = cp.Problem(cp.Minimize(step * cost + cp.sum_squares(x - v) / 2), constraints)
        problem.solve(cp.CLARABEL)
        assert_allclose(resolvent(v, step), x.value, atol=2e-4)
        assert resolvent(v.astype("f4"), step).dtype == np.float32


def test_l1_shrinks_the_modulus_of_complex_numbers():
    assert_allclose(r.l1()(np.array([3 + 4j, 0.5j, 0]), 2.5), [1.5 + 2j, 0, 0])


def test_the_simplex_keeps_its_sum_far_from_the_origin():
    assert r.simplex()(np.full((4, 4), 1e8, "f4"), 1).sum() == 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: r.box(1, 0), "empty"),
        (lambda: r.l1(-1), "negative"),
        (lambda: r.simplex(0), "total"),
        (lambda: r.l21()(np.ones(4), 1), "components"),
    ],
)
def test_bad_parameters_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_huber_shrinks_a_complex_number_along_its_own_direction():
    assert_allclose(r.huber(1)(np.array([3 + 4j, 0.6j]), 1.0), [2.4 + 3.2j, 0.3j])


@pytest.mark.parametrize("resolvent", [r.box(0, 1), r.simplex()])
def test_ordered_sets_refuse_complex_numbers(resolvent):
    with pytest.raises(TypeError, match="real"):
        resolvent(np.array([1j, 2]), 1.0)
