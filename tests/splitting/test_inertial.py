import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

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
