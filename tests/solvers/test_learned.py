"""The learned prior: its kernels against a NumPy twin, and what it serves and refuses."""

import json
from functools import partial

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal
from skimage import color, data

import imgrecon
import imgrecon.dask
from imgrecon import deblur, fitted, io
from imgrecon.cli import main
from imgrecon.common.threads import SERIAL, ThreadPool
from imgrecon.metrics import isnr, psnr
from imgrecon.pipeline.in_memory import ImageRun
from imgrecon.solvers.learned import stages as design
from imgrecon.solvers.learned.start import Start
from imgrecon.solvers.learned.weights import OPPONENT_COLOURS

PSF = "disk:radius=3"
# Neither was trained on.
COLOUR = data.stereo_motorcycle()[0][140:300, 280:460] / 255
GREY = color.rgb2gray(data.coffee())[40:200, 170:350]


def blurred(truth, psf=PSF, **keywords):
    return imgrecon.blur(truth, psf, noise_level=0.01, seed=0, **keywords)


def gain_over_tv(truth, given, psf=PSF, **keywords):
    tv, learned = (deblur(given, psf, prior=each, **keywords) for each in ("tv", "learned"))
    return isnr(truth, tv.image, learned.image)


def twin(start):
    """The stages in plain NumPy, from the stored numbers."""
    numbers, scene = fitted.load("prior"), start.scene.astype(float)
    channels, height, width = scene.shape
    colours = OPPONENT_COLOURS if channels == 3 else np.eye(3, 1)
    psf = np.pad(start.psf[:, 0], [(0, 0), (0, height - 3), (0, width - 3)])
    response = np.fft.fft2(np.roll(psf, (-1, -1), (1, 2)))
    laplacian = np.add.outer(*(4 * np.sin(np.pi * np.arange(n) / n) ** 2 for n in (height, width)))
    gain, prior = np.abs(response) ** 2, start.alpha * (laplacian + design.RIDGE)
    half = np.s_[..., : height // 2 + 1, :]
    gains = [(gain.mean(0) / (gain.mean(0) + t * prior) ** 2)[half] for t in design.LEVEL_STRENGTHS]
    levels = np.sqrt(start.alpha / design.ALPHA_PER_VARIANCE * np.r_[1, np.mean(gains, (1, 2))])

    def filtered(planes, by):
        return np.fft.ifft2(np.fft.fft2(planes) * by).real

    def layer(maps, weights):
        padded = np.pad(maps, [(0, 0), (1, 1), (1, 1)])
        return np.concatenate([signal.correlate(padded, own, "valid") for own in weights])

    state = 0
    for n in range(len(numbers["inner"])):
        own = {name: each[n].astype(float) for name, each in numbers.items()}
        early, late = (own["biases"][channels // 3] @ levels)[..., None, None]
        residual = start.precision * (start.data - filtered(scene, response))
        inverses = [
            filtered(residual, response.conj() / (gain + t * prior))
            for t in np.exp(own["strengths"])
        ]
        detail = filtered(scene, design.DETAIL_GAIN * laplacian / (laplacian + design.DETAIL_FROM))
        views = np.einsum("ac,vcyx->vayx", colours, [detail, *inverses])
        cells = np.stack([views[..., y::2, x::2] for y in (0, 1) for x in (0, 1)], 2)
        first = own["first"].reshape(len(early), -1, 3, 3)
        state = state + layer(cells.reshape(-1, *cells.shape[3:]), first)
        inner = layer(np.abs(state + early), own["inner"])
        gate = design.GATE_SLOPE * layer(np.maximum(inner + late, 0), own["outer"])
        gate /= (np.exp(own["thresholds"][channels // 3]) @ levels)[:, None, None]
        state = state * (1 + gate / (1 + np.abs(gate)))
        change = np.einsum("ac,akyx->kcyx", colours, [layer(state, w) for w in own["last"]])
        scene = scene + np.tensordot(own["shares"], inverses, 1)
        for k, part in enumerate(change):
            scene[:, k // 2 :: 2, k % 2 :: 2] += part
    return scene - start.scene


@pytest.mark.parametrize(
    ("channels", "kernels", "shape"),
    [(1, 1, (10, 24)), (3, 1, (12, 30)), (3, 3, (18, 4)), (3, 1, (30, 100))],
)
def test_the_kernels_equal_a_numpy_twin(channels, kernels, shape):
    rng = np.random.default_rng(0)
    scene, noise, precision = rng.random((3, channels, *shape), np.float32)
    psf = rng.random((kernels, 1, 3, 3))
    psf /= psf.sum(axis=(1, 2, 3), keepdims=True)
    start = Start(0.1 * scene, 0.1 * noise, precision, psf, 2e-3, (0, 0))
    found, wanted = design.correction(start, (0, 0, *shape), SERIAL), twin(start)
    assert wanted.std() > 1e-3
    assert_allclose(found, wanted, atol=1e-3 * wanted.std())
    with ThreadPool(3) as pool:
        assert_array_equal(design.correction(start, (0, 0, *shape), pool), found)


@pytest.mark.parametrize("truth", [GREY, COLOUR], ids=["grey", "colour"])
@pytest.mark.parametrize("boundary", ["unknown", "reflect", "periodic"])
@pytest.mark.parametrize("psf", [PSF, "motion:length=9,angle=30"])
def test_it_gains_over_tv_under_each_boundary(truth, boundary, psf):
    given = blurred(truth, psf, boundary=boundary)
    assert gain_over_tv(truth, given, psf, boundary=boundary) > 0.5


@pytest.mark.parametrize(("factor", "offset"), [(1e-6, 0), (4e4, 0), (1, 100)])
def test_the_result_scales_with_the_input_and_keeps_its_mean(factor, offset):
    given = blurred(COLOUR)
    plain = deblur(given, PSF, prior="learned", noise="gaussian").image
    moved = deblur(factor * given + offset, PSF, prior="learned", noise="gaussian").image
    assert_allclose((moved - offset) / factor, plain, atol=2e-3)
    assert_allclose(plain.mean((0, 1)), given.mean((0, 1)), atol=1e-3)


def test_strength_and_a_weight_steer_it_and_the_keywords_repeat_it():
    given = blurred(GREY)
    results = [deblur(given, PSF, prior="learned", strength=each) for each in (0.3, 1, 3, 10)]
    slopes = [np.abs(np.diff(result.image)).mean() for result in results]
    assert slopes == sorted(slopes, reverse=True)
    assert slopes[-1] < 0.9 * slopes[1]
    keywords = json.loads(json.dumps(results[2].keywords))
    assert keywords["prior"] == "learned"
    assert_array_equal(deblur(given, PSF, **keywords), results[2])


def test_masked_pixels_are_not_looked_at():
    seen = np.random.default_rng(0).random(GREY.shape) > 0.05
    seen[60:70, 60:75] = False
    given = blurred(GREY)
    results = [deblur(np.where(seen, given, x), PSF, mask=seen, prior="learned") for x in (0, 9)]
    assert_array_equal(*results)
    assert gain_over_tv(GREY, given, mask=seen) > 0.3


def test_clipped_lights_and_bounds():
    given = np.uint8(255 * blurred(1.5 * GREY).clip(0, 1) + 0.5)
    assert np.mean(given == 255) > 0.05
    assert gain_over_tv(255 * (1.5 * GREY).clip(0, 1), given) > 0.3
    bounded = deblur(blurred(GREY), PSF, prior="learned", bounds=(0.2, 0.7)).image
    assert 0.2 <= bounded.min() < 0.201
    assert 0.699 < bounded.max() <= 0.7


def test_photon_counts():
    counts = np.random.default_rng(0).poisson(imgrecon.blur(300 * GREY, PSF)).astype(np.float32)
    assert gain_over_tv(300 * GREY, counts, noise="poisson") > 0.1


@pytest.mark.parametrize("channels", [2, 4])
def test_other_numbers_of_channels_count_as_grey_pictures(channels):
    truth = np.dstack([COLOUR, GREY])[..., -channels:]
    assert gain_over_tv(truth, blurred(truth)) > 0.3


def test_frames_are_solved_alone():
    given, keywords = blurred(np.stack([GREY, GREY[::-1]])), {"prior": "learned", "weight": 1e-3}
    assert_array_equal(deblur(given, PSF, **keywords).image[1], deblur(given[1], PSF, **keywords))


def test_tiles_agree_with_the_whole_and_dask_with_the_tiles():
    given = blurred(COLOUR)
    whole, tiled = (deblur(given, PSF, prior="learned", tile=tile).image for tile in (0, 91))
    assert abs(isnr(COLOUR, whole, tiled)) < 0.1
    assert psnr(whole[:, 87:95], tiled[:, 87:95]) > 42
    lazy = imgrecon.dask.deblur(da.from_array(given, 64), PSF, prior="learned", tile=91)
    assert_array_equal(lazy.compute(), tiled)


def test_a_grid_of_psfs():
    grid = imgrecon.psf.Grid([["gaussian:sigma=1.2", "gaussian:sigma=1.8"]])
    assert gain_over_tv(GREY, blurred(GREY, grid), grid) > 0.3


@pytest.mark.parametrize("shape", [(1, 1), (1, 40), (5, 3), (33, 47)])
def test_any_size_and_a_blank(shape):
    part = blurred(GREY)[: shape[0], : shape[1]]
    assert np.abs(deblur(part, PSF, prior="learned").image - part).max() < 0.5
    assert_array_equal(deblur(np.full(shape, 7, np.uint8), PSF, prior="learned"), 7)


def test_a_callback_that_stops_the_steps_still_gets_the_network():
    solve = partial(deblur, blurred(GREY), PSF, prior="learned", weight=1e-3)
    assert_array_equal(solve(callback=lambda step: step.iteration == 3), solve(max_iter=3))


def test_the_history_ends_with_the_result():
    given = blurred(GREY)
    result = deblur(given, PSF, prior="learned", truth=GREY)
    assert result.history["isnr"][-1] == pytest.approx(isnr(GREY, given, result), abs=1e-3)


@pytest.mark.parametrize(
    ("shape", "psf", "keywords", "cause"),
    [
        ((9, 20, 20), "gaussian:sigma=1x1x1", {}, "a volume"),
        ((50,), np.ones(3), {}, "a signal"),
        ((20, 20), PSF, {"method": "fbf-plain"}, "method"),
        ((20, 20), PSF, {"schedule": lambda k: (0, 1)}, "schedule"),
        ((20, 20), PSF, {"denoiser": lambda image, sigma: image}, "denoiser"),
        ((20, 20), PSF, {"weight": 0}, "weight"),
    ],
)
def test_what_it_cannot_serve_is_refused_before_work(monkeypatch, shape, psf, keywords, cause):
    monkeypatch.delattr(ImageRun, "_survey")
    with pytest.raises(ValueError, match=f"does not work with {cause}.*tv2"):
        deblur(np.ones(shape), psf, prior="learned", **keywords)


def test_the_command(tmp_path, capsys):
    io.write(source := tmp_path / "in.png", given := blurred(np.uint8(255 * COLOUR)))
    words = ["deblur", str(source), "-o", str(target := tmp_path / "out.png"), "--psf", PSF]
    assert main([*words, "--prior", "learned"]) == 0
    assert "--prior learned" in capsys.readouterr().out
    assert_array_equal(io.read(target).image, deblur(given, PSF, prior="learned"))


def test_it_finishes_an_estimated_blur():
    truth = data.camera()[60:220, 160:320]
    assert gain_over_tv(truth, blurred(truth, "motion:length=9,angle=30"), "motion:auto") > 0.1


@pytest.mark.filterwarnings("ignore::imgrecon.Notice")
def test_a_sharp_photo_stays_as_it_was():
    photo = data.camera()[60:220, 160:320]
    assert psnr(photo, deblur(photo, prior="learned")) > 50
