"""Richardson-Lucy against a twin in SciPy, and what it serves and refuses."""

import json

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal
from skimage import data

import imgrecon
import imgrecon.dask
from imgrecon import io
from imgrecon.cli import main
from imgrecon.metrics import isnr, psnr

PSF = "gaussian:sigma=1.8"
TRUTH = data.camera()[80:200, 180:310] * 4.0


def lucy(image, psf=PSF, **keywords):
    return imgrecon.deblur(image, psf, method="richardson-lucy", **keywords)


def counts(truth=TRUTH, psf=PSF):
    return np.random.default_rng(0).poisson(imgrecon.blur(truth, psf)).astype(np.float32)


def twin(image, psf, steps, background=0.0, seen=True, white=np.inf):
    """The scene is the frame with the PSF's whole reach around it."""
    sensitivity = signal.correlate(seen * np.ones(image.shape), psf, method="direct")
    lit = sensitivity >= 0.01 * sensitivity.max()
    x = y = lit * (image.mean() - background)
    for n in range(1, steps + 1):
        ratio = image / (signal.convolve(y, psf, "valid", "direct") + background + 1e-300)
        ratio = seen * np.where(image >= white, ratio.clip(1), ratio)
        new = lit * y * signal.correlate(ratio, psf, method="direct") / (sensitivity + ~lit)
        x, y = new, np.maximum(new + (n - 1) / (n + 2) * (new - x), 0.1 * new)
    starts = [(side - 1) // 2 for side in psf.shape]
    return x[tuple(slice(a, a + n) for a, n in zip(starts, image.shape, strict=True))]


@pytest.mark.parametrize(
    ("shape", "sides"), [((40,), (6,)), ((20, 23), (4, 5)), ((5, 12, 11), (9, 7, 4))]
)
@pytest.mark.parametrize("case", ["plain", "background", "mask", "clipped", "faint rim"])
def test_it_equals_its_twin(shape, sides, case):
    rng = np.random.default_rng(0)
    image, psf, seen = rng.uniform(1, 3, shape), rng.random(sides), rng.random(shape) > 0.1
    if case == "faint rim":
        psf = np.pad(psf, 3, constant_values=1e-5)
    psf /= psf.sum()
    given, same = {
        "background": ({"background": 0.5},) * 2,
        "mask": ({"mask": seen}, {"seen": seen}),
        "clipped": ({"white": 2.7},) * 2,
    }.get(case, ({}, {}))
    image = np.minimum(image, given.get("white", np.inf))
    spacing = (1,) * len(shape)
    found = lucy(image, psf, max_iter=8, precision="double", spacing=spacing, **given)
    assert (found.iterations, found.status) == (8, "max_iter")
    assert_allclose(found.image, twin(image, psf, 8, **same), rtol=1e-6)


def test_on_a_periodic_frame_of_any_size_it_keeps_the_light():
    given = counts()[:61, :67]
    assert lucy(given, boundary="periodic").image.sum() == pytest.approx(given.sum(), rel=1e-5)


def test_it_stops_by_itself_near_the_best_step_and_its_keywords_repeat_it():
    given = counts()
    result, path = lucy(given), lucy(given, max_iter=80, truth=TRUTH).history["isnr"]
    assert (result.status, result.weight) == ("converged", 0)
    assert isnr(TRUTH, given, result) > path.max() - 0.4 > 1.5
    assert_array_equal(
        imgrecon.deblur(given, PSF, **json.loads(json.dumps(result.keywords))), result
    )


def test_more_noise_or_more_strength_means_fewer_steps():
    usual = lucy(counts(30 * TRUTH)).iterations
    assert lucy(counts(TRUTH / 10)).iterations < usual / 2
    assert lucy(counts(30 * TRUTH), strength=4).iterations == pytest.approx(usual / 2, abs=1)


def test_a_stacks_offset_is_found_and_stays_in_the_result():
    truth, psf = np.zeros((16, 48, 48)), "gaussian:sigma=2x1.2x1.2"
    truth[6:10, 20:26, 20:26] = 400
    given = counts(truth + 1000, psf)
    found, plain = lucy(given, psf), lucy(given, psf, sky=False)
    assert (found.keywords["sky"], plain.keywords["sky"]) == (True, False)
    assert np.median(found.image) == pytest.approx(1000, abs=5)
    assert isnr(truth + 1000, plain, found) > 1
    assert_array_equal(imgrecon.deblur(given, psf, **found.keywords), found)


def test_a_tolerance_ends_it():
    result = lucy(counts(), tol=5e-3, history=True)
    assert result.history["fixed_point"][-1] < 5e-3 <= result.history["fixed_point"][-2]


def test_tiles_threads_and_dask_agree():
    given = np.dstack([counts(), counts(TRUTH[::-1])])
    whole, tiled = (lucy(given, tile=tile, workers=2) for tile in (0, 50))
    assert whole.iterations == tiled.iterations
    assert psnr(whole.image / 1020, tiled.image / 1020) > 60
    assert_array_equal(lucy(given, tile=50, workers=1), tiled)
    lazy = imgrecon.dask.deblur(da.from_array(given, 40), PSF, method="richardson-lucy", tile=50)
    assert_array_equal(lazy.compute(), tiled)


def test_a_large_hole_is_filled_and_not_left_black():
    seen = np.ones(TRUTH.shape, bool)
    seen[30:80, 30:80] = False
    assert lucy(np.where(seen, 500.0, -9), mask=seen).image == pytest.approx(500, rel=0.02)


@pytest.mark.parametrize("level", [0, 7])
def test_a_blank_stays(level):
    assert_array_equal(lucy(np.full((9, 30), level, np.uint16)), level)


def test_negative_values_count_as_zero_with_a_notice():
    with pytest.warns(imgrecon.Notice, match="takes all under 0 for 0"):
        assert lucy(counts() - 60).image.min() >= 0


def test_a_grid_of_psfs():
    grid = imgrecon.psf.Grid([["gaussian:sigma=1.2", "gaussian:sigma=1.8"]])
    given = counts(psf=grid)
    assert isnr(TRUTH, given, lucy(given, grid)) > 1.5


@pytest.mark.parametrize(
    "keywords",
    [{"weight": 1e-3}, {"prior": "tv2"}, {"noise": "gaussian"}, {"boundary": "reflect"}],
)
def test_what_it_has_no_use_for_is_refused(keywords):
    with pytest.raises(ValueError, match=f"takes no {next(iter(keywords))}"):
        lucy(counts(), **keywords)


def test_the_command(tmp_path, capsys):
    io.write(source := tmp_path / "in.tif", given := counts())
    words = ["deblur", str(source), "-o", str(tmp_path / "out.tif"), "--psf", PSF]
    assert main([*words, "--method", "richardson-lucy"]) == 0
    assert "steps of Richardson-Lucy" in capsys.readouterr().out
    assert_array_equal(io.read(tmp_path / "out.tif").image, lucy(given))


def test_a_frame_whose_mean_is_negative_keeps_its_star():
    sky = np.random.default_rng(0).normal(-3, 2, (60, 60))
    star = imgrecon.blur(np.pad([[2000.0]], (30, 29)), PSF)
    with pytest.warns(imgrecon.Notice, match="under 0"):
        restored = lucy(sky + star).image
    assert restored[29:32, 29:32].sum() > 2 * star[29:32, 29:32].sum()


def test_a_bleached_frame_does_not_cut_the_steps():
    bright = counts()
    assert lucy(np.stack([bright, bright / 10])).iterations == lucy(bright).iterations
