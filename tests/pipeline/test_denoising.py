"""A plug-in denoiser after the TV solve."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, ndimage
from skimage.restoration import denoise_tv_chambolle

import imgrecon
from benchmarks.problems import valid_blur
from imgrecon import deblur
from imgrecon.metrics import psnr
from imgrecon.model.problem import Problem
from imgrecon.solvers import plug_and_play
from tests import oracles

PSF = imgrecon.psf.motion(9, 30)


@pytest.fixture(scope="module")
def job(camera):
    return valid_blur(camera[30:150, 70:200], PSF, 0.01)


def smoothing(image, sigma):
    return denoise_tv_chambolle(image, 0.4 * sigma, eps=0, max_num_iter=10)


@pytest.mark.parametrize("boundary", ["unknown", "reflect", "periodic"])
def test_a_fit_is_the_dense_solution(boundary, monkeypatch):
    monkeypatch.setattr(plug_and_play, "_TOLERANCE", 1e-12)
    monkeypatch.setattr(plug_and_play, "_MOST_STEPS", 500)
    rng = np.random.default_rng(0)
    data, psf = rng.random((1, 1, 7, 9)), rng.random((1, 1, 2, 3)) / 3
    data[0, 0, 2, 3] = np.nan
    problem = Problem(data, psf, boundary, complete=False)
    near, seen = rng.random((1, *problem.grid)), ~np.isnan(data.ravel())
    K, tie = oracles.blur_matrix(problem.frame, psf[0], boundary)[seen], plug_and_play.TIE / 4
    x = linalg.solve(
        K.T @ K + tie * np.eye(near.size), K.T @ data.ravel()[seen] + tie * near.ravel()
    )
    fitted = plug_and_play.Refinement(problem, near, 1e-3).fitted(2)
    assert_allclose(fitted, problem.framed(x.reshape(near.shape)), atol=1e-8)


def test_a_denoiser_that_knows_the_truth_gains_much(job):
    truth, b = job
    helped = deblur(b, PSF, denoiser=lambda image, sigma: (image + truth) / 2)
    assert psnr(truth, helped) > psnr(truth, deblur(b, PSF)) + 5


@pytest.mark.parametrize("channel_axis", [None, 0, -1])
def test_it_gets_the_images_axes_and_units_and_the_noise(job, channel_axis):
    image = np.rint(255 * job[1]).clip(0, 254).astype("u1")
    if channel_axis is not None:
        image = np.stack([image, image[::-1, ::-1], 254 - image], channel_axis)
    calls = []
    deblur(image, PSF, channel_axis=channel_axis, denoiser=lambda *a: calls.append(a) or a[0])
    assert {(seen.shape, seen.dtype.kind) for seen, _ in calls} == {(image.shape, "f")}
    assert calls[0][0].mean() == pytest.approx(image.mean(), rel=0.02)
    assert_allclose([sigma for _, sigma in calls], 2.55 * plug_and_play.LEVELS, rtol=0.1)


def test_smoothed_noise_counts_with_its_level_at_low_frequencies(camera):
    clean = valid_blur(camera[30:150, 70:200], PSF, 0)[1]
    noise = ndimage.gaussian_filter(np.random.default_rng(0).normal(0, 0.02, clean.shape), 1)
    told = []
    deblur(clean + noise, PSF, weight=1e-3, denoiser=lambda x, sigma: told.append(sigma) or x)
    assert 1.5 * noise.std() < told[0] / plug_and_play.LEVELS[0] < 0.02


def test_frames_are_denoised_one_by_one(job):
    shapes = set()
    deblur(np.stack([job[1]] * 2), PSF, denoiser=lambda x, sigma: shapes.add(x.shape) or x)
    assert shapes == {job[1].shape}


def test_tiles_and_dask_agree_with_the_whole(job):
    pytest.importorskip("dask.array")
    truth, b = job
    whole, tiled = (deblur(b, PSF, denoiser=smoothing, tile=tile) for tile in (0, 64))
    assert psnr(truth, whole) > psnr(truth, b) + 4
    assert psnr(whole, tiled) > 50
    assert_array_equal(imgrecon.dask.deblur(b, PSF, denoiser=smoothing, tile=64).compute(), tiled)


@pytest.mark.parametrize(
    ("denoiser", "cause"),
    [
        (lambda x, sigma: x[1:], r"returned shape \(\d+, \d+\) for an image"),
        (lambda x, sigma: x * np.nan, "NaN"),
        (lambda x, sigma: None, "returned NoneType"),
        (lambda x, sigma: (x, sigma), "returned a tuple"),
        (lambda x, sigma: x + 1j, "complex"),
        ("bm3d", "must be a function"),
    ],
)
def test_a_faulty_denoiser_is_named(job, denoiser, cause):
    with pytest.raises((ValueError, TypeError), match=f"denoiser .*{cause}|denoiser {cause}"):
        deblur(job[1], PSF, weight=1e-3, denoiser=denoiser)


@pytest.mark.parametrize("factor", [255, 1 / 255])
def test_a_slip_of_units_gets_a_notice(job, factor):
    with pytest.warns(imgrecon.Notice, match="in the units that it was given"):
        imgrecon.deblur(job[1], PSF, weight=1e-3, denoiser=lambda x, sigma: factor * x)
