"""The public operators against NumPy and SciPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

import imgrecon
from imgrecon.operators import divergence, gaussian_blur, gradient, project

MODES = {"reflect": "reflect", "periodic": "wrap"}
SHAPES = [(7,), (1, 5), (6, 1), (5, 19), (4, 3, 6), (2, 3, 2, 4)]
CALLS = [gradient, divergence, project, lambda x: gaussian_blur(x, 1)]


def random(*shape):
    return np.random.default_rng(len(shape)).normal(size=shape)


@pytest.mark.parametrize("boundary", MODES)
@pytest.mark.parametrize("shape", SHAPES)
def test_gradient_and_its_adjoint(shape, boundary):
    x, y, end = random(*shape), random(len(shape), *shape), [-1 if boundary == "reflect" else 0]
    twin = [np.diff(x, axis=axis, append=x.take(end, axis)) for axis in range(x.ndim)]
    assert_array_equal(gradient(x, boundary=boundary), twin)
    assert np.vdot(twin, y) == pytest.approx(-np.vdot(x, divergence(y, boundary=boundary)))


@pytest.mark.parametrize("boundary", MODES)
@pytest.mark.parametrize("shape", SHAPES)
def test_gaussian_blur_equals_scipys_and_is_its_own_adjoint(shape, boundary):
    x, y = random(2, *shape)
    found = gaussian_blur(x, 4, 9, boundary=boundary)
    assert_allclose(found, ndimage.gaussian_filter(x, 4, radius=4, mode=MODES[boundary]))
    assert np.vdot(found, y) == pytest.approx(np.vdot(x, gaussian_blur(y, 4, 9, boundary=boundary)))


def test_gaussian_blur_for_each_axis_and_with_even_sizes():
    x = random(9, 8, 20)
    assert_allclose(gaussian_blur(x, (1, 0, 2)), ndimage.gaussian_filter(x, (1, 0, 2)))
    psf = imgrecon.psf.gaussian((1, 2), (4, 6))
    assert_allclose(gaussian_blur(x[0], (1, 2), (4, 6)), ndimage.convolve(x[0], psf))


@pytest.mark.parametrize("radius", [0, 0.5, 1])
@pytest.mark.parametrize("scale", [1, 1e30, 1e-30])
@pytest.mark.parametrize("components", [1, 3])
def test_projection_at_any_scale(components, radius, scale):
    y = random(components, 4, 5)
    twin = y * np.minimum(1, radius / np.linalg.norm(y, axis=0))
    assert_allclose(project(np.float32(scale * y), scale * radius), scale * twin, rtol=1e-6)


@pytest.mark.parametrize("axis", [0, 1, -1, -3])
def test_channels_are_separate_except_in_the_projection(axis):
    planes = random(3, 5, 6)
    x, inner = np.moveaxis(planes, 0, axis), axis % 3 + 1
    y = gradient(x, channel_axis=axis)
    assert_array_equal(y, np.stack([gradient(plane) for plane in planes], inner))
    laplacians = np.stack([ndimage.laplace(plane) for plane in planes], axis)
    assert_allclose(divergence(y, channel_axis=axis), laplacians)
    blurred = np.stack([ndimage.gaussian_filter(plane, (1, 2)) for plane in planes], axis)
    assert_allclose(gaussian_blur(x, (1, 2), channel_axis=axis), blurred)
    lengths = np.sqrt(np.square(y).sum((0, inner), keepdims=True))
    assert_allclose(project(y, channel_axis=axis), y / np.maximum(lengths, 1))


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize(
    ("convert", "dtype"),
    [
        (np.copy, "f8"),
        (np.ndarray.tolist, "f8"),
        (np.asfortranarray, "f8"),
        (lambda x: np.repeat(x, 2, -1)[..., ::2], "f8"),
        (lambda x: np.broadcast_to(x, x.shape), "f8"),
        (np.uint8, "f8"),
        (np.float16, "f4"),
        (lambda x: x.astype(">f4"), "f4"),
    ],
)
def test_any_array_gives_a_new_one_and_stays_as_it_was(call, convert, dtype):
    values = np.random.default_rng(0).integers(0, 256, (2, 4, 5)).astype(float)
    given = convert(values)
    found = call(given)
    assert (found.dtype, np.shares_memory(found, given)) == (dtype, False)
    assert_allclose(found, call(values), rtol=1e-5)
    assert_array_equal(given, values)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: gradient([1j]), TypeError, "real numbers, not complex"),
        (lambda: gradient("photo.png"), TypeError, "real numbers"),
        (lambda: gradient(3.0), ValueError, "1 or more axes"),
        (lambda: gradient(np.ones((0, 3))), ValueError, "no empty one"),
        (lambda: gradient(np.ma.masked_equal([1, 2], 1)), ValueError, "masked"),
        (lambda: gradient([1, 2], boundary="unknown"), ValueError, "'reflect', 'periodic'"),
        (lambda: gradient([[1]], channel_axis=2), ValueError, "channel_axis"),
        (lambda: gradient([[1]], channel_axis=True), TypeError, "channel_axis"),
        (lambda: divergence(np.ones((5, 5))), ValueError, r"shape \(5, 5\)"),
        (lambda: project([3, 4]), ValueError, "2 or more axes"),
        (lambda: project([[1]], -1), ValueError, "radius"),
        (lambda: gaussian_blur([1], -1), ValueError, "sigma"),
        (lambda: gaussian_blur([1], None), TypeError, "sigma"),
        (lambda: gaussian_blur([1], 1, 2.5), ValueError, "size"),
        (lambda: gaussian_blur(np.ones((4, 4, 3)), (1, 1)), ValueError, "channel_axis"),
    ],
)
def test_bad_input_is_named(call, error, message):
    with pytest.raises(error, match=message):
        call()
