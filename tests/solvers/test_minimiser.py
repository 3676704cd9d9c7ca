"""Every model's result against CVXPY."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import imgrecon
from tests import oracles

BOUNDARIES = ["unknown", "reflect", "periodic"]
TIGHT = {"precision": "double", "tol": 1e-8}
pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")


def blocky(shape, size, seed=0):
    """A noisy blur of blocks that span [0, 1], and its PSF."""
    rng = np.random.default_rng(seed)
    truth = np.kron(rng.random([-(-n // 4) for n in shape]), np.ones([4] * len(shape)))
    psf = rng.random(size) + 0.1
    psf /= psf.sum()
    blurred = oracles.convolve(truth[tuple(slice(n) for n in shape)], psf, "reflect")
    return blurred + rng.normal(0, 0.02, shape), psf


def agree(b, psf, weight, boundary, atol=1e-4, **model):
    wanted, _ = oracles.minimise(b, psf, weight, boundary, **model)
    if model.pop("channels", False):
        model["channel_axis"] = 0
    result = imgrecon.deblur(b, psf, weight=weight, boundary=boundary, **model, **TIGHT)
    assert_allclose(result.image, wanted, atol=atol)
    return result.image


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("size", [(3, 5), (4, 2)])
def test_an_asymmetric_psf_with_the_box_active(boundary, size):
    image = agree(*blocky((14, 18), size), 0.005, boundary, bounds=(0.25, 0.7))
    assert np.mean(image < 0.2501) > 0.05 and np.mean(image > 0.6999) > 0.05  # noqa: PT018


@pytest.mark.parametrize("masked", [False, True])
@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_a_symmetric_psf_with_and_without_a_mask(boundary, masked):
    b, _ = blocky((12, 15), (3, 3))
    mask = np.random.default_rng(1).random(b.shape) < 0.7 if masked else None
    agree(b, imgrecon.psf.gaussian(0.8, 3), 0.01, boundary, mask=mask)


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("prior", ["tv", "tv2"])
def test_colour_with_a_psf_for_each_channel(boundary, prior):
    planes, psfs = zip(*(blocky((9, 10), (3, 2), seed) for seed in range(3)), strict=True)
    agree(np.array(planes), np.array(psfs), 0.01, boundary, channels=True, prior=prior)


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("prior", ["tv", "tv2"])
def test_a_volume_with_unequal_spacing(boundary, prior):
    b, psf = blocky((4, 6, 7), (2, 3, 3))
    agree(b, psf, 0.01, boundary, spacing=(0.5, 0.25, 0.2), prior=prior)


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("background", [0.0, 2.0])
def test_photon_counts(boundary, background):
    mean, psf = blocky((12, 13), (3, 4))
    counts = np.random.default_rng(2).poisson(40 * (mean - 0.3).clip(0) + background) * 1.0
    model = {"noise": "poisson", "background": background}
    wanted, _ = oracles.minimise(counts, psf, 0.05, boundary, bounds=(0, None), **model)
    result = imgrecon.deblur(counts, psf, weight=0.05, boundary=boundary, **model, **TIGHT)
    assert_allclose(result.image, wanted, atol=1e-3 * wanted.max())
    assert result.image.min() >= 0


def test_weight_zero_finds_the_least_tv_among_exact_fits():
    b, psf = blocky((12, 12), (2, 2))
    mask = np.random.default_rng(3).random(b.shape) < 0.4
    _, least = oracles.minimise(b, psf, 0, "periodic", mask=mask)
    result = imgrecon.deblur(b, psf, weight=0, boundary="periodic", mask=mask, history=True)
    assert result.weight == 0
    assert result.history["tv"][-1] == pytest.approx(least, rel=0.01)
    assert_allclose(oracles.convolve(result.image, psf, "periodic")[mask], b[mask], atol=1e-3)


@pytest.mark.parametrize(
    "model", [{}, {"prior": "tv2"}, {"noise": "poisson", "bounds": (0, None)}], ids=str
)
@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_the_history_ends_at_the_least_objective(boundary, model):
    b, psf = blocky((10, 11), (3, 3))
    _, least = oracles.minimise(b.clip(0), psf, 0.01, boundary, **model)
    settings = {"weight": 0.01, "boundary": boundary, "precision": "double", "tol": 1e-5}
    result = imgrecon.deblur(b.clip(0), psf, history=True, **settings, **model)
    assert result.history["objective"][-1] == pytest.approx(least, rel=1e-3)


@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_fbf_plain_has_the_same_minimiser(boundary):
    b, psf = blocky((8, 9), (2, 3))
    wanted, _ = oracles.minimise(b, psf, 0.1, boundary, bounds=(0.3, 0.7))
    settings = {"method": "fbf-plain", "schedule": lambda k: (0.0, 10.0), "max_iter": 8000}
    result = imgrecon.deblur(b, psf, boundary=boundary, bounds=(0.3, 0.7), **settings)
    assert_allclose(result.image, wanted, atol=2e-3)
