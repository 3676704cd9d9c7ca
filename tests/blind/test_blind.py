import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage, signal
from skimage import data

import imgrecon
from benchmarks import blind as benchmark
from benchmarks import levin
from benchmarks.blind_cases import photos, resemblance
from benchmarks.problems import valid_blur
from imgrecon import deblur, estimate_psf
from imgrecon.blind.crops import choose_crops
from imgrecon.blind.support import centred
from imgrecon.common.units import to_linear, to_srgb
from imgrecon.metrics import psnr
from imgrecon.pipeline.axes import Layout

pytestmark = pytest.mark.filterwarnings("error")

# A hook, which looks like none of its mirror images or turns.
HOOK = np.zeros((13, 13))
HOOK[1:10, 4] = HOOK[9, 4:12] = HOOK[7:10, 11] = 1
HOOK = ndimage.gaussian_filter(HOOK, 0.5)
HOOK /= HOOK.sum()


def similarity(psf, true=HOOK):
    """The cosine between two kernels at their best whole shift; 0.3 for `HOOK` and a point."""
    return signal.correlate(psf, true).max() / (np.linalg.norm(psf) * np.linalg.norm(true))


def in_colour(scene, psf):
    blurred = signal.fftconvolve(scene, psf[..., None], "valid", axes=(0, 1))
    return np.uint8((blurred + np.random.default_rng(0).normal(0, 1, blurred.shape)).clip(0, 255))


@pytest.fixture(scope="module")
def shaken(camera):
    truth, blurred = valid_blur(camera, HOOK, 0.005)
    blurred.flags.writeable = False
    return truth, blurred


@pytest.fixture(scope="module")
def estimate(shaken):
    return estimate_psf(shaken[1], 21)


def test_the_estimate_is_the_true_kernel_the_right_way_round(estimate):
    assert similarity(estimate) > 0.85
    for wrong in (HOOK[::-1], HOOK[:, ::-1], HOOK[::-1, ::-1]):
        assert similarity(estimate, wrong) < 0.75


def test_the_estimate_is_a_centred_psf(estimate):
    assert estimate.dtype == np.float64
    assert estimate.min() >= 0
    assert estimate.sum() == pytest.approx(1)
    assert all(side % 2 for side in estimate.shape)
    assert_allclose(ndimage.center_of_mass(estimate), np.array(estimate.shape) // 2, atol=0.5)


@pytest.mark.parametrize("kind", ["blind", "disk", "motion", "gaussian"])
def test_size_is_an_upper_limit(camera, kind):
    blurred = valid_blur(camera, imgrecon.psf.disk(7), 0.005)[1]
    warnings.filterwarnings("ignore", "the estimated PSF may explain only")
    assert 1 < max(estimate_psf(blurred, 14, kind=kind, force=True).shape) <= 14


def test_a_generous_size_finds_the_same_kernel(shaken):
    assert similarity(estimate_psf(shaken[1], 41)) > 0.85


def test_centring_gives_way_to_the_size():
    assert_array_equal(centred(np.array([[0, 0, 9.0, 0, 1]]), 5), [[0, 0, 0.9, 0, 0.1]])
    assert_array_equal(centred(np.array([[0, 0, 9.0, 0, 1]]), 3), [[0.9, 0, 0.1]])


def test_a_blind_run_restores_and_carries_its_psf(shaken, estimate):
    truth, blurred = shaken
    result = deblur(blurred, "blind:size=21")
    assert_allclose(result.psf, estimate)
    assert (result.status, result.fitted) == ("converged", {})
    assert levin.score(result.image, truth) > levin.score(blurred, truth) + 6
    assert_allclose(deblur(blurred, result.psf, weight=result.weight), result.image, atol=1e-4)


@pytest.mark.parametrize(("noise", "least", "most"), [(0, 2, np.inf), (0.03, 0.999, 1.001)])
def test_the_weight_allows_for_the_estimates_errors_where_noise_is_low(noise, least, most):
    warnings.filterwarnings("ignore", "the estimated PSF may explain only")
    scene = ndimage.gaussian_filter(data.camera()[50:250, 150:350] / 255, 0.7)
    blurred = valid_blur(scene, HOOK, noise)[1]
    result = deblur(blurred, "blind:size=21", max_iter=1)
    assert least < result.weight / deblur(blurred, np.array(result.psf), max_iter=1).weight < most
    doubled = deblur(1000 * blurred, "blind:size=21", strength=2, max_iter=1)
    assert doubled.weight == pytest.approx(2000 * result.weight, rel=0.1)


@pytest.mark.parametrize("name", ["gravel", "moon", "rocket"])
def test_texture_and_weak_edges_are_not_spoilt(name):
    warnings.filterwarnings("ignore", "the picture looks blurred|the estimated PSF may explain")
    scene = dict(photos(None))[name][100:400, 150:450]
    truth, blurred = valid_blur(scene, HOOK, 0.01)
    assert levin.score(deblur(blurred, "blind").image, truth) > levin.score(blurred, truth) - 0.3


def test_a_given_weight_is_kept(shaken):
    assert deblur(shaken[1], "blind:size=21", weight=2e-3, max_iter=1).weight == 2e-3


def test_runs_repeat_exactly_with_any_workers(shaken, estimate):
    assert_array_equal(estimate_psf(shaken[1], 21, workers=2), estimate)
    one, three = (deblur(shaken[1], "blind:size=21", workers=n) for n in (1, 3))
    assert_array_equal(one.psf, three.psf)
    assert_array_equal(one.image, three.image)


@pytest.mark.parametrize(("scale", "offset"), [(1e-30, 0), (1e30, 0), (255, -4000)])
def test_units_do_not_matter(shaken, estimate, scale, offset):
    assert similarity(estimate_psf(scale * shaken[1] + offset, 21), estimate) > 0.98


@pytest.mark.parametrize(
    ("kind", "true"),
    [
        ("disk", {"radius": 3.0}),
        ("disk", {"radius": 8.5}),
        ("motion", {"length": 9.0, "angle": 90.0}),
        ("motion", {"length": 17.0, "angle": 30.0}),
        ("motion", {"length": 27.0, "angle": 140.0}),
        ("gaussian", {"sigma": 2.0}),
        ("gaussian", {"sigma": 3.0}),
    ],
)
def test_a_family_reports_its_numbers(kind, true):
    model = getattr(imgrecon.psf, kind)
    blurred = valid_blur(data.astronaut().mean(axis=2)[:350, :350] / 255, model(**true), 0.01)[1]
    result = deblur(blurred, f"{kind}:auto", weight=1e-3, max_iter=1)
    assert result.fitted == {
        key: pytest.approx(value, abs=3 if key == "angle" else value / 10)
        for key, value in true.items()
    }
    assert_allclose(result.psf, model(**result.fitted))


@pytest.mark.parametrize("true", [{"radius": 6}, {"length": 19, "angle": 60}])
def test_blind_takes_a_disk_or_a_line_where_that_fits_better(true):
    model = imgrecon.psf.disk if "radius" in true else imgrecon.psf.motion
    blurred = valid_blur(data.gravel()[:280, :280] / 255, model(**true), 0.01)[1]
    result = deblur(blurred, "blind", weight=1e-3, max_iter=1)
    assert result.fitted == pytest.approx(true, rel=0.05)
    assert_allclose(result.psf, model(**result.fitted))


@pytest.mark.parametrize("kind", ["blind", "disk", "motion", "gaussian"])
@pytest.mark.parametrize("size", [3, 99])
def test_the_least_picture_takes_any_size(shaken, kind, size):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", imgrecon.Notice)
        psf = estimate_psf(shaken[1][50:82, 100:132], size, kind=kind)
    assert max(psf.shape) <= min(size, 16)
    assert psf.sum() == pytest.approx(1)


def test_colour_shares_one_psf_wherever_its_axis_is():
    blurred = in_colour(data.astronaut()[20:280, 100:360], HOOK)
    result = deblur(blurred, "blind:size=21", weight=1e-3, max_iter=1)
    assert (result.image.shape, result.image.dtype) == (blurred.shape, np.uint8)
    assert similarity(result.psf) > 0.8
    assert_allclose(estimate_psf(np.moveaxis(blurred, 2, 0), 21, channel_axis=0), result.psf)


def test_frames_share_one_psf(shaken):
    quarters = shaken[1].reshape(2, 122, 2, 122).swapaxes(1, 2)
    assert similarity(estimate_psf(quarters, 21)) > 0.8


def test_linear_estimates_in_light(shaken):
    stored = to_srgb(shaken[1].clip(0, 0.99))
    expected = estimate_psf(to_linear(stored), 21)
    assert similarity(estimate_psf(stored, 21, linear=True), expected) > 0.999


def test_a_large_photo_is_estimated_on_the_crops_with_edges():
    photo = np.random.default_rng(0).normal(0.5, 0.005, (2000, 3000)).astype(np.float32)
    scene = np.pad(data.camera() / 255, 20, constant_values=0.5)
    photo[1300:1840, 300:840] = valid_blur(scene, HOOK, 0.005)[1]
    crops = choose_crops(photo, None, Layout.infer(photo.shape, 2, None), 21, False)
    assert crops.values.shape == (4, 256, 256)
    assert (crops.values.std(axis=(1, 2)) > 5 * crops.noise).all()
    assert similarity(estimate_psf(photo, 21)) > 0.85


def test_hidden_pixels_are_ignored_however_they_are_marked(shaken):
    hidden = np.random.default_rng(0).random(shaken[1].shape) < 0.02
    hidden[100:130, 60:150] = True
    spoilt = np.where(hidden, 50, shaken[1])
    psf = estimate_psf(spoilt, 21, mask=~hidden)
    assert similarity(psf) > 0.8
    assert_array_equal(estimate_psf(np.where(hidden, np.nan, spoilt), 21), psf)
    assert_array_equal(estimate_psf(np.ma.array(spoilt, mask=hidden), 21), psf)
    assert_allclose(deblur(spoilt, "blind:size=21", mask=~hidden, weight=1e-3, max_iter=1).psf, psf)


@pytest.mark.parametrize("text", benchmark.KINDS)
@pytest.mark.parametrize("name", ["camera", "chelsea", "gravel"])
def test_a_sharp_picture_comes_back_unchanged(name, text):
    sharp = getattr(data, name)()[:300, :300]
    with pytest.warns(imgrecon.Notice, match="blur of up to .* was found"):
        result = deblur(sharp, text)
    assert_array_equal(result.psf, [[1]])
    assert psnr(sharp, result.image) > 50


ROWS, COLUMNS = np.mgrid[:128, :128] / 128
PLAIN = {
    "flat": np.full((128, 128), 0.5),
    "noise": np.random.default_rng(0).normal(size=(128, 128)),
    "shading": ROWS**2 + COLUMNS,
    "stripes": np.sin(40 * COLUMNS),
}


@pytest.mark.parametrize("text", ["blind", "motion:auto"])
@pytest.mark.parametrize("name", PLAIN)
def test_too_little_structure_gets_a_message(name, text):
    with pytest.raises(ValueError, match="too little structure"):
        deblur(PLAIN[name], text)


@pytest.mark.parametrize(
    ("settings", "error", "message"),
    [
        ({"size": 2}, ValueError, "size must be at least 3"),
        ({"size": -5}, ValueError, "size"),
        ({"size": 7.5}, (TypeError, ValueError), "size"),
        ({"kind": "box"}, ValueError, "kind"),
        ({"workers": 0}, ValueError, "workers"),
        ({"channel_axis": 0}, ValueError, "too small"),
        ({"mask": np.ones((3, 3), bool)}, ValueError, "mask has shape"),
        ({"mask": np.full((128, 128), 0.5)}, ValueError, "mask must be"),
        ({"mask": np.zeros((128, 128), bool)}, ValueError, "no finite, observed pixel"),
        ({"image": np.full((64, 64), np.nan)}, ValueError, "no finite, observed pixel"),
        ({"image": np.ones((31, 500))}, ValueError, "too small"),
        ({"image": np.ones(500)}, ValueError, "too small"),
        ({"image": np.ones((0, 0))}, ValueError, "empty"),
        ({"image": np.ones((64, 64), complex)}, TypeError, "complex"),
        ({"image": np.ma.masked_less(ROWS, 0.5), "mask": ROWS > 0}, ValueError, "only one"),
    ],
)
def test_bad_input_is_refused_with_its_cause(settings, error, message):
    with pytest.raises(error, match=message):
        estimate_psf(**{"image": PLAIN["noise"]} | settings)


def test_levins_captures_reach_their_target(public_data):
    given, blind, known = np.transpose([benchmark.scores(c) for c in levin.load(public_data)])
    assert blind.mean() >= 32.5
    assert np.sum(benchmark.error_ratio(blind, known) < 3) >= 14
    assert (blind > given).all()


@pytest.mark.parametrize(
    ("name", "text", "readable"),
    [
        ("text_motion", "motion:auto", {"length": 31, "angle": 94}),
        ("text_defocus", "disk:auto", {"radius": 9.5}),
    ],
)
def test_real_photos_get_the_psf_that_makes_them_readable(public_data, name, text, readable):
    warnings.filterwarnings("ignore", "the estimated PSF may explain only")
    photo = imgrecon.io.read(public_data / "photos" / f"{name}.jpg").image
    named = deblur(photo, text, weight=1e-3, max_iter=1)
    assert named.fitted == pytest.approx(readable, abs=0.8)
    assert resemblance(estimate_psf(photo), named.psf)[0] > 0.9
