"""What the splitting driver adds to a bare NumPy loop: pytest benchmarks/test_driver.py"""

import numpy as np
import pytest

from benchmarks.ratios import median_seconds
from imgrecon import splitting as sp

SIZE, STEPS, ROUNDS = 100_000, 200, 15
CURVATURE = np.geomspace(1e-3, 1, SIZE)
CENTRE = np.random.default_rng(0).standard_normal(SIZE)
SCHEDULE = sp.PowerSchedule(0.1, 1, r=0.1, s=0.2)


def gradient(x):
    return CURVATURE * (x - CENTRE)


def bare_fb():
    x = np.zeros(SIZE)
    for _ in range(STEPS):
        x = np.clip(x - 1.5 * gradient(x), -1, 1)
    return x


def driven_fb():
    method = sp.ForwardBackward(sp.resolvents.box(-1, 1), gradient, step=1.5)
    return sp.iterate(method, np.zeros(SIZE), STEPS).state.x


def bare_fbf():
    x = np.zeros(SIZE)
    for k in range(1, STEPS + 1):
        epsilon, beta = 0.1 * k**-0.1, k**0.2
        lam = 0.9 / (epsilon + beta)
        Vx = epsilon * x + beta * gradient(x)
        p = np.clip(x - lam * Vx, -1, 1)
        x = p + lam * (Vx - (epsilon * p + beta * gradient(p)))
    return x


def driven_fbf():
    problem = sp.Problem(sp.resolvents.box(-1, 1), B=sp.Operator(gradient, cocoercivity=1))
    return sp.iterate(sp.PenaltyFBF(problem, SCHEDULE), np.zeros(SIZE), STEPS).state.x


@pytest.mark.parametrize(
    ("bare", "driven"), [(bare_fb, driven_fb), (bare_fbf, driven_fbf)], ids=["fb", "fbf"]
)
def test_driver_overhead(benchmark, report, bare, driven):
    """The driver runs with its default tests for convergence; the bare loop has none."""
    np.testing.assert_allclose(benchmark.pedantic(driven, rounds=3), bare(), atol=1e-12)
    own, plain = median_seconds(driven, bare, rounds=ROUNDS)
    report(f"{driven.__name__} over the bare loop", own / plain, 1.15)
