"""A blank margin is found beside any scene, and every tile leaves it out."""

import numpy as np
import pytest
from scipy import ndimage
from skimage import color, data

import imgrecon
from imgrecon import Notice

PSF = "gaussian:sigma=1.8"


def blurred(scene):
    return ndimage.gaussian_filter(scene, (1.8, 1.8, 0)[: scene.ndim])


def photo(scene):
    noisy = blurred(scene) + np.random.default_rng(0).normal(0, 0.005, scene.shape)
    return np.round(255 * noisy).clip(0, 255).astype(np.uint8)


def counts(rows):
    truth = data.camera()[80:240, 180:340] / 255 * 2000 + 100
    given = np.random.default_rng(1).poisson(blurred(truth)).astype(np.uint16)
    truth[:rows] = given[:rows] = 0
    return truth, given


def restored(given, **keywords):
    with pytest.warns(Notice, match="blank margin"):
        return imgrecon.deblur(given, PSF, **keywords)


@pytest.mark.parametrize("side", [np.s_[:30], np.s_[-30:], np.s_[:, :30], np.s_[:, -30:]])
def test_a_margin_is_found_where_real_black_touches_it(side):
    given = photo(color.rgb2gray(data.astronaut()))
    given[side] = 0
    restored(given, weight=1e-3, outliers=True, max_iter=1)


@pytest.mark.filterwarnings("error")
def test_real_black_alone_is_no_margin():
    given = photo(color.rgb2gray(data.astronaut()))
    imgrecon.deblur(given, PSF, weight=1e-3, outliers=True, max_iter=1)


@pytest.mark.parametrize(("rows", "tile"), [(40, 0), (40, 80), (15, 80), (15, 32)])
def test_a_margin_beside_an_uneven_scene_does_no_harm_in_any_tile(rows, tile):
    truth, given = counts(rows)
    image = restored(given, tile=tile).image
    assert not image[:rows].any()
    assert np.sum((image - truth) ** 2) < 0.7 * np.sum((given - truth) ** 2)


@pytest.mark.filterwarnings("ignore::imgrecon.Notice")
def test_keywords_and_dask_repeat_a_tiled_result():
    da = pytest.importorskip("dask.array")
    from imgrecon.dask import deblur

    given = counts(15)[1]
    result = restored(given, tile=80)
    assert np.array_equal(restored(given, workers=1, **result.keywords).image, result.image)
    lazy = deblur(da.from_array(given, chunks=50), PSF, tile=80)
    assert np.array_equal(lazy.compute(), result.image)


def test_the_notice_counts_a_pixel_of_three_channels_once():
    given = photo(0.2 + 0.6 * data.chelsea()[:96, :128] / 255)
    given[:10] = 0
    with pytest.warns(Notice, match="^1280 pixels form a blank margin"):
        imgrecon.deblur(given, PSF, weight=1e-3, outliers=True, max_iter=1)


@pytest.mark.filterwarnings("error")
def test_a_bright_outline_on_crushed_black_is_no_margin():
    given = photo(data.shepp_logan_phantom() - 0.15)
    imgrecon.deblur(given, PSF, weight=1e-3, outliers=True, max_iter=1)
