import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import fft

from imgrecon.common.threads import SERIAL
from imgrecon.transforms import LaneFourier, cosine, fast_length, fourier
from imgrecon_kernels import fft as lane_fft
from imgrecon_kernels.lanes import LANES
from tests import oracles

smooth = st.sampled_from([1, 2, 3, 4, 5, 6, 8, 9, 15, 16, 25, 27, 30, 32, 45, 50, 64, 75, 96])
lengths = st.one_of(smooth, smooth, st.integers(1, 40))
grids = st.tuples(st.sampled_from([1, 1, 2, 5, 7, 12]), lengths, lengths)
dtypes = st.sampled_from([np.dtype("f4"), np.dtype("f8")])


def loaded(transform):
    x = np.random.default_rng(0).normal(size=(2, *transform.grid))
    field = transform.field(2)
    transform.inside(field.pixels)[...] = x
    transform.forward(field)
    return x, field


@given(st.tuples(smooth.filter(lambda n: n < 10), smooth, smooth), dtypes)
@example((1, 360, 250), np.dtype("f4"))
def test_our_fft_equals_scipy(grid, dtype):
    x, field = loaded(LaneFourier(grid, dtype, SERIAL))
    runs = field.spectrum.reshape(2, grid[0], -1, field.spectrum.shape[2] // (2 * LANES), 2, LANES)
    values = (runs[..., 0, :] + 1j * runs[..., 1, :]).swapaxes(3, 4)
    values = values.reshape(2, grid[0], -1, values.shape[-1])[:, :, : grid[1] // 2 + 1]
    ordered = values[:, lane_fft.plan(grid[0], dtype)[2]][..., lane_fft.plan(grid[2], dtype)[2]]
    slack = 30 * np.finfo(dtype).eps * x.size**0.5
    assert_allclose(ordered, fft.rfftn(x, axes=(1, 3, 2)), atol=slack)


@given(grids, dtypes)
@example((1, 135, 100), np.dtype("f4"))
@example((6, 5, 45), np.dtype("f8"))
def test_the_cosine_transform_equals_scipy(grid, dtype):
    transform = cosine(grid, dtype, SERIAL)
    x, field = loaded(transform)
    slack = 100 * np.finfo(dtype).eps
    wanted = fft.dctn(x, axes=(1, 2, 3), norm="ortho")
    assert_allclose(transform.inside(field.pixels), wanted, atol=slack)
    transform.inverse(field)
    assert_allclose(transform.inside(field.pixels), x, atol=slack)
    assert_allclose(field.pixels[..., grid[2] :], 0, atol=slack)


@given(grids, dtypes, st.booleans())
def test_products_in_the_spectrum_blur(grid, dtype, mirrored):
    psf = np.random.default_rng(1).random((2, 3, 5, 3 if mirrored else 4))
    for axis in (1, 2, 3) if mirrored else ():
        psf += np.flip(psf, axis)
    psf /= psf.sum()
    transform = (cosine if mirrored else fourier)(grid, dtype, SERIAL)
    x, field = loaded(transform)
    transform.multiply(field.spectrum, field.spectrum, transform.response(psf))
    transform.inverse(field)
    boundary = "reflect" if mirrored else "periodic"
    wanted = [oracles.convolve(*pair, boundary) for pair in zip(x, psf, strict=True)]
    assert_allclose(transform.inside(field.pixels), wanted, atol=50 * np.finfo(dtype).eps)


@pytest.mark.parametrize("length", [1, 7, 264, 1021, 2049])
def test_fast_lengths_are_scipys(length):
    assert fast_length(length) == fft.next_fast_len(length, real=True)
