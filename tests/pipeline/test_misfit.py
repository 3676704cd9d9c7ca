"""A stack that its PSF cannot have made is not ruined in silence."""

import warnings

import numpy as np
import pytest
from scipy import ndimage, signal

import imgrecon

PSF = imgrecon.psf.widefield(1.2, 0.55, (0.32, 0.1, 0.1), (9, 25, 25))


def notices(psf_of_scene, seed, method):
    rng = np.random.default_rng(seed)
    scene = 3000.0 * (ndimage.gaussian_filter(rng.normal(size=(14, 72, 72)), 2) > 0.07)
    counts = rng.poisson(signal.fftconvolve(scene, psf_of_scene, "same").clip(0) + 2)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        stack = np.float32(counts[4:-4, 12:-12, 12:-12])
        imgrecon.deblur(
            stack,
            PSF,
            method=method,
            spacing=(0.32, 0.1, 0.1),
            tol=0.01 if method == "fbf" else None,
        )
    return " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize("method", ["fbf", "richardson-lucy"])
@pytest.mark.parametrize("seed", [0, 1])
def test_a_stack_without_haze_is_called_processed_and_a_raw_one_is_not(method, seed):
    assert "already be processed" in notices(imgrecon.psf.gaussian((0.7, 1, 1)), seed, method)
    assert "already be processed" not in notices(PSF, seed, method)
