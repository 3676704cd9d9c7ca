from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pylops
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage, sparse
from scipy.sparse.linalg import aslinearoperator
from skimage import data

from imgrecon import Notice, reconstruct
from imgrecon.metrics import isnr
from imgrecon.splitting import Linear

pytestmark = pytest.mark.filterwarnings("error::imgrecon.Notice", "error::RuntimeWarning")

TRUTH = data.camera()[100:228:8, 180:292:8] / 255
SHAPE, SIZE = TRUTH.shape, TRUTH.size
SEEN = np.flatnonzero(np.random.default_rng(0).random(SIZE) < 0.4)
MASK = np.eye(SIZE)[SEEN]
SAMPLES = MASK @ TRUTH.ravel()


def total_variation(x, shape):
    differences = []
    for axis, n in enumerate(shape):
        along = np.vstack([np.diff(np.eye(n), axis=0), np.zeros(n)])
        before, after = (sparse.eye(int(np.prod(s))) for s in (shape[:axis], shape[axis + 1 :]))
        differences.append(sparse.kron(sparse.kron(before, along), after) @ x)
    return cp.sum(cp.norm(cp.vstack(differences), axis=0))


def test_inpainting_finds_the_least_tv_among_exact_fits():
    x = cp.Variable(SIZE)
    least = cp.Problem(cp.Minimize(total_variation(x, SHAPE)), [MASK @ x == SAMPLES]).solve()
    result = reconstruct(MASK, SAMPLES, SHAPE, weight=0)
    assert result.status == "converged"
    assert total_variation(result.image.ravel(), SHAPE).value == pytest.approx(least, rel=1e-3)
    assert_allclose(MASK @ result.image.ravel(), SAMPLES, atol=1e-3)


def test_contradictory_data_give_the_least_tv_among_best_fits():
    twice = reconstruct(np.vstack([MASK, MASK]), np.r_[SAMPLES - 0.1, SAMPLES + 0.1], SHAPE)
    assert twice.status == "converged"
    assert_allclose(twice.image, reconstruct(MASK, SAMPLES, SHAPE).image, atol=5e-3)


@pytest.mark.parametrize("shape", [(30,), (6, 7), (1, 9), (3, 4, 5)])
@pytest.mark.parametrize("bounds", [None, (0.2, 0.7), (2, None)])
@pytest.mark.parametrize("unit", [0, 1j])
def test_a_given_weight_agrees_with_cvxpy(shape, bounds, unit):
    random, size = np.random.default_rng(1), np.prod(shape)
    K = random.normal(size=(size // 2, size)) + unit * random.normal(size=(size // 2, size))
    b, x = K @ random.random(size), cp.Variable(size)
    fit = cp.sum_squares(np.vstack([K.real, K.imag]) @ x - np.r_[b.real, b.imag])
    box = [] if bounds is None else [x >= bounds[0], x <= (bounds[1] or 1e3)]
    cp.Problem(cp.Minimize(fit / 2 + 0.5 * total_variation(x, shape)), box).solve(cp.CLARABEL)
    result = reconstruct(K, b, shape, weight=0.5, bounds=bounds, tol=1e-6, precision="double")
    assert result.status == "converged"
    assert_allclose(result.image.ravel(), x.value, atol=5e-4)


@pytest.mark.parametrize(
    "operator",
    [
        sparse.csr_matrix(MASK),
        aslinearoperator(MASK),
        pylops.Restriction(SIZE, SEEN),
        SimpleNamespace(matvec=MASK.dot, rmatvec=MASK.T.dot),
        MASK.astype(bool),
    ],
)
def test_every_kind_of_operator_gives_the_same(operator):
    expected = reconstruct(MASK, SAMPLES, SHAPE).image
    assert_allclose(reconstruct(operator, SAMPLES, SHAPE).image, expected, atol=1e-4)


def test_a_complex_pylops_operator():
    fourier = pylops.signalprocessing.FFT2D(SHAPE)
    assert_allclose(reconstruct(fourier, fourier @ TRUTH, SHAPE).image, TRUTH, atol=1e-3)


@pytest.mark.parametrize(
    ("gain", "scale", "offset"), [(1e-12, 1, 0), (1e9, 1e4, 0), (1, 1e-6, 0), (1, 1, 1000)]
)
def test_units_do_not_matter(gain, scale, offset):
    expected = reconstruct(MASK, SAMPLES, SHAPE, weight=0.01).image
    b = gain * (scale * SAMPLES + offset)
    result = reconstruct(gain * MASK, b, SHAPE, weight=0.01 * gain**2 * scale)
    assert_allclose((result.image - offset) / scale, expected, atol=1e-3)


@pytest.mark.parametrize("level", [0, 0.3])
def test_constant_data_give_a_constant(level):
    result = reconstruct(MASK, np.full(len(MASK), level), SHAPE)
    assert result.status == "converged"
    assert_allclose(result.image, level, atol=1e-6)


def test_an_operator_that_is_blind_to_the_mean():
    K = pylops.Gradient(SHAPE, kind="forward")
    image = reconstruct(K, K @ TRUTH, SHAPE).image
    assert_allclose(image - image.mean(), TRUTH - TRUTH.mean(), atol=1e-3)


def test_a_heavy_blur_takes_few_steps_and_tracks_its_isnr():
    def blur(x):
        return ndimage.gaussian_filter(x, 2)

    truth = data.camera()[::4, ::4] / 255
    b = blur(truth) + np.random.default_rng(0).normal(0, 1e-3, truth.shape)
    result = reconstruct(Linear(blur, blur), b, b.shape, weight=2e-5, truth=truth)
    assert result.status == "converged"
    assert len(result.history["isnr"]) == result.iterations <= 200
    assert result.history["isnr"][-1] == pytest.approx(isnr(truth, b, result.image))
    assert result.history["isnr"][-1] > 2


def test_a_callback_sees_the_image_and_can_stop():
    seen = []
    result = reconstruct(
        MASK, SAMPLES, SHAPE, callback=lambda s: seen.append(s.image) or s.iteration == 3
    )
    assert (result.status, result.iterations) == ("stopped", 3)
    assert_allclose(seen[-1], result.image)


def test_a_wrong_adjoint_gets_a_warning():
    with pytest.warns(Notice, match="adjoint"):
        reconstruct(Linear(lambda x: x, lambda y: 2 * y), TRUTH, SHAPE, max_iter=1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"weight": -1}, "weight"),
        ({"weight": "auto"}, "weight"),
        ({"shape": (5, 5)}, "takes 224 values"),
        ({"shape": (2, 2, 2, 28)}, "one to three"),
        ({"data": SAMPLES[1:]}, "data has"),
        ({"data": SAMPLES * np.nan}, "NaN"),
        ({"data": SAMPLES * 1j}, "complex"),
        ({"data": np.ma.masked_greater(SAMPLES, 0.5)}, "masked"),
        ({"operator": Linear(np.copy, np.copy), "data": TRUTH.T}, "gives shape"),
        ({"operator": 0 * MASK}, "only zeros"),
        ({"operator": np.sin}, "adjoint"),
        ({"bounds": (1, 0)}, "low ≤ high"),
        ({"truth": TRUTH.T}, "truth"),
        ({"precision": "half"}, "precision"),
    ],
)
def test_bad_input_is_refused(change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        reconstruct(**{"operator": MASK, "data": SAMPLES, "shape": SHAPE, **change})
