"""Stars keep their light and, on request, their shape."""

import numpy as np
import pytest
from scipy import ndimage

import imgrecon

PLACES = np.ix_(*[np.arange(26, 240, 34)] * 2)


def sky_with(flux, psf, level, seed):
    truth = np.zeros((256, 256))
    truth[PLACES] = flux
    light = imgrecon.blur(truth, psf) + level
    return np.random.default_rng(seed).poisson(light).astype(np.float32)


def aperture_flux(image):
    inner, outer = (n * n * ndimage.uniform_filter(np.float64(image), n)[PLACES] for n in (11, 29))
    return inner - (outer - inner) * 11**2 / (29**2 - 11**2)


@pytest.mark.parametrize(
    "psf", ["gaussian:sigma=1.3", "gaussian:sigma=2.2", "moffat:fwhm=3.5,beta=3"]
)
@pytest.mark.parametrize(("level", "keywords"), [(40, {}), (2000, {"sky": True})])
def test_stars_keep_their_flux_from_a_signal_to_noise_ratio_of_ten(psf, level, keywords):
    ratios = np.resize([10, 10, 25, 150], (7, 7))
    flux = ratios * np.sqrt(level) / np.linalg.norm(imgrecon.psf.load(psf))
    kept = []
    # In one draw, noise alone moves the mean of the faintest by 2%.
    for seed in (3, 4, 5):
        given = sky_with(flux, psf, level, seed)
        image = imgrecon.deblur(given, psf, **keywords).image
        kept.append(aperture_flux(image) / flux)
    for ratio in (10, 25, 150):
        assert np.mean(kept, axis=0)[ratios == ratio].mean() == pytest.approx(1, abs=0.05)
    assert image.min() > level - 0.5 * np.sqrt(level)
    empty = np.s_[:, 38:48]
    assert image[empty].std() < given[empty].std()


@pytest.mark.parametrize("method", ["fbf", "richardson-lucy"])
def test_a_resolution_keeps_stars_round_and_as_bright(method):
    psf = "gaussian:sigma=2.2"
    given = sky_with(5e4, psf, 100, seed=0)
    keywords = {"method": method, "noise": "poisson", "background": 100}
    points, spots = (imgrecon.deblur(given, psf, resolution=r, **keywords) for r in (None, 3))
    np.testing.assert_allclose(aperture_flux(spots.image), aperture_flux(points.image), rtol=0.01)
    y, x = np.mgrid[-4:5, -4:5]
    star = spots.image[128 - 4 : 128 + 5, 128 - 4 : 128 + 5]
    widths = [2.355 * np.sqrt((star * d**2).sum() / star.sum()) for d in (y, x)]
    assert 2.9 < min(widths) <= max(widths) < min(1.1 * min(widths), 4)
    np.testing.assert_array_equal(imgrecon.deblur(given, psf, **spots.keywords), spots)


def test_a_negative_resolution_is_refused():
    with pytest.raises(ValueError, match="resolution"):
        imgrecon.deblur(np.ones((9, 9)), "box:size=3", resolution=-1)
