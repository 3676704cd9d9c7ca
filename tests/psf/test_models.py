import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import ndimage

from imgrecon import psf


@pytest.mark.parametrize("sigma", [1.5, (2, 1), (2, 1, 0.75), (0, 2)])
def test_gaussian_is_scipys_impulse_response(sigma):
    kernel = psf.gaussian(sigma)
    impulse = np.zeros(kernel.shape)
    impulse[tuple(side // 2 for side in kernel.shape)] = 1
    assert_allclose(kernel, ndimage.gaussian_filter(impulse, sigma, mode="constant"), atol=1e-15)


def test_even_gaussian_peaks_at_half_its_size():
    kernel = psf.gaussian(1, size=(4, 6, 8))
    assert np.unravel_index(kernel.argmax(), kernel.shape) == (2, 3, 4)


def test_motion_along_an_axis_is_a_box():
    assert_allclose(psf.motion(9), np.full((1, 9), 1 / 9))
    assert_allclose(psf.motion(9, -90), np.full((9, 1), 1 / 9))


@given(st.floats(9, 60), st.floats(-360, 360))
def test_motion_has_the_moments_of_its_line(length, angle):
    kernel = psf.motion(length, angle)
    rows, columns = np.indices(kernel.shape)
    position = columns - kernel.shape[1] // 2 + 1j * (kernel.shape[0] // 2 - rows)
    assert kernel.sum() == pytest.approx(1)
    assert abs((kernel * position).sum()) < 1e-9
    expected = length**2 / 12 * np.exp(2j * np.radians(angle))
    assert (kernel * position**2).sum() == pytest.approx(expected, rel=0.04)


@pytest.mark.parametrize(("length", "angle"), [(9, 0), (10, 45), (7, 90), (21, 30), (1, 180)])
def test_motion_is_continuous(length, angle):
    def framed(kernel):
        return np.pad(kernel, [((31 - side) // 2,) for side in kernel.shape])

    below, above = (framed(psf.motion(length + d, angle + d)) for d in (-1e-4, 1e-4))
    assert np.abs(below - above).sum() < 2e-3


@pytest.mark.parametrize("radius", [0.2, 0.6, 1, 2.5, 4.3])
def test_disk_matches_a_finely_sampled_one(radius):
    kernel = psf.disk(radius)
    side = len(kernel)
    x = (np.arange(side * 200) + 0.5) / 200 - side / 2
    counts = (np.hypot(x[:, None], x) < radius).reshape(side, 200, side, 200).sum(axis=(1, 3))
    assert_allclose(kernel, counts / counts.sum(), atol=2e-4)


@pytest.mark.parametrize(
    ("model", "arguments", "message"),
    [
        (psf.gaussian, (1e9,), "beyond the limit"),
        (psf.gaussian, (1e308,), "beyond the limit"),
        (psf.gaussian, (1, (999, 999, 999)), "beyond the limit"),
        (psf.gaussian, ((1, 2), (3, 3, 3)), "2 numbers"),
        (psf.gaussian, (-1,), "from 0 up"),
        (psf.gaussian, ("2",), "a finite number"),
        (psf.motion, (1e12, 45), "beyond the limit"),
        (psf.motion, (5, np.nan), "finite"),
        (psf.disk, (1e6,), "beyond the limit"),
        (psf.disk, (0,), "above 0"),
        (psf.box, (2.5,), "whole pixels"),
    ],
)
def test_bad_numbers_are_refused(model, arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        model(*arguments)


def test_basic_models_do_not_import_scipy():
    code = "import sys, imgrecon; imgrecon.psf.load('disk:radius=2'); print('scipy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"


def test_a_long_slanted_line_needs_no_memory_beyond_its_array():
    tracemalloc.start()
    kernel = psf.motion(3000, 40)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.1 * kernel.nbytes
    assert kernel.sum() == pytest.approx(1)


@pytest.mark.parametrize(("fwhm", "beta"), [(3.5, 3), (6, 2.5), (4, 8)])
def test_moffat_is_students_distribution_and_holds_its_wings(fwhm, beta):
    from scipy.stats import multivariate_t

    kernel, freedom = psf.moffat(fwhm, beta), 2 * beta - 2
    law = multivariate_t(
        shape=np.eye(2) * fwhm**2 / 4 / (2 ** (1 / beta) - 1) / freedom, df=freedom
    )
    assert law.pdf([fwhm / 2, 0]) == pytest.approx(law.pdf([0, 0]) / 2)
    places = np.moveaxis(np.indices(kernel.shape) - len(kernel) // 2, 0, -1)
    np.testing.assert_allclose(kernel, law.pdf(places), rtol=0.005)


def test_moffat_at_the_ends_of_beta():
    np.testing.assert_allclose(psf.moffat(2.35482, 1e9, 9), psf.gaussian(1, 9), rtol=1e-4)
    assert psf.moffat(2, 1.0001).shape == (49, 49)
    with pytest.raises(ValueError, match="beta must be above 1"):
        psf.moffat(3, 1)
