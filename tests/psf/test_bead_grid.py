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
