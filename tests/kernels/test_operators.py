import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import signal

from imgrecon_kernels.blur import convolve, convolve_adjoint
from imgrecon_kernels.gradient import divergence, gradient, project

shapes = st.lists(st.integers(1, 19), min_size=1, max_size=3).map(tuple)
dtypes = st.sampled_from([np.float32, np.float64])
triples = st.tuples(*[st.integers(1, 6)] * 3)


def random(shape, dtype, seed=0):
    return np.random.default_rng(seed).normal(size=shape).astype(dtype)


def slack(dtype):
    return 200 * float(np.finfo(dtype).eps)


@given(shapes, dtypes, st.booleans())
def test_gradient_equals_its_numpy_twin(shape, dtype, periodic):
    x = random(shape, dtype)
    end = [0 if periodic else -1]
    twin = [np.diff(x, axis=axis, append=x.take(end, axis)) for axis in range(x.ndim)]
    assert gradient(x, periodic=periodic).dtype == dtype
    assert_allclose(gradient(x, periodic=periodic), twin, atol=slack(dtype))


@given(shapes, dtypes, st.booleans())
def test_divergence_is_minus_the_adjoint(shape, dtype, periodic):
    settings = {"periodic": periodic, "scales": (0.5, 2.0, 1.0)[: len(shape)]}
    x, y = random((2, *shape), dtype), random((len(shape), 2, *shape), dtype, 1)
    left, right = np.vdot(gradient(x, **settings), y), -np.vdot(x, divergence(y, **settings))
    assert left == pytest.approx(right, abs=slack(dtype) * x.size**0.5)


@given(shapes, dtypes, st.floats(0.1, 3))
def test_projection_equals_its_numpy_twin(shape, dtype, radius):
    y = random((3, *shape), dtype)
    twin = y / np.maximum(1, np.linalg.norm(y, axis=0) / radius)
    assert_allclose(project(y, radius), twin, atol=slack(dtype))
    assert_allclose(project(y, radius, out=y), twin, atol=slack(dtype))


@given(triples, triples, dtypes)
def test_blur_and_adjoint_equal_scipy(frame, size, dtype):
    taps = random(size, dtype, 2)
    x, y = random(np.add(frame, size) - 1, dtype), random(frame, dtype, 1)
    assert_allclose(convolve(x, taps), signal.convolve(x, taps, "valid"), atol=9 * slack(dtype))
    assert_allclose(convolve_adjoint(y, taps), signal.correlate(y, taps), atol=9 * slack(dtype))


def test_a_wrong_destination_or_type_is_refused():
    with pytest.raises(ValueError, match="contiguous"):
        gradient(np.zeros((3, 3)), out=np.zeros((2, 3, 4)))
    with pytest.raises(TypeError, match="float32 or float64"):
        gradient(np.zeros((3, 3), int))
