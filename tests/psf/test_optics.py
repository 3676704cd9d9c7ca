from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, signal, special, stats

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


def gibson_lanni(r, foci, wavelength, na, index, sample_index, depth):
    """Intensity as (focus, r), by the midpoint rule over the pupil's radius."""
    sine = na * (np.arange(20_000) + 0.5) / 20_000  # n·sin θ, the same in every layer
    in_oil, in_sample = np.sqrt(index**2 - sine**2), np.emath.sqrt(sample_index**2 - sine**2)
    k, path = 2 * np.pi / wavelength, depth * in_sample - np.outer(foci, in_oil)
    pupil = np.exp(1j * k * path) * sine / np.sqrt(in_oil)
    return np.abs(pupil @ special.j0(k * np.outer(sine, r))) ** 2


@pytest.mark.parametrize(
    "medium",
    [(1.2, 1.515, 1.333, 10), (1.4, 1.515, 1.333, 3), (1.4, 1.515, 1.4, 8), (0.8, 1.0, 1.45, 25)],
    ids=["oil into water", "beyond the critical angle", "at it", "air into glycerol"],
)
def test_a_mismatched_specimen_matches_gibson_and_lanni(medium):
    na, index, sample_index, depth = medium
    best, step = depth * index / sample_index, 0.2
    for _ in range(3):
        foci = best + step * np.arange(-25, 26)
        best, step = foci[gibson_lanni([0], foci, 0.52, *medium).argmax()], step / 15
    kernel = psf.widefield(
        na,
        0.52,
        (0.3, 0.02, 0.02),
        (21, 1, 201),
        index=index,
        sample_index=sample_index,
        depth=depth,
    )
    expected = gibson_lanni(0.02 * np.arange(101), best + 0.3 * np.arange(-10, 11), 0.52, *medium)
    assert_allclose(kernel[:, 0, 100:] / kernel.max(), expected / expected.max(), atol=0.005)


def test_confocal_has_the_aberration_on_both_ways():
    lens = 1.3, 0.5, (0.25, 0.015, 0.015), (15, 21, 21)
    squared = psf.widefield(*lens, sample_index=1.36, depth=12) ** 2
    kernel = psf.confocal(*lens, sample_index=1.36, depth=12, pinhole=0)
    assert_allclose(kernel, squared / squared.sum(), atol=1e-3 * kernel.max())


def test_depth_matters_only_in_another_medium_and_its_sign_mirrors():
    model = partial(psf.widefield, 1.2, 0.5, 0.2, 9, index=1.515)
    assert_array_equal(model(sample_index=1.515, depth=40), model())
    assert_array_equal(model(sample_index=1.333), model())
    assert_allclose(model(sample_index=1.333, depth=-9), model(sample_index=1.333, depth=9)[::-1])
    with pytest.raises(ValueError, match="give that as sample_index"):
        model(depth=9)
    with pytest.raises(ValueError, match="at least 1"):
        model(sample_index=0.133, depth=9)
    with pytest.raises(ValueError, match="smaller size, depth"):
        model(sample_index=1.333, depth=2e5)


def test_a_light_sheet_has_its_thickness_at_half_maximum():
    lens = 1.0, 0.52, (0.5, 0.15, 0.15), (9, 15, 15)
    sheet = psf.light_sheet(*lens, thickness=2) / psf.widefield(*lens)
    expected = stats.norm.pdf(0.5 * np.arange(-4, 5), scale=2 / 2.35482)
    assert_allclose(sheet[:, 3, 8] / sheet.sum(axis=0)[3, 8], expected / expected.sum(), rtol=1e-4)


def test_two_photon_squares_the_closed_forms_of_a_small_aperture():
    kernel = psf.two_photon(0.1, 0.9, (10, 0.1, 0.1), (41, 1, 201))
    phase = 2 * np.pi * 0.1 / 0.9 * 0.1 * np.arange(1, 101)
    across, along = 2 * special.j1(phase) / phase, np.sinc(10 * np.arange(21) * 0.1**2 / 1.8)
    assert_allclose(kernel[20, 0, 101:] / kernel.max(), across**4, atol=3e-3)
    assert_allclose(kernel[20:, 0, 100] / kernel.max(), along**4, atol=3e-3)


@pytest.mark.parametrize("size", [(5, 41, 40), (4, 30, 45)])
def test_the_middle_of_a_large_array_is_the_small_one(size):
    large, small = (psf.widefield(1.2, 0.5, (0.3, 0.1, 0.13), shape) for shape in (size, (3, 9, 9)))
    middle = large[
        tuple(slice(n // 2 - r, n // 2 + r + 1) for n, r in zip(size, (1, 4, 4), strict=True))
    ]
    assert_allclose(middle / middle.sum(), small, rtol=2e-3)
