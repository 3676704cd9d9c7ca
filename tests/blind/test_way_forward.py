"""The verdict as the user meets it: a refusal, what to do after one, and a saved estimate."""

import copy
import json
import pickle
import re
import shlex
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from scipy import ndimage
from skimage import data

import imgrecon
from benchmarks import blind_cases as cases
from imgrecon import deblur, estimate_psf, fitted, io
from imgrecon.blind.verdict import WEIGHTS, best_weight
from imgrecon.cli import main
from imgrecon.metrics import isnr

TRAIL = cases.shake(13, np.random.default_rng(3), 17)
SHARP = data.coffee()[60:260, 160:380]
SHAKEN = imgrecon.blur(SHARP, TRAIL, noise_level=0.003, seed=0)


@pytest.fixture(autouse=True)
def _without_notices():
    warnings.simplefilter("ignore", imgrecon.Notice)


@pytest.fixture(scope="module")
def blind():
    return deblur(SHAKEN, "blind")


def with_thresholds(monkeypatch, **numbers):
    load = fitted.load
    monkeypatch.setattr(fitted, "load", lambda name: load(name) | numbers)


def test_an_ordinary_photo_gets_the_learned_prior_unless_told_otherwise(blind):
    assert (blind.verdict.outcome, blind.psf_used) == ("found", True)
    assert blind.keywords["prior"] == "learned"
    assert_array_equal(deblur(SHAKEN, np.asarray(blind.psf), **blind.keywords), blind)
    assert deblur(SHAKEN, blind.psf, prior="tv").keywords["prior"] == "tv"
    for image, keywords in (
        (SHAKEN / 255, {}),
        (SHAKEN, {"weight": 1e-3}),
        (np.stack([SHAKEN] * 2), {}),
    ):
        assert "prior" not in deblur(image, blind.psf, max_iter=1, **keywords).keywords
    assert "prior" not in deblur(SHAKEN, TRAIL, max_iter=1).keywords


@pytest.mark.parametrize("suffix", [".npy", ".tif", ".csv", ".fits", ".png"])
def test_a_saved_estimate_gives_the_same_picture(blind, tmp_path, suffix):
    io.write(source := tmp_path / "in.png", SHAKEN)
    saved, output = tmp_path / f"psf{suffix}", tmp_path / "out.png"
    imgrecon.deblur_file(source, output, blind.psf, save_psf=saved, max_iter=1)
    for psf, strength in ((saved, 1), (imgrecon.psf.load(saved), 2)):
        again = imgrecon.deblur_file(source, output, psf, strength=strength)
        wanted = deblur(SHAKEN, blind.psf, strength=strength)
        assert again.keywords.keys() == wanted.keywords.keys()
        assert again.weight == pytest.approx(wanted.weight, rel=1e-3)
        assert imgrecon.metrics.psnr(wanted.image, again.image) > 60


def test_the_commands_save_the_verdict_in_a_plain_npy(blind, tmp_path):
    io.write(source := tmp_path / "in.png", SHAKEN)
    saved = tmp_path / "psf.npy"
    assert main(["psf", "estimate", str(source), "-o", str(saved)]) == 0
    assert_allclose(np.load(saved), blind.psf)
    assert_array_equal(deblur(SHAKEN, saved), blind)


def test_copies_keep_the_verdict_and_other_kernels_do_not(blind):
    for same in (blind.psf.copy(), copy.deepcopy(blind.psf), pickle.loads(pickle.dumps(blind.psf))):
        assert same.verdict == blind.verdict
    for other in (blind.psf**2, blind.psf[1:-1], np.array(blind.psf)):
        assert deblur(SHAKEN, other, max_iter=1).verdict is None
    assert isinstance(blind.psf.sum(), float)


def test_a_refusal_says_so_and_its_advice_works(tmp_path, capsys):
    io.write(source := tmp_path / "in.png", SHARP)
    words = ["deblur", str(source), "-o", str(tmp_path / "out.png")]
    assert main(words) == 0
    line, notice = capsys.readouterr()
    assert "no PSF was used" in line
    assert "converged" not in line
    assert_array_equal(io.read(tmp_path / "out.png").image, SHARP)
    force, region = re.findall(r"--psf [^\s;,]+", notice)
    for advice, is_used in ((force, True), (region, False)):
        assert main([*words, *shlex.split(advice), "--json"]) == 0
        record = json.loads(capsys.readouterr().out)
        assert record["psf_used"] is is_used
        assert record["verdict"]["outcome"] == ("uncertain" if is_used else "sharp")


def test_the_expected_gain_decides_and_words_the_warning(blind, monkeypatch):
    gain = blind.verdict.expected_gain
    with_thresholds(monkeypatch, sure_gain=gain + 1)
    with pytest.warns(imgrecon.Notice, match=f"expected gain {gain:.1f} dB.*echoes"):
        assert estimate_psf(SHAKEN).verdict.outcome == "uncertain"
    with_thresholds(monkeypatch, least_gain=gain + 0.5)
    with pytest.warns(imgrecon.Notice, match="looks blurred.*no PSF was used.*blind:force"):
        result = deblur(SHAKEN, prior="learned", strength=2)
    assert (result.verdict.outcome, result.psf_used) == ("unexplained", False)
    assert_array_equal(result.image, SHAKEN)
    assert_array_equal(deblur(SHAKEN, result.psf, **result.keywords), SHAKEN)
    assert_allclose(estimate_psf(SHAKEN, force=True), blind.psf)


@pytest.mark.parametrize(("top", "wanted"), [(7e-4, 7e-4), (1e-6, WEIGHTS[0]), (1, WEIGHTS[-1])])
def test_the_floor_is_where_the_expected_gain_is_greatest(top, wanted):
    assert best_weight(-np.square(np.log(WEIGHTS / top))) == pytest.approx(wanted, rel=0.05)


@pytest.mark.parametrize("suffix", [".png", ".zarr"])
def test_a_region_finds_the_blur_of_a_part(blind, tmp_path, suffix):
    io.write(source := tmp_path / f"in{suffix}", np.hstack([SHARP, SHAKEN]))
    result = imgrecon.deblur_file(source, tmp_path / f"out{suffix}", "blind:region=220x200+220+0")
    assert result.verdict == blind.verdict
    assert suffix == ".zarr" or np.allclose(result.psf, blind.psf)
    assert result.image.shape == (200, 440, 3)


@pytest.mark.parametrize("place", ["+72+58", "40x40+50+40"])
def test_a_streak_that_is_pointed_at_is_the_psf(place):
    scene = 0.15 * data.camera()[:200, 150:350]
    scene[60, 70] = 5000
    psf = estimate_psf(imgrecon.blur(scene, TRAIL, dtype=np.uint8), streak=place)
    assert cases.resemblance(psf, TRAIL)[0] > 0.9


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("blind:region=300x100+0+0", "220 pixels wide"),
        ("blind:region=20x20+0+0", "too small"),
        ("blind:region=+5+5", "WIDTHxHEIGHT"),
        ("blind:streak=+500+5", "outside the picture"),
        ("blind:streak=+20+20", "no streak"),
        ("blind:streak=+9+9,region=99x99+0+0", "only one"),
        ("disk:auto,streak=+9+9", "unknown parameter"),
        ("blind:force=0", "no value"),
    ],
)
def test_bad_pointing_is_refused(text, cause):
    photo = SHAKEN.copy()
    photo[:60, :60] = 30
    with pytest.raises(ValueError, match=cause):
        deblur(photo, text)


def test_a_gaussian_is_among_the_candidates():
    truth = data.gravel()[:240, :240]
    result = deblur(given := imgrecon.blur(truth, "gaussian:sigma=2.5", noise_level=0.003, seed=0))
    assert isnr(truth, given, result) > 2


@pytest.mark.parametrize("text", ["blind", "disk:auto"])
def test_an_enlarged_picture_is_not_spoilt(text):
    truth = data.coffee()[40:280, 180:420, 1]
    small = Image.fromarray(imgrecon.blur(truth, "disk:radius=5")).reduce(3)
    noisy = imgrecon.blur(np.asarray(small), [[1]], noise_level=0.008, seed=0)
    given = np.asarray(Image.fromarray(noisy).resize((240, 240), Image.Resampling.BICUBIC))
    assert isnr(truth, given, deblur(given, text)) > -0.1


def test_bars_are_not_taken_for_a_kernel():
    truth = 0.4 * data.gravel()[200:420, :220]
    truth[50:170] = 170
    truth[70:150, 10:210] -= 130 * np.random.default_rng(2).integers(0, 2, 67).repeat(3)[:200]
    truth = np.uint8(ndimage.rotate(truth, -7, reshape=False, mode="reflect", order=1))
    given = imgrecon.blur(truth, "disk:radius=4", noise_level=0.004, seed=0)
    assert isnr(truth, given, deblur(given)) > 4
