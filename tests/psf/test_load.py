import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose
from PIL import Image

from imgrecon import Notice, psf
from imgrecon.psf.loading import load_with_channels


def write_stack(path, kernel, spacing):
    metadata = {"axes": "ZYX", "spacing": spacing[0], "unit": "um"}
    resolution = (1 / spacing[2], 1 / spacing[1])
    tifffile.imwrite(
        path, kernel.astype("f4"), imagej=True, resolution=resolution, metadata=metadata
    )
    return path


def test_raw_counts_are_normalised(tmp_path):
    np.save(tmp_path / "disk.npy", np.array([[1, 3], [0, 4]], np.uint16))
    assert_allclose(psf.load(str(tmp_path / "disk.npy")), [[0.125, 0.375], [0, 0.5]])


def test_each_colour_is_normalised_by_itself(tmp_path):
    counts = np.random.default_rng(0).integers(1, 255, (5, 7, 3), np.uint8)
    Image.fromarray(counts).save(tmp_path / "psf.png")
    kernels, has_channels, _ = load_with_channels(tmp_path / "psf.png")
    assert has_channels
    assert_allclose(kernels, counts / counts.sum(axis=(0, 1)))


def test_colours_are_mended_each_by_itself(tmp_path):
    counts = np.zeros((1, 5, 3), np.uint8)
    counts[0, 2, :2], counts[0, [1, 4], 2] = 9, (40, 200)
    Image.fromarray(counts).save(tmp_path / "psf.png")
    kernels = load_with_channels(tmp_path / "psf.png", mended=True).array[0]
    centroids = (np.arange(len(kernels)) - len(kernels) // 2) @ kernels
    assert_allclose(centroids, 0, atol=0.501)


@pytest.mark.filterwarnings("error::imgrecon.Notice")
def test_file_is_resampled_only_to_another_voxel_size(tmp_path):
    kernel = psf.gaussian((4, 3, 3))
    path = write_stack(tmp_path / "psf.tif", kernel, (0.1, 0.05, 0.05))
    assert_allclose(psf.load(path, (0.1, 0.05001, 0.05001)), kernel, rtol=1e-6)
    with pytest.warns(Notice, match="resampled.*0.1x0.05x0.05.*0.2x0.05x0.05"):
        coarse = psf.load(path, (0.2, 0.05, 0.05))
    assert np.abs(coarse - psf.gaussian((2, 3, 3), coarse.shape)).sum() < 0.02


def test_refusal_names_the_file(tmp_path):
    np.save(tmp_path / "dark.npy", np.zeros((3, 3)))
    with pytest.raises(ValueError, match=r"dark\.npy.*zero"):
        psf.load(tmp_path / "dark.npy")


def test_a_grid_takes_texts_and_files(tmp_path):
    np.save(tmp_path / "k.npy", np.ones((1, 3)))
    grid = psf.Grid([["box:size=3", tmp_path / "k.npy", np.ones((1, 1))]])
    assert np.count_nonzero(grid.kernels, axis=(2, 3)).tolist() == [[9, 3, 1]]
    with pytest.raises(ValueError, match=r"row 0, column 1.*not a single 2-D PSF"):
        psf.Grid([["box:size=3", "box:size=3x3x3"]])
    with pytest.raises(ValueError, match="needs rows"):
        psf.Grid(["box:size=3", "box:size=5"])
