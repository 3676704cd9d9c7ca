import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, signal

from imgrecon.transforms import aligned_zeros
from imgrecon_kernels import blind
from imgrecon_kernels.lanes import LANES


def padded(values, stride):
    """In single precision, with rows that go on to `stride`."""
    array = aligned_zeros((*values.shape[:-1], stride), np.dtype(np.float32))
    array[..., : values.shape[-1]] = values
    return array


def whole_vectors(length):
    return -(-length // LANES) * LANES


@given(st.integers(1, 3), st.integers(1, 9), st.integers(1, 50), st.sampled_from([0, 9, 25, 999]))
def test_threshold_gradients_equals_its_numpy_twin(channels, height, width, least):
    # Whole numbers make the sums exact, and put some lengths right on the threshold.
    x = np.random.default_rng(0).integers(-4, 5, (channels, 1, height, width))
    down, across = (np.roll(x, -1, axis) - x for axis in (2, 3))
    kept = down**2 + across**2 >= least
    twin = sum(np.roll(kept * g, 1, axis) - kept * g for axis, g in ((2, down), (3, across)))

    stride = whole_vectors(width) + LANES
    out, rows = padded(np.full(x.shape, 7), stride), padded(np.full((2, stride), 7), stride)
    blind.threshold_gradients(out, padded(x, stride), rows, width, float(least))
    np.testing.assert_array_equal(out, padded(twin, stride))


def gradients(channels, height, width):
    """Whole-numbered images, a mask that leaves out the last row and column, and both slopes."""
    rng = np.random.default_rng(0)
    x = rng.integers(-4, 5, (channels, 1, height, width))
    trusted = rng.random(x.shape) < 0.8
    trusted[..., -1, :] = trusted[..., -1] = False
    return x, trusted, *(np.roll(x, -1, axis) - x for axis in (2, 3))


@given(st.integers(1, 3), st.integers(2, 9), st.integers(2, 50), st.sampled_from([1, 9, 25, 999]))
def test_chosen_edges_equals_its_numpy_twin(channels, height, width, least):
    x, trusted, down, across = gradients(channels, height, width)
    down, across = (g * trusted * (down**2 + across**2 >= least) for g in (down, across))
    divergence = np.roll(down, 1, 2) - down + np.roll(across, 1, 3) - across

    stride = whole_vectors(width) + LANES
    out = padded(np.full((3 * channels, 1, height, width), 7), stride)
    blind.chosen_edges(out, padded(x, stride), padded(trusted, stride), float(least))
    np.testing.assert_array_equal(out, padded(np.concatenate([across, down, divergence]), stride))


@given(st.integers(1, 3), st.integers(2, 9), st.integers(2, 50))
def test_count_edges_equals_a_histogram(channels, height, width):
    x, trusted, down, across = gradients(channels, height, width)
    seen = trusted & (np.indices((height, width)).sum(axis=0) % 2 == 0)
    directions = 2 * (down * across > 0) + (np.abs(across) > np.abs(down))
    edges = (np.arange(1000, dtype=np.uint32) << blind.BIN_SHIFT).view(np.float32)
    twin = [
        np.histogram((down**2 + across**2)[seen & (directions == i)], edges)[0] for i in range(4)
    ]

    stride, counts = whole_vectors(width) + LANES, np.zeros((4, blind.BINS), np.int64)
    blind.count_edges(counts, padded(x, stride), padded(trusted, stride))
    np.testing.assert_array_equal(counts[:, :999], twin)


@given(st.integers(1, 3), st.integers(1, 5), st.floats(0, 100))
def test_quadratic_step_equals_its_numpy_twin(channels, vectors, weight):
    rng = np.random.default_rng(0)
    # A vector of real parts is followed by one of imaginary parts.
    spectrum, anchor = rng.normal(size=(2, channels, vectors, 2, LANES))
    metric, laplacian = rng.uniform(0.1, 2, (2, vectors, 1, LANES))
    twin = (metric * anchor + weight * spectrum) / (metric + weight * laplacian)

    moving, fixed = (padded(a.reshape(channels, -1, LANES), LANES) for a in (spectrum, anchor))
    blind.quadratic_step(
        moving, fixed, padded(metric[:, 0], LANES), padded(laplacian[:, 0], LANES), weight
    )
    assert_allclose(moving.reshape(twin.shape), twin, atol=1e-4)


def kernel_fit(side):
    """A and b of ½‖Ak − b‖², where A convolves with an image; and that image's autocorrelation."""
    rng = np.random.default_rng(side)
    image = rng.normal(size=(side + 9, side + 12))
    units = np.eye(side**2).reshape(-1, side, side)
    matrix = np.transpose([signal.fftconvolve(image, unit).ravel() for unit in units])
    gram = signal.correlate(np.pad(image, side - 1), image, "valid")
    return matrix, matrix @ rng.normal(size=side**2), gram


def swept(start, matrix, target, gram, sweeps):
    side = len(start)
    stride, psf = whole_vectors(side), start.astype(np.float32)
    slope = padded((matrix.T @ (matrix @ start.ravel() - target)).reshape(side, side), stride)
    blind.nonnegative_sweeps(psf, slope, padded(gram, side + stride), sweeps)
    return psf.ravel(), slope[:, :side].ravel()


@pytest.mark.parametrize("side", [1, 3, 15, 17])
def test_sweeps_equal_their_numpy_twin_and_keep_the_slope(side):
    matrix, target, gram = kernel_fit(side)
    start = np.random.default_rng(1).normal(size=(side, side)).clip(0)
    twin = start.flatten()
    for _ in range(2):
        for i, column in enumerate(matrix.T):
            twin[i] = max(twin[i] - column @ (matrix @ twin - target) / (column @ column), 0)

    psf, slope = swept(start, matrix, target, gram, 2)
    assert_allclose(psf, twin, atol=1e-4)
    assert_allclose(slope, matrix.T @ (matrix @ twin - target), atol=1e-4 * gram.max())


def test_many_sweeps_solve_nonnegative_least_squares():
    matrix, target, gram = kernel_fit(7)
    best = optimize.nnls(matrix, target)[0]
    assert 0 < np.count_nonzero(best) < best.size
    assert_allclose(swept(np.zeros((7, 7)), matrix, target, gram, 100)[0], best, atol=1e-4)
