"""A shape in a drawing can be mistaken for a poorly fitting kernel."""

import pytest
from skimage import data

import imgrecon


def test_a_sharp_drawing_is_left_as_it_was():
    logo = data.logo()[..., :3]
    with pytest.warns(imgrecon.Notice, match="looks sharp.*no PSF was used"):
        result = imgrecon.deblur(logo)
    assert result.psf.shape == (1, 1)
    assert imgrecon.metrics.psnr(logo, result.image) > 50


def test_an_outline_that_fills_the_size_limit_is_no_kernel():
    wheel = data.colorwheel()
    with pytest.warns(imgrecon.Notice):
        result = imgrecon.deblur(wheel)
    assert max(result.psf.shape) < 15
    assert imgrecon.metrics.psnr(wheel, result.image) > 40
