import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import erf

from imgrecon import Notice, psf


def spot(shape, centre, sigma):
    axes = np.ogrid[tuple(slice(side) for side in shape)]
    return np.exp(-sum(((x - c) / s) ** 2 for x, c, s in zip(axes, centre, sigma, strict=True)) / 2)


@pytest.mark.parametrize("target", [(0.25, 0.1), (0.04, 0.17)])
def test_resampling_gives_the_gaussian_integrated_over_the_new_pixels(target):
    def integrated(shape, spacing):
        pairs = zip(shape, spacing, strict=True)
        y, x = (np.diff(erf((np.arange(n + 1) - n // 2 - 0.5) * d / 0.4)) / 2 for n, d in pairs)
        return np.outer(y, x)

    kernel = psf.resample(integrated((32, 31), (0.1, 0.1)), 0.1, target)
    assert kernel.min() >= 0
    assert np.abs(kernel - integrated(kernel.shape, target)).sum() < 0.01


def test_resampling_to_an_absurd_size_is_refused():
    with pytest.raises(ValueError, match="beyond the limit"):
        psf.resample(psf.box(9), 1, 1e-6)


@pytest.mark.filterwarnings("error")
def test_beads_between_voxels_average_to_their_shape():
    rng = np.random.default_rng(0)
    shape, sigma = (25, 80, 80), (2.5, 1.3, 1.3)
    centres = [
        np.array([12, y, x]) + rng.uniform(-0.5, 0.5, 3) for y in (15, 40, 65) for x in (15, 40, 65)
    ]
    stack = rng.poisson(100 + sum(3000 * spot(shape, centre, sigma) for centre in centres))
    kernel = psf.from_beads(stack)
    expected = psf.gaussian(sigma, kernel.shape)
    assert np.abs(kernel - expected).max() < 0.025 * expected.max()


def test_spoilt_beads_are_left_out():
    good = [(20.4, 20.3, 1), (20, 60.5, 1.1), (20.2, 100, 0.9)]
    spoilt = [(2, 130, 1), (60, 20, 1), (60, 27, 1), (60, 60, 3.5), (60, 99, 1), (60, 101, 1)]
    light = sum(2e4 * gain * spot((80, 140), (y, x), (1.5, 1.5)) for y, x, gain in good + spoilt)
    light[40, 40] = 6e4
    stack = np.minimum(light + 100, 65535).astype(np.uint16)
    with pytest.warns(Notice, match="3 of 8.*1 near the frame, 2 near another, 1 saturated, 1 of"):
        kernel = psf.from_beads(stack, size=13)
    assert_allclose(kernel, psf.gaussian(1.5, 13), atol=5e-4)


@pytest.mark.parametrize(
    ("stack", "message"),
    [
        (np.ones((30, 30)), "no bead stands out"),
        (np.random.default_rng(0).normal(size=(60, 60)), "no bead stands out"),
        (spot((30, 30), (2, 2), (1, 1)), "near the frame"),
        (np.ones((2, 3, 9, 9)), "one channel"),
    ],
)
def test_stacks_without_usable_beads_are_refused(stack, message):
    with pytest.raises(ValueError, match=message):
        psf.from_beads(stack, size=9)
