from types import SimpleNamespace

import numpy as np
import pylops
import pyproximal
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from imgrecon import splitting as sp

KINDS = [np.asarray, sparse.csr_array, sparse.coo_matrix, aslinearoperator, pylops.MatrixMult]


def gaussian(*shape):
    return np.random.default_rng(shape).standard_normal(shape)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("shape", [(1, 1), (3, 7), (1, 80), (90, 60)])
@pytest.mark.parametrize("scale", [1e-9, 1])
def test_the_norm_is_estimated_from_above(kind, shape, scale):
    matrix = scale * gaussian(*shape)
    assert 1 - 1e-12 <= sp.Linear(kind(matrix)).norm / np.linalg.norm(matrix, 2) < 1.002


def test_the_norm_of_a_gradient_whose_spectrum_has_no_gap():
    exact = np.sqrt(8) * np.sin(np.pi * 63 / 128)
    assert 1 <= sp.Linear(pylops.Gradient((64, 64), kind="forward")).norm / exact < 1.002


def test_complex_measurements_of_a_real_unknown():
    K, x = gaussian(50, 40) + 1j * gaussian(40, 50).T, gaussian(8, 5)
    assert sp.Linear(K).norm == pytest.approx(np.linalg.norm(K, 2), rel=2e-3)
    method = sp.ForwardBackward(None, sp.least_squares(K, K @ x.ravel()))
    solution = sp.iterate(method, np.zeros(x.shape), 5000).solution
    assert solution.dtype == float
    assert_allclose(solution, x, atol=1e-8)


def test_matvec_and_rmatvec_are_enough():
    K = gaussian(5, 3)
    bare = SimpleNamespace(matvec=K.dot, rmatvec=K.T.dot)
    assert sp.least_squares(bare, np.ones(5)).lipschitz == pytest.approx(np.linalg.norm(K, 2) ** 2)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("unit", [1, 1 + 2j])
def test_the_affine_resolvent_inverts_the_forward_step(kind, unit):
    G = gaussian(40, 40)
    A, x = sp.Affine(kind(G - G.T + np.eye(40)), gaussian(40)), unit * gaussian(5, 8).T
    for step in (0.1, 2.0, 0.1):
        p = A.prox(x, step)
        assert_allclose(p + step * A(p), x, atol=1e-9)


@pytest.mark.parametrize(
    ("M", "expected"),
    [
        ([[2, 1, 0], [-1, 2, 1], [0, -1, 1]], 2 / 7),
        (np.diag([0, 4, 1]), 1 / 4),
        ([[0, 1], [-1, 0]], 0),
        ([[1, 1], [0, 0]], 0),
        (aslinearoperator(np.diag([2.0, 1])), 1 / 2),
        (aslinearoperator(np.array([[1.0, 1], [-1, 1]])), None),
    ],
)
def test_cocoercivity(M, expected):
    assert sp.Affine(M).cocoercivity == pytest.approx(expected)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sp.Linear(np.sin), "adjoint"),
        (lambda: sp.Linear(np.sin, np.sin).norm, "no shape"),
        (lambda: sp.Linear([[np.nan]]).norm, "NaN"),
        (lambda: sp.Affine(np.ones((2, 3))), "square"),
        (lambda: sp.least_squares(np.eye(2), [1])(np.ones(2)), r"b has \(1,\)"),
        (lambda: sp.least_squares(np.eye(2), [1, 1])(np.ones(3)), "takes 2 values"),
        (lambda: sp.Problem(A=sp.least_squares(np.eye(2), [1, 1])), "no resolvent"),
        (lambda: sp.Affine(aslinearoperator(np.ones((2, 3)))), "square"),
        (lambda: sp.Linear(pylops.Gradient((4, 5)))(np.ones((5, 4))), "takes 4×5"),
        (lambda: sp.least_squares(pylops.Identity((4, 5)), np.eye(5, 4))(np.eye(4, 5)), "b has"),
        (lambda: sp.Problem(A=sp.resolvents.box), "call those"),
        (lambda: sp.Problem(A=lambda x: x), r"\(x, step\)"),
        (lambda: sp.Problem(A=pyproximal.L1), "instance"),
        (lambda: sp.Operator(np.sin, lipschitz=-1), "lipschitz"),
    ],
)
def test_bad_operators_are_named(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


@pytest.mark.parametrize(
    ("function", "lipschitz"),
    [
        (pyproximal.L2(pylops.Diagonal(np.array([1.0, 3])), np.array([2.0, 6]), sigma=2), 18),
        (pyproximal.L2(b=np.full(2, 2.0), sigma=5), 5),
        (pyproximal.Quadratic(pylops.Diagonal(np.array([1.0, 3])), -np.array([2.0, 6])), 3),
    ],
)
def test_pyproximal_quadratics_need_no_constant(function, lipschitz):
    method = sp.ForwardBackward(None, function)
    assert method.step == pytest.approx(1 / lipschitz)
    assert_allclose(sp.iterate(method, [0, 0]).solution, 2, atol=1e-7)
