import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

from imgrecon import io

NAMES = ["a.png", "a.jpg", "a.tif", "a.webp", "a.bmp", "a.npy"]


def refusal(path, **options):
    with pytest.raises(ValueError, match=path.name) as caught:
        io.read(path, **options)
    assert "\n" not in str(caught.value)
    return str(caught.value)


def test_missing_empty_and_foreign(tmp_path):
    path = tmp_path / "a.png"
    assert "no such file" in refusal(path)
    path.touch()
    assert "empty" in refusal(path)
    path.write_text("<html>Not found</html>")
    assert "not an image" in refusal(path)
    assert "a folder" in refusal(tmp_path)
    with pytest.raises(ValueError, match="only local paths"):
        io.read("s3://bucket/a.zarr")


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("kept", [0.004, 0.02, 0.5, 0.98])
def test_truncated(tmp_path, noise, name, kept):
    io.write(path := tmp_path / name, noise((64, 64, 3)))
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    assert "truncated or damaged" in refusal(path)


@pytest.mark.parametrize(
    "options", [{}, {"imagej": True}, {"ome": True}, {"metadata": None, "compression": "lzw"}]
)
def test_a_cut_stack_never_loses_planes(tmp_path, noise, options, caplog):
    pixels = noise((6, 16, 16))
    tifffile.imwrite(path := tmp_path / "a.tif", pixels, **options)
    data = path.read_bytes()
    for length in range(10, len(data), 53):
        path.write_bytes(data[:length])
        try:
            picture = io.read(path)
        except ValueError:
            continue
        assert_array_equal(picture, pixels)
    assert not caplog.records


@pytest.mark.parametrize("name", NAMES)
def test_pixel_limit_counts_pixels_and_can_be_lifted(tmp_path, noise, name):
    io.write(path := tmp_path / name, noise((10, 20, 3)))
    assert "10 x 20 pixels" in refusal(path, max_pixels=199)
    assert io.read(path, max_pixels=200).shape == io.read(path, max_pixels=None).shape


def test_lying_headers_allocate_nothing(tmp_path, noise):
    with (path := tmp_path / "a.npy").open("wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
        np.lib.format.write_array_header_1_0(file, header)
    assert "over the limit" in refusal(path)
    tifffile.imwrite(path := tmp_path / "a.tif", noise((8, 8)))
    with tifffile.TiffFile(path, mode="r+") as tiff:
        for tag in ("ImageWidth", "ImageLength"):
            tiff.pages[0].tags[tag].overwrite(10**6)
    assert "over the limit" in refusal(path)


@pytest.mark.parametrize(
    ("array", "problem"),
    [
        (np.array([[{}, {}]]), "holds object"),
        (np.ones((2, 2), complex), "holds complex"),
        (np.array([["a"]]), "real numbers"),
        (np.ones((0, 2)), "empty"),
        (np.ones(()), "a single number"),
    ],
)
def test_arrays_that_are_no_images(tmp_path, array, problem):
    np.save(path := tmp_path / "a.npy", array)
    assert problem in refusal(path)
