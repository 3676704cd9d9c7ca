import numpy as np
import pytest
from numpy.testing import assert_allclose

from imgrecon import Notice, psf

SIDE, SIGMAS = 480, np.array([[3.0, 2.0, 3.5], [1.8, 1.1, 2.2], [3.2, 2.0, 2.8]])


def field(places, fluxes, noise):
    """Each bead is the bilinear blend of the nearest centres' Gaussians, on a vignetted sky."""
    y, x = np.mgrid[:SIDE, :SIDE]
    light = 500 - 20 * (np.hypot(y - 240, x - 240) / 340) ** 2
    for (row, column), flux in zip(places, fluxes, strict=True):
        near = np.s_[
            max(int(row) - 20, 0) : int(row) + 21, max(int(column) - 20, 0) : int(column) + 21
        ]
        squared = (y[near] - row) ** 2 + (x[near] - column) ** 2
        i, j = np.clip((np.array([row, column]) + 0.5) / 160 - 0.5, 0, 2)
        for (a, b), sigma in np.ndenumerate(SIGMAS):
            share = max(1 - abs(i - a), 0) * max(1 - abs(j - b), 0)
            light[near] += flux * share * np.exp(-squared / (2 * sigma**2)) / (2 * np.pi * sigma**2)
    return np.random.default_rng(1).normal(light, noise)


def scattered(seed=0):
    rng = np.random.default_rng(seed)
    places = np.mgrid[30:SIDE:52, 30:SIDE:52].reshape(2, -1).T + rng.uniform(-8, 8, (81, 2))
    return places, rng.uniform(1e5, 2e5, 81)


def errors(grid):
    shape = grid.kernels.shape[2:]
    truth = [[psf.gaussian(sigma, shape) for sigma in row] for row in SIGMAS]
    return np.abs(grid.kernels - truth).sum(axis=(2, 3))


@pytest.mark.filterwarnings("ignore:the PSF averages")
def test_the_kernels_are_those_at_the_cells_centres():
    assert errors(psf.from_beads(field(*scattered(), noise=5), grid=3)).max() < 0.03


@pytest.mark.filterwarnings("ignore:the PSF averages")
def test_an_empty_cell_takes_after_its_neighbours():
    places, fluxes = scattered()
    kept = places.max(axis=1) > 240  # nothing that the first kernel has a share in
    with pytest.warns(Notice, match=r"cells hold no usable bead.*\(0, 0\)"):
        grid = psf.from_beads(field(places[kept], fluxes[kept], noise=5), grid=(3, 3))
    neighbours = (grid.kernels[0, 1] + grid.kernels[1, 0]) / 2
    assert np.abs(grid.kernels[0, 0] - neighbours).sum() < 0.02
    assert errors(grid)[1:, 1:].max() < 0.1


@pytest.mark.parametrize(
    ("shape", "grid", "words"),
    [
        ((9, 64, 64), 2, "one plane"),
        ((64, 64), (2, 2, 2), "rows and columns"),
        ((64, 64), 0, "whole number"),
        ((64, 64), 1000, "too fine"),
    ],
)
def test_impossible_grids_are_refused(shape, grid, words):
    with pytest.raises(ValueError, match=words):
        psf.from_beads(np.ones(shape), grid=grid)


def test_only_the_name_grid_makes_a_file_a_grid(tmp_path):
    kernels = np.random.default_rng(0).random((2, 3, 5, 3))
    np.savez(tmp_path / "grid.npz", grid=kernels)
    np.savez(tmp_path / "volumes.npz", psf=np.ones((7, 9, 9, 2)))
    expected = kernels / kernels.sum(axis=(2, 3), keepdims=True)
    assert_allclose(psf.load(tmp_path / "grid.npz").kernels, expected)
    assert isinstance(psf.load(tmp_path / "volumes.npz"), np.ndarray)
    with pytest.raises(ValueError, match="give it alone"):
        psf.load([tmp_path / "grid.npz", "box:size=3"])
    np.savez(tmp_path / "grid.npz", grid=kernels[0])
    with pytest.raises(ValueError, match=r"grid\.npz: a grid needs rows"):
        psf.load(tmp_path / "grid.npz")


def stars(fluxes):
    """Equal Gaussians in a row, on a noisy sky."""
    light = np.hstack([flux * psf.gaussian(1.5, 41) for flux in fluxes])
    return np.random.default_rng(0).normal(100 + light, 1)


def assert_is_the_star(kernel):
    assert np.abs(kernel - psf.gaussian(1.5, kernel.shape)).sum() < 0.03


@pytest.mark.parametrize(("dtype", "ceiling"), [("uint16", 4095), ("float32", 3777.5)])
def test_stars_clipped_under_the_types_maximum_are_left_out(dtype, ceiling):
    picture = np.minimum(stars([3e4, 4e4, 2e5, 3e5, 4e5]), ceiling).astype(dtype)
    with pytest.warns(Notice, match="2 of 5 beads; left out: 3 saturated"):
        assert_is_the_star(psf.from_beads(picture, size=13))


@pytest.mark.filterwarnings("error")
def test_a_top_that_rounding_flattened_is_not_saturated():
    picture = np.rint(20 * psf.gaussian(6, 81) / psf.gaussian(6, 81).max()).astype("uint8")
    assert np.count_nonzero(picture == 20) > 4
    bead = picture[16:65, 16:65]
    assert_allclose(psf.from_beads(picture, size=49), bead / bead.sum(), atol=1e-9)


def test_stars_beside_nan_are_left_out():
    picture = stars([3e4] * 4)
    picture[:4], picture[20, 22] = np.nan, np.inf
    with pytest.warns(Notice, match="3 of 4 beads; left out: 1 with missing pixels"):
        assert_is_the_star(psf.from_beads(picture, size=13))


def test_one_bright_star_does_not_hide_the_rest_without_a_word():
    picture = stars([5e5] + [3e4] * 8)
    with pytest.warns(Notice, match=r"outshine 8 others.*threshold=0\.02"):
        psf.from_beads(picture)
    with pytest.warns(Notice, match="8 of 9"):
        assert_is_the_star(psf.from_beads(picture, threshold=0.02))


def test_an_unnamed_grid_is_refused_with_the_remedy(tmp_path):
    np.save(tmp_path / "kernels.npy", np.ones((3, 3, 9, 9)))
    with pytest.raises(ValueError, match=r"or a grid with np\.savez"):
        psf.load(tmp_path / "kernels.npy")


@pytest.mark.filterwarnings("ignore:the PSF averages")
def test_doubles_and_galaxies_hardly_count():
    picture = stars([3e4] * 7)
    picture[:, :41] += 1.5e4 * np.roll(psf.gaussian(1.5, 41), 2, axis=1)
    picture[:, 41:82] += 2e4 * psf.gaussian(3, 41)
    assert_is_the_star(psf.from_beads(picture, size=15))


@pytest.mark.filterwarnings("ignore:the PSF averages")
def test_faint_neighbours_hardly_spoil_a_grid():
    places, fluxes = scattered()
    places, fluxes = np.vstack([places, places[::7] + 3]), np.append(fluxes, fluxes[::7] / 4)
    assert errors(psf.from_beads(field(places, fluxes, noise=5), grid=3)).max() < 0.06
