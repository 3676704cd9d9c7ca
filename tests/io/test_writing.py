"""Conversions are told, and outputs appear whole or not at all."""

import errno
import os
import stat

import imagecodecs
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from imgrecon import Notice, io
from imgrecon.io.atomic import check_distinct, replacing
from imgrecon.io.writing import check_output

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX files")


@pytest.mark.parametrize(
    ("values", "dtype", "stored", "notice"),
    [
        ([0, 0.2, 1], "float32", [0, 13107, 65535], "0 to 1 were stored as 0 to 65535"),
        ([-0.1, np.nan, 1.2], "float64", [0, 0, 65535], "3 that were outside or not finite"),
        ([0, 800, 4000], "float32", [0, 13107, 65535], "0 to 4000"),
        ([0, 2e-7, 1e-6], "float64", [0, 13107, 65535], "0 to 1e-06"),
        ([0, 5, 300], "int64", [0, 5, 300], "int64"),
        ([-128, 0, 127], "int8", [0, 128, 255], "-128 to 127"),
    ],
)
def test_conversion_to_png_is_told(tmp_path, values, dtype, stored, notice):
    with pytest.warns(Notice, match=notice):
        io.write(tmp_path / "a.png", np.array([values], dtype))
    assert imagecodecs.png_decode((tmp_path / "a.png").read_bytes()).tolist() == [stored]


def test_white_stays_white_at_another_depth(tmp_path):
    twelve = io.Picture(np.full((8, 8), 4095, "uint16"), metadata=io.Metadata(bits=12, white=4095))
    for picture in (twelve, twelve.with_image(np.full((8, 8), 4095.0))):
        for name, white in (("a.png", 65535), ("a.jpg", 255)):
            with pytest.warns(Notice, match="0 to 4095"):
                io.write(tmp_path / name, picture)
            assert (io.read(tmp_path / name).image == white).all()


def test_hidden_colour_does_not_show_in_jpeg(tmp_path, noise):
    pixels = noise((8, 8, 4))
    pixels[..., 3] = 0
    with pytest.warns(Notice, match="no alpha"):
        io.write(tmp_path / "a.jpg", pixels)
    assert (io.read(tmp_path / "a.jpg").image == 255).all()


def test_premultiplied_colours_are_divided_for_png(tmp_path):
    colour, alpha = np.full((2, 2), 20, "uint8"), np.full((2, 2), 51, "uint8")
    picture = io.Picture(colour, "YX", alpha, metadata=io.Metadata(premultiplied=True))
    with pytest.warns(Notice, match="premultiplied"):
        io.write(tmp_path / "a.png", picture)
    assert (io.read(tmp_path / "a.png").image == 100).all()


def test_dropped_metadata_is_named(tmp_path, noise, icc):
    metadata = io.Metadata(icc=icc)
    picture = io.Picture(noise((4, 5)), voxel_size={"X": 1, "Y": 1}, metadata=metadata)
    with pytest.warns(Notice, match="ICC profile, voxel size"):
        io.write(tmp_path / "a.npy", picture)


def test_with_image_carries_alpha_into_another_type(noise):
    picture = io.Picture(noise((4, 5, 3)), "YXS", noise((4, 5)))
    assert_allclose(picture.with_image(picture.image * 1.0).alpha, picture.alpha / 255)
    assert picture.with_image(picture.image * 1.0).white == 255
    with pytest.raises(ValueError, match="must keep the shape"):
        picture.with_image(picture.image[1:])


@pytest.mark.parametrize("name", ["a.png", "a.tif", "a.npy"])
def test_any_memory_layout(tmp_path, noise, name):
    pixels = noise((10, 12), "uint16").astype(">u2").T[::-2]
    pixels.flags.writeable = False
    io.write(tmp_path / name, pixels)
    assert_array_equal(io.read(tmp_path / name), pixels)


@pytest.mark.parametrize("attempt", [io.write, check_output])
@pytest.mark.parametrize(
    ("name", "shape", "problem"),
    [
        ("a.png", (3, 8, 9), "cannot hold axes ZYX"),
        ("a.csv", (8, 9, 3), "cannot hold axes YXS"),
        ("a.webp", (1, 20_000), "16383 pixels a side"),
        ("a.xyz", (8, 9), "extension"),
        ("absent/a.png", (8, 9), "no folder"),
        ("folder.png", (8, 9), "not a regular file"),
        ("folder.zarr", (8, 9), "not a Zarr store|needs zarr"),
        ("a" * 300 + ".png", (8, 9), "cannot be written"),
    ],
)
def test_refused_outputs(tmp_path, noise, attempt, name, shape, problem):
    for folder in ("folder.png", "folder.zarr"):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "precious").touch()
    before = set(tmp_path.rglob("*"))
    with pytest.raises((ValueError, ImportError), match=problem):
        attempt(tmp_path / name, io.Picture(noise(shape)))
    assert set(tmp_path.rglob("*")) == before


@pytest.mark.parametrize(
    ("failure", "seen"),
    [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(errno.ENOSPC, "No space"), ValueError)],
)
@pytest.mark.parametrize("name", ["a.png", "a.tif", "a.jpg", "a.npy"])
def test_failed_write_leaves_the_old_file(tmp_path, noise, monkeypatch, name, failure, seen):
    def fail(_):
        raise failure

    (target := tmp_path / name).write_text("old")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(seen):
        io.write(target, noise((8, 9)))
    assert (list(tmp_path.iterdir()), target.read_text()) == ([target], "old")


@posix
@pytest.mark.parametrize("name", ["a.png", "a.tif", "a.jpg", "a.bmp", "a.npy", "a.zarr"])
@pytest.mark.parametrize("side", [40, 203])
def test_running_out_of_space_at_the_last_byte(tmp_path, noise, name, side):
    import resource

    if name == "a.zarr":
        pytest.importorskip("zarr")
    io.write(target := tmp_path / name, pixels := noise((side, side)))
    needed = max(path.stat().st_size for path in tmp_path.rglob("*") if path.is_file())
    io.write(target, np.zeros((2, 2), "uint8"))
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (needed - 1, limits[1]))
    try:
        with pytest.raises(ValueError, match="cannot be written"):
            io.write(target, pixels)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (list(tmp_path.iterdir()), io.read(target).shape) == ([target], (2, 2))


@posix
def test_permissions_and_links(tmp_path):
    (ordinary := tmp_path / "ordinary").touch()
    with replacing(target := tmp_path / "plot.svg") as partial:
        assert partial.suffix == ".svg"
    assert target.stat().st_mode == ordinary.stat().st_mode
    target.chmod(0o600)
    (link := tmp_path / "link.svg").symlink_to(target)
    with replacing(link) as partial:
        partial.write_text("new")
    assert (stat.S_IMODE(target.stat().st_mode), target.read_text()) == (0o600, "new")


@posix
def test_outputs_must_not_meet_inputs_or_each_other(tmp_path):
    (source := tmp_path / "a.png").touch()
    (tmp_path / "hard.png").hardlink_to(source)
    (store := tmp_path / "outer.zarr" / "in.zarr").mkdir(parents=True)
    (store / "zarr.json").touch()
    check_distinct([source, store], [tmp_path / "b.png", tmp_path / "c.zarr"])
    for outputs, problem in [
        (["hard.png"], "also an input"),
        (["b.png", "outer.zarr/../b.png"], "two results"),
        (["outer.zarr"], "holds an input"),
        (["outer.zarr/in.zarr/out.zarr"], "lies in one"),
    ]:
        with pytest.raises(ValueError, match=problem):
            check_distinct([source, store], [tmp_path / name for name in outputs])
