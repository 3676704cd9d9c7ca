"""A step of fbf-plain on the paper's job, on one thread: pytest benchmarks/test_plain.py

Both sides run whole calls, so imgrecon's set-up is counted among its steps.
"""

from functools import partial

import numpy as np
from scipy import ndimage

import imgrecon
from benchmarks.problems import JOBS
from benchmarks.ratios import median_seconds

JOB = JOBS["paper"].problem(boundary="reflect")
TAPS = JOB.psf.sum(axis=0)
STEPS, NUMPY_STEPS, ROUNDS = 1000, 100, 9


def blur(x):
    """Its own adjoint."""
    return ndimage.correlate1d(ndimage.correlate1d(x, TAPS, 0), TAPS, 1)


def gradient(x):
    y = np.zeros((2, *x.shape), x.dtype)
    y[0, :-1] = x[1:] - x[:-1]
    y[1, :, :-1] = x[:, 1:] - x[:, :-1]
    return y


def gradient_adjoint(y):
    x = -y[0] - y[1]
    x[1:] += y[0, :-1]
    x[:, 1:] += y[1, :, :-1]
    return x


def in_numpy(steps):
    b = JOB.blurred
    x, y = b, np.zeros((2, *b.shape), b.dtype)
    for k in range(1, steps + 1):
        epsilon, beta = 1e-3 * k**-0.1, 1e3 * k**0.2
        step = 0.9 / (8**0.5 + epsilon + beta)
        p = np.clip(x - step * (gradient_adjoint(y) + epsilon * x + beta * blur(blur(x) - b)), 0, 1)
        q = y + step * (gradient(x) - epsilon * y)
        q /= np.maximum(1, np.sqrt(q[0] ** 2 + q[1] ** 2))
        dx, dy = x - p, y - q
        x = p + step * (gradient_adjoint(dy) + epsilon * dx + beta * blur(blur(dx)))
        y = q + step * (epsilon * dy - gradient(dx))
    return p


def fused(steps, truth=None):
    settings = {"boundary": "reflect", "bounds": (0, 1), "max_iter": steps, "workers": 1}
    return imgrecon.deblur(JOB.blurred, JOB.psf, method="fbf-plain", truth=truth, **settings).image


def test_a_step_against_numpy_and_scipy(benchmark, report):
    twin = in_numpy(NUMPY_STEPS)
    assert twin.dtype == np.float32
    np.testing.assert_allclose(benchmark.pedantic(fused, (NUMPY_STEPS,)), twin, atol=2e-5)

    own, plain = median_seconds(
        partial(fused, STEPS), partial(in_numpy, NUMPY_STEPS), rounds=ROUNDS
    )
    own, plain = own / STEPS, plain / NUMPY_STEPS
    report("a step of fbf-plain, ms", 1000 * own)
    report("a step in NumPy and SciPy, ms", 1000 * plain)
    report("a step in NumPy and SciPy over one of fbf-plain", plain / own, least=8)


def test_tracking_the_isnr(benchmark, report):
    tracked, blind = partial(fused, STEPS, JOB.truth), partial(fused, STEPS)
    np.testing.assert_array_equal(benchmark.pedantic(tracked), blind())
    with_truth, without = median_seconds(tracked, blind, rounds=ROUNDS)
    report("a step of fbf-plain with truth= over one without", with_truth / without, most=1.3)
