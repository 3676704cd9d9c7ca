"""The automatic weight, on pictures that it was not fitted on."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage
from skimage import color, data

import imgrecon
from benchmarks import levin
from benchmarks.problems import as_jpeg, valid_blur
from imgrecon import deblur
from imgrecon.metrics import correlation, isnr
from imgrecon.pipeline import plan

PICTURES = {
    "coffee": lambda: color.rgb2gray(data.coffee())[60:260, 200:400],
    "gravel": lambda: data.gravel()[:200, :200] / 255,
    "text": lambda: data.text()[:, :230] / 255,
}


def loss(truth, b, psf, **settings):
    """The automatic weight's ISNR, and how far it is from the best."""
    found = deblur(b, psf, **settings)
    others = [
        deblur(b, psf, weight=f * found.weight, **settings) for f in (0.25, 0.5, 0.7, 1.4, 2, 4)
    ]
    gain = isnr(truth, b, found)
    return gain, max(isnr(truth, b, other) for other in others) - gain


@pytest.mark.parametrize(("quality", "allowed"), [(None, 0.5), (95, 0.8), (75, 0.8)])
@pytest.mark.parametrize(
    ("picture", "psf", "noise"),
    [
        ("coffee", "gaussian:sigma=1", 0.002),
        ("coffee", "motion:length=17,angle=60", 0.03),
        ("gravel", "disk:radius=4", 0.003),
        ("text", "gaussian:sigma=2", 0.01),
    ],
)
def test_little_is_lost_against_the_best_weight(picture, psf, noise, quality, allowed):
    truth, b = valid_blur(PICTURES[picture](), imgrecon.psf.load(psf), noise)
    gain, lost = loss(truth, as_jpeg(b, quality) if quality else b, psf)
    assert gain > 0
    assert lost < allowed


def test_crops_stand_for_a_large_colour_picture(monkeypatch):
    truth = data.rocket()[:, :600] / 255
    b = imgrecon.blur(truth, "disk:radius=3", noise_level=0.01, seed=0)
    from_crops = deblur(b, "disk:radius=3", max_iter=1).weight
    monkeypatch.setattr(plan, "crop_shape", lambda space, setup: space)
    from_whole = deblur(b, "disk:radius=3", max_iter=1).weight
    assert from_crops != from_whole
    assert from_crops == pytest.approx(from_whole, rel=0.3)


def test_a_small_object_in_a_large_blank_is_found(camera):
    truth = np.zeros((900, 900))
    truth[600:700, 130:230] = camera[30:130, 80:180]
    b = imgrecon.blur(truth, "disk:radius=3", noise_level=0.002, seed=0)
    assert isnr(truth, b, deblur(b, "disk:radius=3", max_iter=30)) > 6


@pytest.mark.parametrize("gain", [None, 3.0])
@pytest.mark.parametrize("photons", [30, 1000])
def test_photon_noise(photons, gain):
    truth = 3 * photons * PICTURES["coffee"]()
    psf = imgrecon.psf.gaussian(1.5)
    b = 3.0 * np.random.default_rng(0).poisson((ndimage.convolve(truth, psf) + 12) / 3)
    improvement, lost = loss(truth, b, psf, noise="poisson", background=12, gain=gain)
    assert improvement > 2
    assert lost < 0.5


@pytest.mark.parametrize("gain", [None, 1.0])
@pytest.mark.parametrize("photons", [4, 20, 1000])
def test_photons_on_a_black_ground(photons, gain):
    truth = photons * np.pad(PICTURES["coffee"]()[40:140, 40:140], 30)
    psf = imgrecon.psf.gaussian(1.5)
    b = np.random.default_rng(0).poisson(ndimage.convolve(truth, psf)).astype(np.float32)
    improvement, lost = loss(truth, b, psf, noise="poisson", gain=gain)
    assert improvement > 2
    assert lost < 1


def test_a_psf_that_does_not_quite_fit_invents_no_negative_light():
    truth = np.full((96, 96), 0.01)
    truth[30:34, 30:34] = truth[60:63, 50:70] = 1
    b = imgrecon.blur(truth, "gaussian:sigma=2", noise_level=1e-5, seed=0)
    restored = deblur(b, "gaussian:sigma=2.6").image
    assert restored.min() > -0.4 * restored.max()


def test_the_reported_weight_repeats_the_result_and_strength_scales_it(scene):
    _, psf, b = scene
    found = deblur(b, psf)
    assert_array_equal(deblur(b, psf, weight=found.weight), found)
    assert deblur(b, psf, strength=2).weight == 2 * found.weight


@pytest.mark.parametrize("factor", [1e-6, 1e4])
@pytest.mark.parametrize("settings", [{}, {"prior": "tv2"}, {"noise": "poisson"}], ids=str)
def test_a_scaled_input_gives_the_scaled_result(scene, settings, factor):
    b = (as_jpeg(scene[2], 80) / 255).astype(np.float32)
    wanted = deblur(b, scene[1], **settings).image
    scaled = deblur(b * np.float32(factor), scene[1], **settings).image
    assert_allclose(scaled / factor, wanted, atol=1e-3 * np.ptp(wanted))


def test_a_fine_jpeg_under_a_mild_blur(camera):
    psf = imgrecon.psf.gaussian(0.9)
    truth, b = valid_blur(camera, psf, 0.001)
    found, lost = loss(truth, as_jpeg(b, 95), psf)
    assert (found > 3, lost < 0.3) == (True, True)


@pytest.mark.parametrize(
    ("settings", "least"),
    [({"weight": 3e-4}, 33.9), ({}, 34.05), ({"prior": "tv2"}, 34.05)],
    ids=str,
)
def test_really_captured_photos(public_data, settings, least):
    scores = [
        levin.score(deblur(capture.blurred, capture.psf, **settings).image, capture.sharp, 0.75)
        for capture in levin.load(public_data)
    ]
    assert np.mean(scores) >= least


def test_a_simulated_microscope_stack(public_data):
    folder = public_data / "microscopy" / "bars"
    b, psf, truth = (
        imgrecon.io.read(folder / f"{n}.tif").image for n in ("data", "kernel", "actual")
    )
    assert correlation(truth, deblur(b, psf, boundary="periodic", noise="poisson")) >= 0.70
    assert correlation(truth, deblur(b, psf)) >= 0.70
    assert deblur(b, psf, noise="gaussian", max_iter=5).image.min() >= 0
