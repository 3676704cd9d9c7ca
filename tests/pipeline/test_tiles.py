import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from skimage import data

import imgrecon
from imgrecon import deblur
from imgrecon.estimate.moments import Moments
from imgrecon.metrics import isnr, psnr
from imgrecon.pipeline import tiles

BOUNDARIES = ["unknown", "reflect", "periodic"]


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("psf", ["gaussian:sigma=2", "disk:radius=3", "motion:length=9,angle=30"])
def test_tiles_agree_with_the_whole_along_seams_and_frame(camera, boundary, psf):
    b = imgrecon.blur(camera, psf, boundary=boundary, noise_level=0.005, seed=0)
    whole, tiled = (deblur(b, psf, boundary=boundary, tile=tile) for tile in (0, 128))
    assert tiled.weight == whole.weight
    assert abs(isnr(camera, whole, tiled)) < 0.1
    assert psnr(whole, tiled) > 47
    # The fitted stop ends each at a step of its own, which would hide what the cuts do.
    whole, tiled = (deblur(b, psf, **own.keywords, tol=1e-3) for own in (whole, tiled))
    assert psnr(whole, tiled) > 50
    seams, frame = np.zeros((2, *b.shape), bool)
    seams[124:132] = seams[:, 124:132] = frame[:] = True
    frame[4:-4, 4:-4] = False
    assert psnr(whole.image[seams], tiled.image[seams]) > 50
    assert psnr(whole.image[frame], tiled.image[frame]) > 50


def test_large_tiles_stop_sooner_and_within_a_tenth_of_a_decibel():
    truth = data.immunohistochemistry()[..., 0].repeat(2, 1)[:, :700] / 255
    b = imgrecon.blur(truth, "disk:radius=4", noise_level=0.005, seed=0)
    whole, tiled = (deblur(b, "disk:radius=4", tile=tile) for tile in (0, (512, 350)))
    settled = deblur(b, "disk:radius=4", **whole.keywords, tol=0, max_iter=80).image
    assert tiled.iterations < whole.iterations
    assert abs(isnr(truth, settled, tiled)) < 0.1
    assert psnr(settled[:, 346:354], tiled.image[:, 346:354]) > psnr(settled, tiled) - 2


def test_tiles_of_a_volume(camera):
    truth = np.stack([camera[60 + z : 120 + z, 90:150] for z in range(48)])
    b = imgrecon.blur(truth, "gaussian:sigma=1x1x1", noise_level=0.01, seed=0)
    whole, tiled = (deblur(b, "gaussian:sigma=1x1x1", tile=tile) for tile in (0, (24, 30, 60)))
    assert psnr(whole, tiled) > 50
    assert isnr(truth, b, tiled) > 2


@pytest.mark.parametrize(
    "settings",
    [{"boundary": boundary} for boundary in BOUNDARIES] + [{"tile": 200}, {"prior": "tv2"}],
    ids=str,
)
def test_the_result_does_not_depend_on_the_threads(settings):
    image = data.astronaut()[:397, :480]
    results = [
        deblur(image, "disk:radius=2", max_iter=6, workers=n, dtype=float, **settings)
        for n in (1, 2, 3)
    ]
    assert_array_equal(results[0], results[1])
    assert_array_equal(results[0], results[2])


def test_the_history_of_tiles_is_that_of_the_whole_image(scene):
    truth, psf, b = scene
    result = deblur(b, psf, weight=1e-3, tile=32, truth=truth)
    assert len(result.history["isnr"]) == result.iterations
    assert result.history["isnr"][-1] == pytest.approx(isnr(truth, b, result), abs=1e-3)
    assert_array_equal(result, deblur(b, psf, weight=1e-3, tile=32, callback=id))


@given(st.tuples(*[st.integers(1, 30)] * 3), st.tuples(*[st.integers(5, 40)] * 3), st.booleans())
def test_cores_cover_the_image_once_and_lie_in_their_windows(space, size, wraps):
    image = np.arange(np.prod(space)).reshape(1, *space)
    covered = np.zeros_like(image)
    spans = tiles.plan(space, 1, np.ones((1, 1, 3, 3)), "periodic" if wraps else "unknown", size)
    for tile in tiles.all_tiles((), spans):
        covered[tile.core] += 1
        places = np.ix_(
            [0], *(np.arange(s.first, s.last) % n for s, n in zip(tile.spans, space, strict=True))
        )
        assert_array_equal(tile.window(image), image[places])
    assert (covered == 1).all()


def test_only_large_images_are_tiled_by_themselves():
    psf = imgrecon.psf.disk(6)[None, None]
    counts = [len(tiles.plan((1, n, n), 3, psf, "unknown", None)[2]) for n in (600, 4000)]
    assert counts[0] == 1 < 3 < counts[1]


@given(st.integers(1, 99))
def test_merged_moments_are_those_of_the_whole(cut):
    values = np.random.default_rng(0).gamma(2, size=100) + 1e3
    merged = Moments.of(values[:cut]).merged(Moments.of(values[cut:]))
    assert_allclose(merged[:5], (100, values.mean(), values.std(), values.min(), values.max()))
