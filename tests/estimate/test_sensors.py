"""Real sensors and guessed PSFs: each kind, its notice, its switch, and repeating its result."""

import json
import warnings
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from skimage import color, data

import imgrecon
from benchmarks.problems import as_jpeg
from benchmarks.sensors import KINDS, PICTURES, SOFT, photons, with_lamps
from imgrecon import Notice, deblur
from imgrecon.metrics import isnr

pytestmark = pytest.mark.filterwarnings("ignore::imgrecon.Notice")
OFF = {"noise": "gaussian", "white": False, "outliers": False, "sky": False, "balance": False}


@pytest.fixture(scope="module")
def sharp():
    return PICTURES["motorcycle"]()[:128, :128]


@pytest.fixture
def rng():
    return np.random.default_rng(7)


def noisy(scene, rng, level=10):
    return np.rint(imgrecon.blur(scene, SOFT) + rng.normal(0, level, scene.shape)).astype("u2")


def growing_noise(sharp, rng):
    truth = 1000 * sharp * (np.hypot(*np.indices(sharp.shape) - 64) < 45)
    return truth, photons(truth, rng)


def clipped(sharp, rng):
    truth = with_lamps(2000 * sharp + 200, rng, 3e4)[0]
    return truth, noisy(truth, rng).clip(0, 4095)


def hot_pixels(sharp, rng):
    given = noisy(truth := 2000 * sharp + 200, rng)
    given[[20, 64, 101], [90, 30, 77]] = 4000
    return truth, given


def spots(sharp, rng):
    truth = np.full(sharp.shape, 500.0)
    truth[20::30, 20::30] += np.geomspace(2e3, 1e5, 16).reshape(4, 4)
    return truth, photons(truth, rng).astype("f4")


def fading(sharp, rng):
    truth = np.stack([9000 * sharp + 200, 300 * sharp + 200])
    return truth, np.stack([noisy(truth[0], rng, 60), noisy(truth[1], rng, 3)])


TROUBLES = {
    "noise": (growing_noise, "poisson"),
    "white": (clipped, 4095),
    "outliers": (hot_pixels, True),
    "sky": (spots, True),
    "balance": (fading, True),
}


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_comes_out_well(request, rng, kind):
    if kind == "volume, PSF 15% wide":
        request.applymarker(pytest.mark.xfail(reason="known miss: over 1 dB under the best weight"))
    assert KINDS[kind](PICTURES["motorcycle"]()[:160, :160], rng).margin >= 0


@pytest.mark.parametrize("name", TROUBLES)
def test_a_choice_is_reported_and_repeats_the_result(sharp, rng, name):
    make, value = TROUBLES[name]
    given = make(sharp, rng)[1]
    found = deblur(given, SOFT)
    assert found.keywords[name] == value
    assert_array_equal(deblur(given, SOFT, **json.loads(json.dumps(found.keywords))), found)


@pytest.mark.parametrize("name", TROUBLES)
def test_a_choice_can_be_switched_off(sharp, rng, name):
    given = TROUBLES[name][0](sharp, rng)[1]
    without = deblur(given, SOFT, **{name: OFF[name]})
    assert without.keywords[name] == OFF[name]
    assert not np.array_equal(without, deblur(given, SOFT))


@pytest.mark.parametrize("name", TROUBLES)
def test_a_numeric_weight_chooses_nothing(sharp, rng, name):
    given = TROUBLES[name][0](sharp, rng)[1].astype("f4")
    plain = deblur(given, SOFT, weight=2.0)
    assert plain.keywords == {"weight": 2.0}
    assert_array_equal(plain, deblur(given, SOFT, weight=2.0, **OFF))


@pytest.mark.parametrize(
    ("name", "least"), [("noise", 2), ("balance", 2), ("sky", 0.3), ("outliers", 0)]
)
def test_the_weight_alone_gives_a_good_picture(sharp, rng, name, least):
    """Without the sky as a bound, no weight gains more than 2 dB on the stars."""
    truth, given = TROUBLES[name][0](sharp, rng)
    assert isnr(truth, given, deblur(given, SOFT, weight=deblur(given, SOFT).weight)) > least


def test_what_is_left_out_is_counted_in_a_notice(sharp, rng):
    given = hot_pixels(sharp, rng)[1]
    with pytest.warns(Notice, match="^3 pixels are sharper .* outliers=False"):
        deblur(given, SOFT)
    given[:, :10] = 0
    with pytest.warns(Notice, match="^1280 pixels form a blank margin"):
        assert not deblur(given, SOFT).image[:, :10].any()


def test_a_psf_that_clearly_does_not_fit_gets_a_notice(sharp):
    given = imgrecon.blur(sharp, "disk:radius=3", noise_level=0.002, seed=0)
    with pytest.warns(Notice, match="PSF does not seem to fit.*disk:auto"):
        deblur(given, "disk:radius=5")


@pytest.mark.parametrize("quality", [None, 90])
@pytest.mark.parametrize("psf", ["gaussian:sigma=1", "disk:radius=4", "motion:length=11,angle=20"])
@pytest.mark.parametrize("picture", PICTURES)
def test_a_clean_picture_raises_no_alarm(picture, psf, quality):
    given = imgrecon.blur(PICTURES[picture]()[:160, :160], psf, noise_level=0.005, seed=0)
    with warnings.catch_warnings():
        warnings.simplefilter("error", Notice)
        found = deblur(as_jpeg(given, quality) if quality else given, psf, max_iter=1)
    assert set(found.keywords) - {"white"} == {"weight", "max_iter"}


@pytest.mark.parametrize("sigma", [0.7, 1.0, 2.0])
def test_real_stars_are_not_taken_for_hot_pixels(rng, sigma):
    sky = 3000 * color.rgb2gray(data.hubble_deep_field())[300:460, 300:460] + 100
    sky[tuple(rng.integers(0, 160, (2, 40)))] += np.geomspace(1e3, 1e5, 40)
    psf = imgrecon.psf.gaussian(sigma)
    assert "outliers" not in deblur(photons(sky, rng, psf), psf, max_iter=1).keywords


def test_a_wider_output_is_not_capped_and_a_narrow_one_says_so(rng):
    truth = np.full((96, 96), 500.0)
    truth[20::30, 20::30] = 6e5
    given = photons(truth, rng)
    assert deblur(given, SOFT, dtype="f4").image.max() > 3e5
    with pytest.warns(Notice, match="uint16 cannot hold them; dtype='float32'"):
        deblur(given, SOFT)


def test_a_highlight_that_barely_clips_is_no_lamp():
    scene = 1.05 * PICTURES["coffee"]()[:200, :200]
    given = as_jpeg(imgrecon.blur(scene, "box:size=5"), 75)
    assert np.count_nonzero(given == 255) > 10
    assert "white" not in deblur(given, "box:size=5", max_iter=1).keywords


@pytest.mark.xfail(reason="known miss: the ground as a bound adds 5%")
def test_a_galaxy_on_a_sky_keeps_its_flux(rng):
    y, x = np.indices((160, 160)) - 80
    truth = 400 * np.exp(-np.hypot(y, 1.4 * x) / 9)
    truth[[20, 130, 140], [30, 40, 120]] += 3e4
    given = imgrecon.blur(truth, SOFT) + rng.normal(0, 8, truth.shape)
    assert deblur(given, SOFT).image.sum() == pytest.approx(given.sum(), rel=0.01)


def test_the_history_knows_of_a_sloping_sky(sharp, rng):
    truth = spots(sharp, rng)[0] + np.linspace(0, 150, 128)
    given = photons(truth, rng).astype("f4")
    result = deblur(given, SOFT, truth=truth, max_iter=60)
    assert result.history["isnr"][-1] == pytest.approx(isnr(truth, given, result), abs=1e-3)
    assert np.abs(result.image - truth)[:10].mean() < 5


def test_a_stack_stays_above_its_ground(rng):
    z, y, x = np.indices((16, 64, 64))
    truth = 1000 + 5000.0 * (np.hypot(np.hypot(y - 32, x - 32), 2 * (z - 8)) < 10)
    given = photons(truth, rng, "gaussian:sigma=2x1.5x1.5")
    lowest = [
        deblur(given, "gaussian:sigma=2.2x1.7x1.7", sky=sky, max_iter=60).image.min()
        for sky in ("auto", False)
    ]
    assert lowest[0] > 980 > 800 > lowest[1]


def test_photon_noise_is_found_in_colour(sharp, rng):
    given = np.dstack([growing_noise(sharp, rng)[1] for _ in range(3)])
    assert deblur(given, SOFT, max_iter=1).keywords["noise"] == "poisson"


def test_a_crushed_shadow_is_no_margin(sharp, rng):
    scene = 2000 * sharp * (np.arange(128) > 40)
    given = (imgrecon.blur(scene, SOFT) + rng.normal(-40, 40, scene.shape)).clip(0)
    assert "outliers" not in deblur(given, SOFT, max_iter=1).keywords


def test_an_arrays_own_mask_counts(sharp, rng):
    class Frame(SimpleNamespace):
        """As astropy's CCDData, which is no masked array."""

        def __array__(self, dtype=None, copy=None):
            return self.data

    given = noisy(2000 * sharp + 200, rng)
    given[40:60, 50:70] = 60000
    hidden = given == 60000
    wanted = deblur(given, SOFT, mask=~hidden)
    assert_array_equal(deblur(Frame(data=given, mask=hidden), SOFT), wanted)
    assert wanted.image.max() < 4000


def test_a_bleaching_series_does_not_flicker(sharp, rng):
    levels = np.geomspace(4000, 400, 8)[:, None, None]
    restored = deblur(photons(levels * (sharp + 0.05), rng), SOFT).image / levels
    sharpness = np.log(np.abs(np.diff(restored)).mean(axis=(1, 2)))
    assert np.abs(np.diff(sharpness, 2)).max() < 0.06
