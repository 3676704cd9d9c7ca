"""A shape in a drawing can be mistaken for a poorly fitting kernel."""

import pytest
from skimage import data

import imgrecon


def test_a_sharp_drawing_is_left_as_it_was():
    wheel = data.colorwheel()
    with pytest.warns(imgrecon.Notice, match="looks sharp.*no PSF was used"):
        result = imgrecon.deblur(wheel)
    assert result.psf.shape == (1, 1)
    assert imgrecon.metrics.psnr(wheel, result.image) > 50
