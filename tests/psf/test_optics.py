import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, signal, special

from imgrecon import psf


def test_airy_encircles_the_textbook_energy():
    kernel = psf.airy(0.5, 0.5, 0.02, size=401)
    phase = 2 * np.pi * 0.02 * np.hypot(*(np.indices(kernel.shape) - 200))

    def encircled(v):
        return 1 - special.j0(v) ** 2 - special.j1(v) ** 2

    share = kernel[phase < 3.8317].sum() / kernel[phase < 10.1735].sum()
    assert share == pytest.approx(encircled(3.8317) / encircled(10.1735), rel=1e-3)


def test_coarse_pixels_collect_the_light_of_fine_ones():
    fine = psf.airy(1.2, 0.5, 0.3 / 25, size=7 * 25).reshape(7, 25, 7, 25).sum(axis=(1, 3))
    assert_allclose(psf.airy(1.2, 0.5, 0.3, size=7), fine, atol=1e-3)


def test_small_aperture_gives_airy_across_and_sinc_along_the_axis():
    kernel = psf.widefield(0.1, 0.5, (10, 0.25, 0.25), size=(30, 41, 41))
    assert_allclose(kernel[15] / kernel[15].sum(), psf.airy(0.1, 0.5, 0.25, 41), atol=2e-5)
    depth = (np.arange(30) - 15) * 10
    assert_allclose(kernel[:, 20, 20] / kernel.max(), np.sinc(depth * 0.1**2) ** 2, atol=5e-3)


def test_large_aperture_matches_adaptive_quadrature():
    def intensity(z, r):
        k = 2 * np.pi * 1.515 / 0.52

        def integrand(c):
            return np.sqrt(c) * special.j0(k * r * np.sqrt(1 - c * c)) * np.exp(1j * k * z * c)

        rim = np.sqrt(1 - (1.4 / 1.515) ** 2)
        return abs(integrate.quad(integrand, rim, 1, complex_func=True)[0]) ** 2

    kernel = psf.widefield(1.4, 0.52, (0.4, 0.015, 0.015), size=(21, 1, 401))
    for z, x in [(0, 7), (1, 0), (-2, 30), (10, -200), (6, 120)]:
        expected = intensity(0.4 * z, 0.015 * abs(x)) / intensity(0, 0)
        assert kernel[10 + z, 0, 200 + x] / kernel.max() == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("pinhole", [0, 1, 2.5])
def test_confocal_is_excitation_times_detection(pinhole):
    voxel = (0.3, 0.018, 0.018)
    emission = psf.widefield(1.2, 0.6, voxel, (7, 161, 161))
    hole = psf.disk(max(pinhole * 0.61 * 0.6 / 1.2 / 0.018, 0.5))
    detection = signal.fftconvolve(emission, hole[None], "same")[:, 60:101, 60:101]
    expected = psf.widefield(1.2, 0.5, voxel, (7, 41, 41)) * detection
    kernel = psf.confocal(1.2, 0.6, voxel, (7, 41, 41), excitation=0.5, pinhole=pinhole)
    assert np.abs(kernel - expected / expected.sum()).sum() < 5e-3


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"wavelength": 520}, "give 0.52"),
        ({"index": 1.33}, "below the refractive index"),
        ({"spacing": 6.5e-8}, "beyond the limit"),
        ({"spacing": 65, "size": 64}, "too many wavelengths"),
        ({"spacing": (1e6, 0.1, 0.1), "size": 9}, "too many wavelengths"),
    ],
)
@pytest.mark.parametrize("model", [psf.widefield, psf.confocal])
def test_wrong_units_are_refused(model, keywords, message):
    with pytest.raises(ValueError, match=message):
        model(**{"na": 1.4, "wavelength": 0.52, "spacing": 0.1, **keywords})
