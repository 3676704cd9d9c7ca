"""What lies at white may be a lamp, a star or only the paper."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage
from skimage import data
from skimage.color import rgb2gray

from imgrecon import blur, deblur
from imgrecon.metrics import isnr

pytestmark = pytest.mark.filterwarnings("error::imgrecon.Notice")
SIGMA = 1.8
PSF = f"gaussian:sigma={SIGMA}"


def text():
    page = Image.new("L", (200, 200), 255)
    for line in range(9):
        words = f"Quick brown fox {917 * line}"
        ImageDraw.Draw(page).text((4, 4 + 22 * line), words, 0, ImageFont.load_default(20))
    return np.asarray(page, float)


def photographed(scene, noise):
    seen = ndimage.gaussian_filter(scene, SIGMA)
    seen += np.random.default_rng(0).normal(0, noise, scene.shape)
    return seen.round().clip(0, 255).astype("u1")


def test_clipped_stars_leave_the_other_stars_sharp():
    rng = np.random.default_rng(2)
    truth = np.full((160, 160), 200.0)
    truth[tuple(rng.integers(8, 152, (2, 25)))] += rng.uniform(3e3, 6e4, 25)
    given = rng.poisson(ndimage.gaussian_filter(truth, SIGMA)).clip(0, 2047).astype("u2")
    found = deblur(given, PSF)
    far = ~ndimage.binary_dilation(given == 2047, iterations=6)
    assert found.keywords["white"] == 2047
    assert isnr(truth[far], given[far], found.image[far]) > 6


@pytest.mark.parametrize("noise", [0, 1.3])
def test_white_paper_is_no_clipped_light(noise):
    given = photographed(truth := text(), noise)
    found = deblur(given, PSF)
    assert found.keywords["white"] is False
    assert isnr(truth, given, found) > 5
    assert_array_equal(deblur(given, PSF, **found.keywords), found)


def test_a_page_in_floats_gets_no_white_level():
    given = ndimage.gaussian_filter(1.0 * (data.page()[:160, :200] > 110), SIGMA)
    assert "white" not in deblur(given, PSF, max_iter=1).keywords


def test_faintly_clipped_highlights_on_a_dark_ground_are_no_paper():
    truth, shake = 4500 * rgb2gray(data.coffee())[:256, 150:406], "motion:length=15,angle=20"
    seen = blur(truth, shake) + np.random.default_rng(0).normal(0, 18, truth.shape)
    found = deblur(given := seen.round().clip(0, 3867).astype("u2"), shake)
    assert found.keywords["white"] == 3867
    assert isnr(truth, given, found) > 7


def test_an_overexposed_sky_is_no_paper():
    given = photographed(1.3 * data.camera()[80:240, 180:340], 1.3)
    assert deblur(given, PSF, max_iter=1).keywords.get("white") is not False
