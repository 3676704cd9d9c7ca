"""A blur that varies over the picture."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

import imgrecon
from imgrecon import blur, deblur
from imgrecon.metrics import isnr, psnr
from imgrecon.model.varying import VaryingConvolution
from imgrecon.pipeline.varying import exact_blur, local_blur
from imgrecon.psf import Grid, gaussian, motion

BOUNDARIES = ["unknown", "reflect", "periodic"]
LENS = Grid([[gaussian(s) for s in row] for row in ([0.7, 1.3], [1.6, 2.4])])


def direct_sum(image, kernels, boundary):
    """Spread every point of the extended scene by its own kernel."""
    (rows, columns, kh, kw), (height, width) = kernels.shape, image.shape
    mode = {"unknown": "edge", "reflect": "symmetric", "periodic": "wrap"}[boundary]
    origins = np.pad(np.indices(image.shape), [(0, 0), (kh, kh), (kw, kw)], mode)
    out = np.zeros((height + 3 * kh, width + 3 * kw))
    for y, x in np.ndindex(origins.shape[1:]):
        oy, ox = origins[:, y, x]
        v = np.clip((oy + 0.5) * rows / height - 0.5, 0, rows - 1)
        u = np.clip((ox + 0.5) * columns / width - 0.5, 0, columns - 1)
        down, across = (
            np.maximum(1 - abs(np.arange(n) - t), 0) for n, t in ((rows, v), (columns, u))
        )
        out[y : y + kh, x : x + kw] += image[oy, ox] * np.einsum("i,j,ijab", down, across, kernels)
    return out[kh + kh // 2 :, kw + kw // 2 :][:height, :width]


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("shape", [(2, 3, 4, 5), (3, 1, 13, 12)])
def test_blur_equals_a_direct_sum(boundary, shape):
    rng = np.random.default_rng(0)
    grid, image = Grid(rng.random(shape)), rng.random((23, 31, 2))
    wanted = [direct_sum(plane, grid.kernels, boundary) for plane in np.moveaxis(image, 2, 0)]
    assert_allclose(blur(image, grid, boundary=boundary), np.stack(wanted, 2), atol=1e-12)


@pytest.mark.parametrize(("edge", "grid"), [("reflect", (1, 20, 25)), ("wrap", (1, 24, 32))])
def test_the_adjoint(edge, grid):
    rng, frame = np.random.default_rng(0), (1, 20, 25)
    K = VaryingConvolution(exact_blur(Grid(rng.random((2, 3, 4, 5))), frame), frame, grid, edge)
    x, y = rng.random((2, *grid)), rng.random((2, *frame))
    assert np.vdot(K(x), y) == pytest.approx(np.vdot(x, K.adjoint(y)))


def test_the_local_kernels_describe_the_same_blur():
    space = (1, 200, 260)
    blurs = [kind(LENS, space) for kind in (exact_blur, local_blur)]
    assert blurs[1].kernels.shape[0] > 2
    x = np.random.default_rng(0).random((1, *space))
    assert_allclose(*(VaryingConvolution(b, space, space, "reflect")(x) for b in blurs), atol=1e-12)


@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_equal_kernels_restore_like_one(camera, boundary):
    kernel = motion(9, 30)
    b = blur(camera[:140, :150], kernel, boundary=boundary, noise_level=0.005, seed=0)
    single = deblur(b, kernel, boundary=boundary)
    assert psnr(single, deblur(b, Grid([[kernel] * 3] * 2), boundary=boundary)) > 80
    # With kernels that differ a little, the local solves and their blend are at work.
    other = 0.999 * kernel + 0.001 * kernel[::-1]
    grid = Grid([[kernel, other], [other, kernel]])
    assert psnr(single, deblur(b, grid, boundary=boundary, weight=single.weight)) > 45


@pytest.fixture(scope="module")
def through_lens(camera):
    truth = camera[20:200, 40:240]
    return truth, blur(truth, LENS, noise_level=0.003, seed=0)


def test_a_grid_beats_every_single_psf(through_lens):
    truth, b = through_lens
    result = deblur(b, LENS, truth=truth)
    singles = [deblur(b, kernel) for kernel in LENS.kernels.reshape(4, *LENS.kernels.shape[2:])]
    assert isnr(truth, b, result) > max(isnr(truth, b, single) for single in singles) + 1.5
    assert (result.status, result.psf) == ("converged", LENS)
    assert result.history["isnr"][-1] == pytest.approx(isnr(truth, b, result), abs=1e-3)


def test_data_without_noise_gain_as_much_as_noisy_ones(through_lens):
    truth, noisy = through_lens
    clean = blur(truth, LENS)
    assert isnr(truth, clean, deblur(clean, LENS)) > isnr(truth, noisy, deblur(noisy, LENS)) - 0.1


def test_an_exact_fit_is_refused(through_lens):
    with pytest.raises(ValueError, match="cannot fit the data exactly"):
        deblur(through_lens[1], LENS, weight=0)


@pytest.mark.parametrize("tile", [0, 100])
def test_a_periodic_frame_between_unlike_kernels(through_lens, tile):
    truth = through_lens[0]
    b = blur(truth, LENS, boundary="periodic", noise_level=0.003, seed=0)
    with pytest.warns(imgrecon.Notice, match="differ on opposite edges"):
        x = deblur(b, LENS, boundary="periodic", weight=2e-4, tile=tile).image
    inner = np.s_[8:-8, 8:-8]
    assert isnr(truth, b, x) > 0
    assert isnr(truth[inner], b[inner], x[inner]) > 3


def test_no_row_or_column_stands_out_as_a_seam():
    texture = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(200, 200)), 2)
    error = deblur(blur(texture, LENS, noise_level=1e-3, seed=0), LENS, weight=1e-5).image - texture
    for axis in (0, 1):
        jumps = np.diff(error, axis=axis)[10:-10, 10:-10].std(axis=1 - axis)
        assert (jumps / ndimage.median_filter(jumps, 15)).max() < 1.6


def test_tiles_threads_and_dask_agree(through_lens):
    pytest.importorskip("dask.array")
    b, settings = through_lens[1], {"weight": 1e-4, "tile": 100}
    tiled = deblur(b, LENS, workers=1, **settings)
    assert psnr(deblur(b, LENS, weight=1e-4), tiled) > 50
    assert_array_equal(deblur(b, LENS, workers=3, **settings), tiled)
    assert_array_equal(imgrecon.dask.deblur(b, LENS, **settings).compute(), tiled)


@pytest.mark.parametrize(
    ("kernels", "cause"),
    [
        (np.ones((3, 3)), "2-D kernels"),
        ([[np.ones((3, 3))], []], "equally many"),
        ([[np.ones((3, 3)), np.zeros((3, 3))]], "row 0, column 1"),
        (5, "not int"),
    ],
)
def test_a_bad_grid_is_refused(kernels, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        Grid(kernels)
