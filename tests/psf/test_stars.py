"""A PSF from stars has their wings, and none of what they lie on."""

import numpy as np
import pytest

from imgrecon import Notice, io, psf

pytestmark = pytest.mark.filterwarnings("ignore:the PSF averages")

Y, X = np.mgrid[:260, :260]
GROUNDS = {
    "flat": 200,
    "slope": 200 + 3 * X + Y,
    "galaxy": 200 + 3000 * np.exp(-np.hypot(Y - 120, 1.4 * (X - 140)) / 45),
}


def star(y, x, fwhm=3.5, beta=3):
    """Of unit flux over the whole plane."""
    squared = fwhm**2 / 4 / (2 ** (1 / beta) - 1)
    return (beta - 1) / (np.pi * squared) * (1 + (y * y + x * x) / squared) ** -beta


def field(ground, flux=2e5, count=14, stretch=1):
    rng = np.random.default_rng(4)
    places = rng.uniform(8, 252, (count, 2))
    stars = (rng.uniform(0.8, 1.2) * star(Y - y, (X - x) / stretch) for y, x in places)
    return rng.poisson(ground + flux * sum(stars)).astype(float)


def error(kernel, stretch=1):
    """In the sum of absolute values, with the light that the array leaves out."""
    y, x = (np.arange(side) - side // 2 for side in kernel.shape)
    truth = star(y[:, None], x / stretch) / stretch
    return np.abs(kernel - truth).sum() + 1 - truth.sum()


@pytest.mark.parametrize("ground", GROUNDS)
def test_round_stars_give_a_square_kernel_with_their_wings(ground):
    kernel = psf.from_beads(field(GROUNDS[ground]))
    assert kernel.shape[0] == kernel.shape[1] >= 25
    assert error(kernel) < 0.03


def test_a_given_size_has_no_pedestal_either():
    assert error(psf.from_beads(field(GROUNDS["galaxy"]), size=25)) < 0.03


def test_a_small_window_does_not_take_the_stars_flank_for_ground():
    truth = star(*np.mgrid[-2:3, -2:3])
    assert np.abs(psf.from_beads(field(200), size=5) - truth / truth.sum()).sum() < 0.02


def test_long_stars_give_a_long_kernel():
    kernel = psf.from_beads(field(200, stretch=2), threshold=0.1)
    assert kernel.shape[1] > 1.6 * kernel.shape[0]
    assert error(kernel, stretch=2) < 0.03


def test_noise_around_faint_stars_is_no_pedestal():
    kernel = psf.from_beads(field(200, flux=8e3), size=25)
    assert kernel.min() >= 0
    assert kernel[9:16, 9:16].sum() == pytest.approx(star(*np.mgrid[-3:4, -3:4]).sum(), abs=0.05)


def test_neighbours_and_holes_in_the_wings_are_left_out():
    light = 200 + 1e6 * star(Y - 14.3, X - 100) + 1e5 * star(Y - 20, X - 112.5)
    picture = np.random.default_rng(0).poisson(light).astype(float)
    picture[10:20, 88] = np.nan
    kernel = psf.from_beads(picture)
    assert len(kernel) >= 25
    assert error(kernel) < 0.04


def test_a_galaxys_nucleus_loses_the_galaxy_and_is_told(public_data):
    galaxy = io.read(public_data / "more-formats" / "ic3478rss_256.fits").image
    with pytest.warns(Notice, match="galaxy's nucleus"):
        kernel = psf.from_beads(galaxy)
    assert np.mean([kernel[[0, -1]], kernel.T[[0, -1]]]) * kernel.size < 0.05
    assert kernel.max() > 0.6 * psf.load(public_data / "more-formats" / "psf_moffat_51.fits").max()
