"""The estimator's kernels against NumPy and SciPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

from imgrecon.common.threads import SERIAL
from imgrecon.estimate.fields import slopes
from imgrecon.estimate.moments import Moments, extremes
from imgrecon.estimate.noise import local_noise
from imgrecon.transforms import fourier
from imgrecon.transforms.memory import aligned_zeros
from imgrecon_kernels import measures, spectra
from imgrecon_kernels.blur import convolve, convolve_adjoint

DTYPES = pytest.mark.parametrize("dtype", [np.float32, np.float64])


def with_holes(size, dtype=np.float32):
    values = np.random.default_rng(size).normal(size=size).astype(dtype)
    values[2::5] = np.nan
    return values


@DTYPES
@pytest.mark.parametrize("size", [1, 7, 16, 33, 5000])
@pytest.mark.parametrize(("offset", "scale"), [(0, 1), (1e5, 1), (0, 1e30), (0, 1e-30)])
def test_moments_and_extremes(size, offset, scale, dtype):
    values = offset + scale * with_holes(size, dtype)
    seen = values[~np.isnan(values)].astype(float)
    wanted = len(seen), seen.mean(), seen.std(), seen.min(), seen.max()
    assert_allclose(Moments.of(values)[:5], wanted, rtol=1e-4)
    below = seen[seen < seen.max()].max(initial=-np.inf)
    assert extremes(values, under=seen.max()) == (seen.min(), below)


def test_nothing_observed():
    assert Moments.of(np.full((2, 9), np.nan)) == Moments()


@pytest.mark.parametrize("size", [0, 3, 16, 4100])
def test_power_sums(size):
    values, sums = with_holes(size), np.zeros(5)
    sizes = np.abs(values[~np.isnan(values)].astype(float)) + 0.01
    assert measures.power_sums(values, 0.01, sums) == len(sizes)
    assert_allclose(sums, [(sizes**power).sum() for power in (1, 2, 0.5, 4, 0.25)], rtol=1e-5)


@pytest.mark.parametrize("shape", [(2, 11, 13), (1, 2, 20), (1, 20, 1), (3, 3, 3)])
def test_local_noise(shape):
    planes = with_holes(np.prod(shape)).reshape(shape)
    planes[:, :6] = np.nan_to_num(planes[:, :6])
    bend = [np.array([1, -2, 1]) / 6**0.5 if side > 2 else np.ones(1) for side in shape[1:]]
    taps = np.outer(*bend)[None]
    every = (slice(None), *(slice(None, None, len(own)) for own in bend))
    for found, own in zip(local_noise(planes, 1e9), (0 * taps + 1 / taps.size, taps), strict=True):
        assert_allclose(found, signal.convolve(planes, own, "valid", "direct")[every], atol=1e-6)


def test_binned_sums():
    rng, sums = np.random.default_rng(0), np.zeros((9, 2))
    places, pairs = rng.integers(9, size=99), rng.random((2, 99), np.float32)
    measures.binned_sums(places, *pairs, sums)
    assert_allclose(sums.T, [np.bincount(places, each, 9) for each in pairs])


@DTYPES
@pytest.mark.parametrize("width", [4, 35, 67, 150])
def test_convolution_in_strips_and_without(width, dtype):
    rng = np.random.default_rng(0)
    x, taps = rng.random((3, 6, width)).astype(dtype), rng.normal(size=(2, 3, 4)).clip(0)
    assert_allclose(convolve(x, taps), signal.convolve(x, taps, "valid"), atol=1e-5)
    assert_allclose(convolve_adjoint(x, taps), signal.correlate(x, taps, "full"), atol=1e-5)


@pytest.mark.parametrize(("left", "right"), [(0, 48), (3, 29), (5, 6)])
def test_roughness_equals_numpy(left, right):
    rng = np.random.default_rng(0)
    pixels, before = (
        aligned_zeros((1, 1, 6, 48), np.dtype("f4")),
        aligned_zeros((2, 48), np.dtype("f4")),
    )
    pixels[...], before[...] = rng.normal(size=pixels.shape), rng.normal(size=before.shape)
    rows, sums = np.array([[1, 2], [5, 5]]), np.zeros(7)
    x, below = (0.5 * pixels[0, 0, own, left:right] for own in rows.T)
    move, kept = x - before[:, left:right], before.copy()
    slope = np.hypot(np.diff(x)[:, :-1], (below - x)[:, :-2])
    energy, turn = move[:, :-2] ** 2, np.diff(move)[:, :-1]
    wanted = slope, slope**2, slope**0.5, np.abs(np.diff(x, 2)), energy, turn**2, slope * energy
    measures.roughness(pixels, 0.5, rows, left, right, before, sums)
    assert_allclose(sums, [each.sum() for each in wanted], rtol=1e-5)
    kept[:, left:right] = x
    assert_allclose(before, kept)


@pytest.mark.parametrize("shape", [(1, 2, 2), (2, 7, 19)])
def test_slopes(shape):
    x = with_holes(np.prod(shape)).reshape(shape)
    wanted = np.hypot(np.diff(x, axis=1)[..., :-1], np.diff(x, axis=2)[:, :-1])[:, ::2]
    assert_allclose(slopes(x), wanted, rtol=1e-5)


def test_interpolated_sums():
    keys, values = with_holes(200), np.random.default_rng(1).normal(size=200).astype("f4")
    levels, seen = np.nanquantile(keys, [0.1, 0.2, 0.6, 0.9]).astype(float), ~np.isnan(keys)
    hats = np.array([np.interp(keys[seen], levels, own) for own in np.eye(4)])
    measures.interpolated_sums(keys, values, levels, sums := np.zeros((2, 4)))
    assert_allclose(sums, [hats @ np.abs(values[seen]), hats.sum(axis=1)], rtol=1e-5)


@pytest.mark.parametrize("shape", [(1, 9, 20), (3, 4, 5), (1, 1, 30)])
def test_power_and_tikhonov_equal_numpy(shape):
    rng, transform = np.random.default_rng(0), fourier(shape, np.dtype(float), SERIAL)
    x, psf, field = rng.normal(size=shape), rng.random(shape), transform.field(1)
    transform.inside(field.pixels)[0] = x
    transform.forward(field)
    power, half = spectra.power(field.spectrum, 2.0), np.fft.rfftn(x, axes=(0, 2, 1))
    assert_allclose(np.sort(power[~transform.padding()]), np.sort(2 * np.abs(half) ** 2, None))

    response = np.fft.fftn(np.fft.ifftshift(psf))
    laplacian = sum(np.ix_(*(4 * np.sin(np.pi * np.arange(n) / n) ** 2 for n in shape)))
    wanted = response.conj() * np.fft.fftn(x) / (np.abs(response) ** 2 + 0.3 * laplacian)
    own = transform.response(psf[None]), transform.laplacian((1.0, 1.0, 1.0))
    spectra.tikhonov(field.spectrum, field.spectrum, *own, 0.3)
    transform.inverse(field)
    assert_allclose(transform.inside(field.pixels)[0], np.fft.ifftn(wanted).real, atol=1e-9)
