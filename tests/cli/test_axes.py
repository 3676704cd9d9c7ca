import numpy as np
import pytest

import imgrecon
from imgrecon import io, psf

FLAT, DEEP = "gaussian:sigma=1,size=3", "gaussian:sigma=1x1x1,size=3"
QUICK = {"weight": 1e-3, "max_iter": 5}
FLAGS = "--weight 1e-3 --max-iter 5"
SIZES = {"T": 2, "Z": 5, "C": 2, "Y": 14, "X": 12, "S": 3}
VOXEL = {"Z": 0.4, "Y": 0.1, "X": 0.1}


def noise(axes, **sizes):
    return np.random.default_rng(0).random([(SIZES | sizes)[a] for a in axes], np.float32)


def test_hyperstack_keeps_its_axes_and_uses_its_voxel_size(run):
    image = noise("TZCYX")
    io.write("in.ome.tif", io.Picture(image, "TZCYX", voxel_size=VOXEL))
    assert run(f"deblur in.ome.tif -o out.ome.tif --psf {DEEP} {FLAGS} --plot p.png").status == 0
    result = io.read("out.ome.tif")
    assert (result.axes, result.voxel_size) == ("TZCYX", pytest.approx(VOXEL))
    expected = imgrecon.deblur(image, DEEP, channel_axis=2, spacing=(4, 1, 1), **QUICK)
    np.testing.assert_allclose(result, expected, atol=1e-5)


@pytest.mark.parametrize(
    ("axes", "width", "kernel", "untouched"),
    [
        ("ZYX", 12, FLAT, "Z"),
        ("TYX", 3, FLAT, "T"),
        ("ZTYX", 12, DEEP, "T"),
        ("YXT", 12, FLAT, "T"),
        ("CYXS", 12, FLAT, "C"),
    ],
)
@pytest.mark.parametrize("suffix", [".npy", ".zarr"])
def test_frames_are_restored_apart(run, axes, width, kernel, untouched, suffix):
    image, axis = noise(axes, X=width), axes.index(untouched)
    io.write(f"in{suffix}", image)
    ran = run(f"deblur in{suffix} -o out{suffix} --axes {axes} --psf {kernel} {FLAGS}")
    assert ran.status == 0
    expected = imgrecon.deblur(image.take(1, axis), kernel, **QUICK)
    np.testing.assert_allclose(io.read(f"out{suffix}").image.take(1, axis), expected, atol=1e-5)


def test_time_is_never_taken_for_depth(run):
    io.write("in.tif", io.Picture(noise("TYX"), "TYX"))
    ran = run(f"deblur in.tif -o out.tif --psf {DEEP} {FLAGS}")
    assert (ran.status, "--axes" in ran.err) == (1, True)
    assert run(f"deblur in.tif -o out.tif --psf {DEEP} {FLAGS} --axes ZYX").status == 0


def test_channel_axis_with_a_psf_for_each_channel(run):
    image = noise("YXC", C=6)
    kernels = np.dstack([psf.gaussian(0.4 + n / 4, 5) for n in range(6)])
    np.save("in.npy", image)
    io.write("psf.ome.tif", io.Picture(np.moveaxis(kernels, -1, 0), "CYX"))
    assert run(f"deblur in.npy -o out.npy --psf psf.ome.tif --channel-axis -1 {FLAGS}").status == 0
    expected = imgrecon.deblur(image, kernels, channel_axis=-1, **QUICK)
    np.testing.assert_allclose(np.load("out.npy"), expected, atol=1e-5)


@pytest.mark.parametrize("suffix", [".ome.tif", ".ome.zarr"])
def test_a_text_for_each_channel(run, suffix):
    image, texts = noise("CYX"), ["box:size=2", "airy:na=0.15,wavelength=0.5,size=5"]
    io.write(f"in{suffix}", io.Picture(image, "CYX", voxel_size={"Y": 0.5, "X": 0.5}))
    line = f"deblur in{suffix} -o out{suffix} --psf {texts[0]} --psf {texts[1]} --save-psf k.npy"
    assert run(f"{line} {FLAGS}").status == 0
    kernels = np.stack([np.pad(psf.box(2), (1, 2)), psf.airy(0.15, 0.5, 0.5, 5)])
    np.testing.assert_allclose(np.load("k.npy"), np.moveaxis(kernels, 0, -1))
    for given in (kernels, texts):
        expected = imgrecon.deblur(image, given, channel_axis=0, spacing=0.5, **QUICK)
        np.testing.assert_allclose(io.read(f"out{suffix}"), expected, atol=1e-5)


def test_psf_that_states_only_its_pixel_size_is_resampled(run):
    io.write("in.ome.tif", io.Picture(noise("ZYX"), "ZYX", voxel_size=VOXEL))
    finer = {"Y": 0.05, "X": 0.05}
    io.write("psf.zarr", io.Picture(psf.gaussian((1, 2, 2)), "ZYX", voxel_size=finer))
    ran = run(f"deblur in.ome.tif -o out.ome.tif --psf psf.zarr {FLAGS}")
    assert "resampled from its voxel size of 0.05x0.05" in ran.err


def test_ome_zarr_is_never_loaded_whole(run, monkeypatch):
    image = noise("CZYX")
    io.write("in.ome.zarr", io.Picture(image, "CZYX", voxel_size=VOXEL))
    monkeypatch.setattr(io, "read", lambda *_, **__: pytest.fail("loaded"))
    ran = run(f"deblur in.ome.zarr -o out.ome.zarr --psf {DEEP} {FLAGS} --json --plot p.png")
    assert ran.records[0]["iterations"] == 5
    result = io.open_store("out.ome.zarr")
    assert (result.axes, result.voxel_size) == ("CZYX", pytest.approx(VOXEL))
    expected = imgrecon.deblur(image, DEEP, channel_axis=0, spacing=(4, 1, 1), **QUICK)
    np.testing.assert_allclose(result.array[...], expected, atol=1e-5)


def test_scheduler_takes_stores_and_files(run, tmp_path):
    dask, distributed = map(pytest.importorskip, ("dask", "distributed"))
    image = noise("ZYX")
    expected = imgrecon.deblur(image, FLAT, **QUICK)
    here = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    # A worker in this process makes its client the default one, so the setting is put back.
    with dask.config.set(scheduler=None), distributed.LocalCluster(n_workers=1, **here) as cluster:
        for suffix in (".zarr", ".tif"):
            io.write(f"in{suffix}", image)
            line = f"deblur in{suffix} -o out{suffix} --psf {FLAT} {FLAGS} --scheduler"
            solved = cluster.workers[0].state.executed_count
            assert run(line, cluster.scheduler_address).status == 0
            assert cluster.workers[0].state.executed_count > solved
            np.testing.assert_allclose(io.read(f"out{suffix}"), expected, atol=1e-5)
    assert not list(tmp_path.glob(".partial*"))
