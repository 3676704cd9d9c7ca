import contextlib
import pickle
import shutil
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from skimage.measure import block_reduce

from imgrecon import Notice, io

zarr = pytest.importorskip("zarr")


def make_ome(path, pixels, version, shapes=((2, 5, 11, 13), (2, 5, 5, 6))):
    axes = [{"name": "c", "type": "channel"}]
    axes += [{"name": name, "type": "space", "unit": "nanometer"} for name in "zyx"]
    group = zarr.create_group(path, zarr_format=version)
    datasets = []
    for level, shape in enumerate([pixels.shape, *shapes]):
        group.create_array(f"s{level}", shape=shape, dtype=pixels.dtype)
        scale = {"type": "scale", "scale": [1, 500, 100 * 2**level, 100 * 2**level]}
        datasets.append({"path": f"s{level}", "coordinateTransformations": [scale]})
    group["s0"][...] = pixels
    ome = {"multiscales": [{"axes": axes, "datasets": datasets}]}
    ome["omero"] = {"channels": [{"label": "GFP"}, {"label": "DAPI"}]}
    group.attrs.update({"ome": ome | {"version": "0.5"}} if version == 3 else ome)
    return group


@pytest.mark.parametrize("version", [2, 3])
def test_ome_comes_back_with_a_rebuilt_pyramid(tmp_path, noise, version):
    pixels = noise((2, 5, 21, 26), "uint16")
    before = make_ome(tmp_path / "a.zarr", pixels, version)
    store = io.open_store(tmp_path / "a.zarr")
    assert isinstance(store.array, zarr.Array)
    assert (store.axes, store.spacing) == ("CZYX", (0.5, 0.1, 0.1))
    assert store.metadata.channel_names == ("GFP", "DAPI")
    with io.create_store(tmp_path / "b.zarr", store, dtype="float32", chunks=(1, 4, 8, 8)) as array:
        pickle.loads(pickle.dumps(array))[...] = pixels
        assert not (tmp_path / "b.zarr").exists()
    after = zarr.open_group(tmp_path / "b.zarr")
    assert (after.metadata.zarr_format, after.attrs.asdict()) == (version, before.attrs.asdict())
    assert (after["s0"].chunks, after["s0"].dtype) == ((1, 4, 8, 8), "float32")
    half = block_reduce(pixels.astype(float), (1, 1, 2, 2), np.nanmean, cval=np.nan)
    assert_allclose(after["s1"], half, rtol=1e-6)
    assert_allclose(
        after["s2"], block_reduce(half[..., :10, :12], (1, 1, 2, 2), np.mean), rtol=1e-6
    )


def test_levels_that_cannot_be_rebuilt_get_a_notice(tmp_path, noise, rewrite):
    make_ome(tmp_path / "a.zarr", noise((2, 5, 21, 26)), 3, shapes=[(2, 5, 15, 18)])
    with pytest.warns(Notice, match="1 of 2 pyramid levels"):
        assert len(io.open_store(rewrite(tmp_path / "a.zarr")).levels) == 1


@pytest.mark.parametrize("version", [2, 3])
def test_plain_array_stays_plain(tmp_path, noise, rewrite, version):
    pixels = noise((3, 8, 9))
    before = zarr.create_array(tmp_path / "a.zarr", data=pixels, zarr_format=version)
    before.attrs["note"] = "kept"
    after = zarr.open_array(rewrite(tmp_path / "a.zarr"))
    assert (after.metadata.zarr_format, after.attrs.asdict()) == (version, {"note": "kept"})
    assert_array_equal(after, pixels)
    io.write(tmp_path / "b.zarr", io.read(tmp_path / "a.zarr", axes="TYX"))
    assert (io.read(tmp_path / "a.zarr").axes, io.read(tmp_path / "b.zarr").axes) == ("ZYX", "TYX")


def test_calibration_survives_tiff_and_zarr(tmp_path, noise, rewrite):
    metadata = io.Metadata(time_step=0.5, channel_names=("a", "b"))
    sizes = {"Z": 2, "Y": 0.5, "X": 0.25}
    picture = io.Picture(noise((2, 3, 2, 8, 9)), "TZCYX", None, sizes, metadata)
    with pytest.warns(Notice, match="stored as TCZYX"):
        io.write(tmp_path / "a.zarr", picture)
    assert zarr.open_group(tmp_path / "a.zarr").attrs["ome"]["version"] == "0.5"
    found = io.read(rewrite(tmp_path / "a.zarr", "b.tif"))
    assert (found.spacing, found.metadata.time_step) == ((2, 0.5, 0.25), 0.5)
    assert found.metadata.channel_names == ("a", "b")
    assert_array_equal(found, picture.image.swapaxes(1, 2))


def test_huge_store_opens_but_is_not_loaded(tmp_path):
    zarr.create_group(path := tmp_path / "a.zarr").create_array("x", shape=(10**6,) * 2, dtype="u1")
    assert io.open_store(path).shape == (10**6, 10**6)
    with pytest.raises(ValueError, match="over the limit"):
        io.read(path)
    zarr.open_group(path).create_array("y", shape=(2, 2), dtype="u1")
    with pytest.raises(ValueError, match=r"several images \(0: x, 1: y\)"):
        io.open_store(path)


@pytest.mark.parametrize("while_renaming", [False, True])
def test_interruption_leaves_the_old_store(tmp_path, noise, monkeypatch, while_renaming):
    io.write(path := tmp_path / "a.zarr", old := noise((8, 9)))
    rename, calls = Path.rename, []

    def interrupt_the_second(self, target):
        calls.append(target)
        if len(calls) == 2:
            raise KeyboardInterrupt
        return rename(self, target)

    def overwrite():
        with io.create_store(path, io.open_store(path)) as array:
            array[...] = 7
            if not while_renaming:
                raise KeyboardInterrupt

    monkeypatch.setattr(Path, "rename", interrupt_the_second)
    with pytest.raises(KeyboardInterrupt):
        overwrite()
    assert list(tmp_path.iterdir()) == [path]
    assert_array_equal(io.read(path), old)


def test_replacing_leaves_no_old_chunks(tmp_path, noise):
    io.write(path := tmp_path / "a.zarr", noise((8, 9)))
    io.write(path, np.zeros((8, 9), "uint8"))
    assert not io.read(path).image.any()
    assert list(tmp_path.iterdir()) == [path]


def test_missing_extra_says_what_to_install(tmp_path, noise, monkeypatch):
    monkeypatch.setitem(sys.modules, "zarr", None)
    with pytest.raises(ImportError, match=r'pip install "\.\[dask\]"'):
        io.write(tmp_path / "a.zarr", noise((8, 9)))


@pytest.mark.parametrize(
    ("names", "axes"),
    [
        (["time", "lat", "lon"], "TYX"),
        (["Band", "northing", "easting"], "CYX"),
        (["longitude", "latitude", "depth"], "XYZ"),
        (["time", "height", "width"], "TYX"),
        (["dim_0", "dim_1", "dim_2"], "ZYX"),
    ],
)
def test_axis_names_of_other_fields(tmp_path, noise, rewrite, names, axes):
    zarr.create_array(tmp_path / "a.zarr", data=noise((5, 8, 9)), dimension_names=names)
    assert io.open_store(tmp_path / "a.zarr").axes == axes
    assert list(zarr.open_array(rewrite(tmp_path / "a.zarr")).metadata.dimension_names) == names


@pytest.mark.parametrize(("version", "fill"), [(3, 7.5), (3, np.nan), (2, -1), (2, None)])
def test_fill_value_is_kept(tmp_path, rewrite, version, fill):
    path = tmp_path / "a.zarr"
    zarr.create_array(path, data=np.zeros((8, 9), "f4"), fill_value=fill, zarr_format=version)
    after = zarr.open_array(rewrite(path))
    assert_array_equal(after.fill_value, fill)
    assert_array_equal(after, np.zeros((8, 9)))
    if fill is not None:
        with pytest.warns(Notice, match="fill value"):
            io.write(path, io.read(path).with_image(np.zeros((8, 9), "u1")))


@pytest.mark.parametrize("version", [2, 3])
def test_name_position_and_colours_survive_other_axes(tmp_path, noise, rewrite, version):
    group = make_ome(path := tmp_path / "a.zarr", noise((2, 5, 21, 26)), version)
    attributes = group.attrs.asdict()
    ome = attributes.get("ome", attributes)
    ome["multiscales"][0]["name"], ome["omero"]["channels"][0]["color"] = "cell", "00FF00"
    for dataset in ome["multiscales"][0]["datasets"]:
        dataset["coordinateTransformations"].append(
            {"type": "translation", "translation": [0, 1, 2, 3]}
        )
    group.attrs.update(attributes)
    with pytest.warns(Notice, match="Zarr attributes"):
        rewrite(path, "b.tif")
    with pytest.warns(Notice, match="names and colours are left out"):
        io.write(tmp_path / "b.zarr", io.read(path, axes="TZYX"))
    store = io.open_store(tmp_path / "b.zarr")
    assert (store.axes, store.spacing, len(store.levels)) == ("TZYX", (0.5, 0.1, 0.1), 3)
    after = store.attributes.get("ome", store.attributes)["multiscales"][0]
    assert (after["name"], after["datasets"]) == ("cell", ome["multiscales"][0]["datasets"])

    ome["multiscales"][0]["axes"][:2] = [{"name": "c"}, {"name": "t", "unit": "second"}]
    group.attrs.update(attributes)
    io.write(tmp_path / "b.zarr", io.read(path, axes="CZYX"))
    store = io.open_store(tmp_path / "b.zarr")
    assert store.voxel_size == {"Y": 0.1, "X": 0.1}
    assert store.attributes.get("ome", store.attributes)["omero"] == ome["omero"]


@pytest.mark.parametrize("inner", [".", "a.zarr"])
def test_a_zipped_store_is_read(tmp_path, noise, inner):
    make_ome(tmp_path / "a.zarr", pixels := noise((2, 5, 21, 26)), 3)
    root = tmp_path / "a.zarr" if inner == "." else tmp_path
    picture = io.read(shutil.make_archive(tmp_path / "z", "zip", root, inner))
    assert_array_equal(picture, pixels)
    io.write(tmp_path / "b.zarr", picture)
    assert io.read(tmp_path / "b.zarr").spacing == (0.5, 0.1, 0.1)


def test_a_well_of_a_plate_is_chosen_by_its_path(tmp_path, noise):
    row = zarr.create_group(path := tmp_path / "plate.zarr").create_group("A")
    for well in ("10", "2"):
        row.create_group(well)
        make_ome(path / "A" / well / "0", pixels := noise((2, 5, 8, 9)), 3, shapes=())
    (path / "notes.txt").touch()
    assert_array_equal(io.read(path, series="A/2/0"), pixels)
    with pytest.raises(ValueError, match="0: A/2/0, 1: A/10/0"):
        io.read(path)


def test_writes_in_flight_do_not_bring_back_an_interrupted_store(tmp_path, noise, monkeypatch):
    """Ctrl-C ends the caller's wait, and not the work on Zarr's own thread."""
    from zarr.storage import _local

    put, begun = _local._put, threading.Event()

    def slow_put(*arguments, **keywords):
        begun.set()
        time.sleep(0.05)
        return put(*arguments, **keywords)

    def fill(array):
        with contextlib.suppress(BaseException):
            array[...] = 1

    def interrupted():
        with io.create_store(
            tmp_path / "a.zarr", io.Picture(noise((8, 8))), chunks=(1, 1)
        ) as array:
            monkeypatch.setattr(_local, "_put", slow_put)
            writers.append(threading.Thread(target=fill, args=[array]))
            writers[0].start()
            begun.wait()
            raise KeyboardInterrupt

    writers = []
    with pytest.raises(KeyboardInterrupt):
        interrupted()
    writers[0].join()
    assert not list(tmp_path.iterdir())
