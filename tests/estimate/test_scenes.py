"""Scenes and sensors beside ordinary photos, with nothing given but the blur."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage, signal
from skimage import color, data

import imgrecon
from imgrecon import Notice, deblur, fitted
from imgrecon.estimate.choice import Part
from imgrecon.metrics import correlation, isnr
from training.simulator import Photos, Simulator

pytestmark = pytest.mark.filterwarnings("ignore::imgrecon.Notice")
SOFT = "gaussian:sigma=1.6"


@pytest.fixture(scope="module")
def photo():
    return color.rgb2gray(data.stereo_motorcycle()[0])[180:340, 300:460]


def blurred(scene, psf=SOFT):
    return imgrecon.blur(np.asarray(scene, float), psf).round(9)


def noisy(scene, level, psf=SOFT, seed=0):
    return blurred(scene, psf) + np.random.default_rng(seed).normal(0, level, scene.shape)


def counted(scene, psf=SOFT, seed=0):
    return np.random.default_rng(seed).poisson(blurred(scene, psf)).astype("u2")


def said(*arguments, **keywords):
    with warnings.catch_warnings(record=True) as notices:
        warnings.simplefilter("always")
        result = deblur(*arguments, **keywords)
    return result, " ".join(str(notice.message) for notice in notices)


@pytest.mark.parametrize(("photons", "psf"), [(12, SOFT), (40, "disk:radius=4"), (500, SOFT)])
def test_counts_on_black_gain_alike_for_each_draw_and_keep_their_light(photons, psf):
    y, x = np.indices((128, 128)) - 60
    truth, gains = photons * (np.hypot(y, 1.3 * x) < 28.0), []
    for seed in range(4):
        given = counted(truth, psf, seed)
        image = deblur(given, psf, dtype="f4").image
        assert image.sum() == pytest.approx(given.sum(), rel=0.03)
        gains.append(isnr(1.0 * truth, 1.0 * given, image))
    assert min(gains) > 5
    assert np.ptp(gains) < 3


def test_under_one_photon_the_light_is_kept_and_rounding_is_told(photo):
    given = counted(0.7 * photo).astype("u1")
    image = deblur(given, SOFT, dtype="f4").image
    assert image.sum() == pytest.approx(given.sum(), rel=0.03)
    assert isnr(0.7 * photo, 1.0 * given, image) > 10
    assert "rounding to uint8 spoils it; give dtype='float32'" in said(given, SOFT)[1]


def test_bright_points_on_black_become_points():
    truth, rng = np.zeros((128, 128)), np.random.default_rng(3)
    truth[tuple(rng.integers(10, 118, (2, 15)))] = rng.uniform(5e3, 4e4, 15)
    given = counted(truth, "disk:radius=3")
    assert isnr(truth, 1.0 * given, 1.0 * deblur(given, "disk:radius=3").image) > 25


def lettering():
    page = Image.new("L", (220, 220), 225)
    for line in range(9):
        words = f"Jackdaws love my {37 * line} big sphinxes"
        ImageDraw.Draw(page).text((2, 2 + 24 * line), words, 30, ImageFont.load_default(18))
    return np.asarray(page, float)


def matrix_code():
    return 30 + 190.0 * np.random.default_rng(0).integers(0, 2, (40, 40)).repeat(5, 0).repeat(5, 1)


@pytest.mark.parametrize("psf", ["disk:radius=6", "motion:length=19,angle=10"])
@pytest.mark.parametrize("scene", [lettering, matrix_code])
def test_print_under_a_wide_exact_psf_is_restored_and_the_psf_not_blamed(request, scene, psf):
    given = noisy(truth := scene(), 1.0, psf).round().astype("u1")
    result, notices = said(given, psf)
    best = max(
        isnr(truth, given, deblur(given, psf, weight=w)) for w in np.geomspace(1e-5, 1e-3, 7)
    )
    assert not notices
    assert isnr(truth, given, result) > best - 2
    if scene is lettering and psf.startswith("motion"):
        request.applymarker(pytest.mark.xfail(reason="known miss: 1.4 dB under the best weight"))
    assert isnr(truth, given, result) > best - 1


@pytest.mark.parametrize("light", [3e3, 2e5])
def test_one_bright_lamp_leaves_the_rest_as_good(photo, light):
    truth, far = 150 * photo + 20, np.s_[:, 70:]
    lit = truth.copy()
    lit[100:104, 20:24] = light
    plain, beside = (
        isnr(truth[far], given[far], deblur(given, SOFT).image[far])
        for given in (noisy(truth, 2), noisy(lit, 2))
    )
    assert beside > plain - 0.4


@pytest.mark.parametrize("axis", [0, -1], ids=["frame", "channel"])
@pytest.mark.parametrize(("offset", "noise"), [(40000, 4), (0, 0)])
def test_an_offset_or_no_noise_in_the_other_plane_does_no_harm(photo, axis, offset, noise):
    truth = 400 * photo + 50
    given = noisy(truth, 4)
    both = np.stack([given, noisy(truth, noise, seed=1) + offset], axis).astype("f4")
    beside = deblur(both, SOFT).image.take(0, axis)
    assert isnr(truth, given, beside) > isnr(truth, given, deblur(given, SOFT)) - 0.3


@pytest.mark.parametrize("boundary", ["unknown", "reflect"])
def test_an_offset_in_another_channel_does_not_end_a_solve_early(photo, boundary):
    given = np.dstack([noisy(400 * photo, 2, seed=seed) for seed in range(2)])
    level, apart = (
        deblur(given + np.array([0, offset]), SOFT, weight=0.1, boundary=boundary)
        for offset in (0, 30000)
    )
    assert (apart.status, apart.iterations) == ("converged", pytest.approx(level.iterations, abs=4))
    assert np.std(apart.image[..., 0] - level.image[..., 0]) < 0.5


@pytest.mark.parametrize("dtype", ["u1", "u2"])
def test_a_scene_far_brighter_than_its_type_is_solved_freely_and_clipped_with_a_notice(dtype):
    rng, top = np.random.default_rng(1), np.iinfo(dtype).max
    field = ndimage.gaussian_filter(rng.normal(size=(55, 55)), 2.5)
    diffuser, truth = np.exp(-np.square(field / field.std() / 0.12)), np.zeros((100, 100))
    truth[38:62, 40:47] = truth[47:53, 47:64] = 1
    light = signal.fftconvolve(truth, diffuser, "same")
    given = (top * (0.7 * light / light.max() + rng.normal(0, 0.002, light.shape))).clip(0)
    result, notices = said(given := given.round().astype(dtype), diffuser)
    assert correlation(truth, result) > 0.9
    assert "cannot hold them" in notices
    assert_array_equal(deblur(given, diffuser, **result.keywords), result)


@pytest.mark.parametrize("where", [np.s_[70, 40], np.s_[20:45, 90:130], np.s_[:, :30]], ids=str)
@pytest.mark.parametrize("fill", [1e30, -1e30, -9999, np.finfo("f4").max])
def test_fill_values_are_left_out(photo, fill, where):
    given = noisy(photo, 0.005).astype("f4")
    seen = np.ones(given.shape, bool)
    seen[where] = False
    wanted = deblur(given, SOFT, mask=seen).image
    given[where] = fill
    result, notices = said(given, SOFT)
    assert "left out" in notices
    assert_allclose(result.image, wanted, atol=0.02)
    assert_array_equal(deblur(given, SOFT, **result.keywords), result)


def test_a_fill_that_covers_whole_blocks_and_tiles_is_left_out(photo):
    given = noisy(np.tile(photo, (2, 12)), 0.005).astype("f4")
    given[:, 700:] = 1e30
    image = deblur(given, SOFT, tile=320, max_iter=20).image
    alone = deblur(given[:160, :160], SOFT).image
    assert isnr(*(a[20:140, 20:140] for a in (photo, alone, image))) > -0.5


@pytest.mark.parametrize("keywords", [{}, {"weight": 1e-3, "history": True}, {"tile": 96}], ids=str)
def test_a_frame_with_nothing_in_it_stays_as_it_was(photo, keywords):
    given = noisy(photo, 0.005)
    result, notices = said(np.stack([np.full_like(given, np.nan), given]), SOFT, **keywords)
    assert np.isnan(result.image[0]).all()
    assert_allclose(result.image[1], deblur(given, SOFT, **keywords).image, atol=1e-6)
    assert "1 of 2 frames have no finite" in notices


@pytest.mark.parametrize(
    "looks", [1, pytest.param(4, marks=pytest.mark.xfail(reason="known miss: 0.25 dB worse"))]
)
def test_speckle_gets_no_worse(photo, looks):
    speckle = np.random.default_rng(0).gamma(looks, 1 / looks, photo.shape)
    given = noisy(photo * speckle, 0.005)
    assert isnr(photo, given, deblur(given, SOFT)) > 0


def test_an_exact_psf_is_hardly_ever_blamed():
    kinds = ["grey", "exact_psf", "jpeg", "camera_jpeg", "undamaged"]
    cases = map(Simulator(Photos.held_out(None), kinds, side=96), range(3_000_000, 3_000_060))
    assert sum("PSF" in said(case.image, case.psf, max_iter=1)[1] for case in cases) <= 1


def test_a_volume_with_a_wrong_psf_gets_remedies_for_volumes(monkeypatch):
    blames_all = {"most_doubt": -np.inf, "most_misfit": -np.inf}
    monkeypatch.setattr(fitted, "load", lambda name, load=fitted.load: load(name) | blames_all)
    z, y, x = np.indices((20, 44, 44))
    truth = 20 + 3000.0 * sum(
        np.hypot(np.hypot(y - a, x - b), z - 10) < 5 for a, b in [(14, 13), (29, 30)]
    )
    with pytest.warns(Notice, match="PSF does not seem to fit.*voxel size") as notices:
        deblur(noisy(truth, 3, "gaussian:sigma=1.2x1x1"), "gaussian:sigma=2x1.7x1.7", max_iter=1)
    assert not any("auto" in str(notice.message) for notice in notices)


def test_a_larger_gain_means_more_noise_and_so_more_weight(photo):
    given = counted(500 * photo)
    low, high = (deblur(given, SOFT, noise="poisson", gain=g, max_iter=1).weight for g in (1, 4))
    assert 2 < high / low < 4


def test_shading_that_bleaches_repeats_from_its_keywords(monkeypatch):
    merit = Part.merit
    monkeypatch.setattr(Part, "merit", lambda part, own: merit(part, own) + 100 * own.smooth)
    rng = np.random.default_rng(0)
    shading = 1 + 5 * ndimage.gaussian_filter(rng.normal(size=(64, 64)), 6)
    frames = rng.poisson(np.geomspace(5000, 100, 3)[:, None, None] * shading).astype(np.float32)
    result = deblur(frames, "gaussian:sigma=1.5")
    assert (result.keywords["prior"], result.keywords["balance"]) == ("tv2", True)
    assert_array_equal(deblur(frames, "gaussian:sigma=1.5", **result.keywords), result)
