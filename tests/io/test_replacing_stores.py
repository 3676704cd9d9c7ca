"""Only a single image's store is ever replaced."""

import numpy as np
import pytest
import zarr

from imgrecon import io
from imgrecon.io.writing import check_output

PIXELS = np.arange(48, dtype="uint8").reshape(6, 8)


def image(group, levels=("0",)):
    for level in levels:
        group.create_array(level, data=PIXELS, chunks=(2, 2))
    datasets = [{"path": level} for level in levels]
    group.attrs["multiscales"] = [{"axes": ["y", "x"], "datasets": datasets}]


def plate_of_one_well(group, path):
    group.attrs["plate"] = {"wells": [{"path": "A/1"}]}
    image(group.create_group("A").create_group("1").create_group("0"))


def two_images(group, path):
    image(group.create_group("0"))
    image(group.create_group("1"))


def two_multiscales(group, path):
    image(group)
    group.attrs["multiscales"] = group.attrs["multiscales"] * 2


def labels(group, path):
    image(group)
    image(group.create_group("labels").create_group("cells"))


def unlisted_array(group, path):
    image(group)
    group.create_array("1", data=PIXELS)


def notes_at_the_top(group, path):
    image(group)
    (path / "notes.txt").write_text("mine")


def notes_among_the_chunks(group, path):
    image(group)
    folder = max((p for p in path.rglob("*") if p.is_dir()), key=lambda p: len(p.parts))
    (folder / "1.txt").write_text("mine")


def damaged_metadata(group, path):
    image(group)
    for name in ("zarr.json", ".zattrs"):
        (path / name).write_text("{")


def contents(path):
    return {file: file.read_bytes() for file in path.rglob("*") if file.is_file()}


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize(
    ("fill", "named"),
    [
        (plate_of_one_well, "a plate"),
        (two_images, "several images"),
        (two_multiscales, "2 images"),
        (labels, "labels"),
        (unlisted_array, "1, which"),
        (notes_at_the_top, "notes.txt"),
        (notes_among_the_chunks, "1.txt"),
        (damaged_metadata, "damaged"),
    ],
)
def test_a_store_with_more_than_one_image_is_left_alone(tmp_path, fill, named, version):
    path = tmp_path / "a.ome.zarr"
    fill(zarr.create_group(path, zarr_format=version), path)
    before = contents(tmp_path)
    for attempt in (check_output, io.write):
        with pytest.raises(ValueError, match=f"holds .*{named}"):
            attempt(path, io.Picture(PIXELS))
    assert contents(tmp_path) == before


@pytest.mark.parametrize("version", [2, 3])
def test_a_single_image_is_replaced(tmp_path, version):
    image(zarr.create_group(tmp_path / "a.zarr", zarr_format=version), ("s0/data", "s1/data"))
    image(zarr.create_group(tmp_path / "b.zarr", zarr_format=version).create_group("0"))
    zarr.create_array(tmp_path / "c.zarr", data=PIXELS, chunks=(2, 2), zarr_format=version)
    for path in sorted(tmp_path.iterdir()):
        (path / ".DS_Store").touch()
        io.write(path, PIXELS[::-1])
        assert np.array_equal(io.read(path), PIXELS[::-1])


def test_a_file_that_arrives_during_the_work_is_spared(tmp_path):
    path = tmp_path / "a.zarr"
    io.write(path, PIXELS)
    with pytest.raises(ValueError, match="notes"), io.create_store(path, io.Picture(PIXELS)):
        (path / "notes").write_text("mine")
    assert (path / "notes").read_text() == "mine"
