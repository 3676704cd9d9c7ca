"""What spares a solve work: the fitted stop, constraints that do not bind, and reused memory."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from skimage import data

import imgrecon
from benchmarks.problems import valid_blur
from imgrecon import deblur
from imgrecon.metrics import isnr
from imgrecon.model.priors import PRIORS
from imgrecon.solvers import fbf
from imgrecon.transforms.memory import recycled_zeros, recycling

PSF = imgrecon.psf.gaussian(1.5)
SETTLED = {"tol": 0, "max_iter": 400}


@pytest.fixture
def begun(monkeypatch):
    """The problems on which iterations began."""
    problems, begin = [], fbf.begin

    def noted(problem, *more, **keywords):
        problems.append(problem)
        return begin(problem, *more, **keywords)

    monkeypatch.setattr(fbf, "begin", noted)
    return problems


@pytest.mark.parametrize("boundary", ["unknown", "periodic", "reflect"])
def test_the_fitted_stop_is_sooner_than_the_default_tol_and_as_good(camera, boundary):
    steps = []
    for psf, noise in [("disk:radius=4", 0.003), ("gaussian:sigma=2", 0.01), ("box:size=5", 0.02)]:
        b = imgrecon.blur(camera, psf, boundary=boundary, noise_level=noise, seed=0)
        own = deblur(b, psf, boundary=boundary)
        by_tol, settled = (
            deblur(b, psf, **own.keywords, **end) for end in ({"tol": 1e-3}, SETTLED)
        )
        assert isnr(camera, b, own) == pytest.approx(isnr(camera, b, settled), abs=0.05)
        steps.append(own.iterations / by_tol.iterations)
    assert max(steps) <= 1
    assert np.mean(steps) < 0.85


def test_a_given_tol_alone_ends_a_solve(scene):
    _, psf, b = scene
    residuals = []
    deblur(b, psf, weight=1e-3, tol=2e-4, callback=lambda step: residuals.append(step.residual))
    assert min(residuals[5:-1]) >= 2e-4 > residuals[-1]


@pytest.mark.parametrize(("bounds", "kept"), [((-1, 2), False), ((0.2, 0.7), True)])
def test_bounds_cost_only_where_they_bind(camera, begun, bounds, kept):
    truth, b = valid_blur(camera[40:170, 60:190], PSF, 0.005)
    own = deblur(b, PSF, weight=3e-4, bounds=bounds)
    assert begun[-1].box.binds == kept
    assert bounds[0] <= own.image.min() <= own.image.max() <= bounds[1]
    assert abs(isnr(truth, deblur(b, PSF, **own.keywords, **SETTLED).image, own.image)) < 0.05


@pytest.mark.parametrize(("lamp", "kept"), [(1.0, False), (8.0, True)])
def test_clipping_costs_only_where_it_pulls(begun, lamp, kept):
    scene = data.camera()[100:260, 150:310] / 300
    scene[70:82, 70:82] = lamp
    truth, b = valid_blur(scene, PSF, 0.003)
    b, shown = b.clip(max=1.0), truth.clip(max=1.0)
    own = deblur(b, PSF, weight=2e-4, white=1.0)
    assert (b == 1).any()
    assert (begun[-1].clipped < np.inf) == kept
    settled = deblur(b, PSF, **own.keywords, **SETTLED)
    assert abs(isnr(shown, settled.image.clip(max=1), own.image.clip(max=1))) < (
        0.2 if kept else 0.05
    )


@pytest.mark.parametrize("seed", range(3))
def test_a_stray_white_pixel_leaves_the_top_bound_in_force(seed):
    rng = np.random.default_rng(seed)
    bars = np.repeat(np.arange(32) % 2, rng.integers(2, 5, 32))[:64]
    truth, b = valid_blur(np.tile(60.0 + 195 * bars, (64, 1)), PSF, 1.0)
    b = b.round().clip(0, 254).astype(np.uint8)
    b.flat[b.argmax()] = 255
    own, settled = (deblur(b, PSF, weight=3e-4, **end) for end in ({}, SETTLED))
    # Bars on a bound settle slowly. Without the bound, they end 2 dB lower.
    assert isnr(truth, b, own) == pytest.approx(isnr(truth, b, settled), abs=0.6)


def test_a_prior_is_the_same_in_another_process():
    assert [pickle.loads(pickle.dumps(each)) for each in PRIORS.values()] == [*PRIORS.values()]
    assert PRIORS["tv"] != PRIORS["tv2"]


def test_recycled_memory_is_the_same_and_comes_back_empty():
    spares, single = [], np.dtype(np.float32)
    with recycling(spares):
        first = recycled_zeros(100, single)
        first += 1
        assert not np.shares_memory(first, recycled_zeros(100, single))
    with recycling(spares):
        second = recycled_zeros(90, single)
    assert (np.shares_memory(first, second), second.any()) == (True, False)


def test_frames_do_not_see_each_other_through_memory_or_set_up(camera):
    frames = np.stack([camera[:90, :90], camera[90:180, :90], camera[:90, :90]])
    restored = deblur(imgrecon.blur(frames, PSF), PSF, weight=1e-3, workers=1).image
    assert_array_equal(restored[0], restored[2])
