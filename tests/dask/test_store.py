import threading
import time
from contextlib import contextmanager, nullcontext

import dask.array as da
import numpy as np
import pytest
import zarr
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose
from skimage import data

import imgrecon
import imgrecon.dask
from imgrecon.api import stores
from imgrecon.api.stores import deblur_to_store
from imgrecon.io import create_store, open_store
from imgrecon.pipeline.chunked import schedulers

PSF = "gaussian:sigma=1.2"


class Cancelled(Exception):
    pass


def cancel_midway(share):
    if share > 0.3:
        raise Cancelled


@pytest.fixture
def image(picture):
    return picture(150, 170)


@pytest.fixture
def store(image, tmp_path):
    zarr.create_array(tmp_path / "in.zarr", data=image, chunks=(20, 45))
    return open_store(tmp_path / "in.zarr")


@pytest.fixture
def create(store, tmp_path):
    return lambda dtype, chunks: create_store(
        tmp_path / "out.zarr", store, dtype=dtype, chunks=chunks
    )


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=True,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
        local_directory=str(tmp_path_factory.mktemp("workers")),
    ) as running:
        yield running


def written(tmp_path):
    return zarr.open_array(tmp_path / "out.zarr")[...]


@pytest.mark.parametrize("kind", ["zarr", "numpy", "dask"])
@pytest.mark.parametrize("tile", [0, 64])
def test_result_and_summary_are_those_in_memory(image, store, create, tmp_path, kind, tile):
    source = {"zarr": store.array, "numpy": image, "dask": da.from_array(image, 40)}[kind]
    shares = []
    summary = deblur_to_store(source, PSF, create, tile=tile, workers=2, progress=shares.append)
    expected = imgrecon.deblur(image, PSF, tile=tile)
    assert_allclose(written(tmp_path), expected.image, atol=1e-5)
    assert summary[:4] == (pytest.approx(expected.weight), expected.iterations, "converged", {})
    assert summary.keywords == pytest.approx(expected.keywords)
    assert shares == sorted(shares)
    assert (shares[0], shares[-1]) == (0, 1)
    assert len(set(shares)) > 9


def test_channels_and_frames_land_in_their_places(picture):
    image = picture(2, 3, 40, 50)
    keywords = {"channel_axis": 1, "tile": 32, "max_iter": 3, "mask": image[0, 0] < 0.75}
    out = np.empty_like(image)
    summary = deblur_to_store(image, PSF, lambda *_: nullcontext(out), **keywords)
    assert summary.status == "max_iter"
    assert_allclose(out, imgrecon.deblur(image, PSF, **keywords).image, atol=1e-5)


def test_an_unknown_psf_is_estimated_on_the_middle(monkeypatch):
    image = imgrecon.blur(data.camera()[:300, 100:400], "disk:radius=4", noise_level=0.005, seed=0)
    frames, out = np.stack([0 * image, image]), np.empty((2, 300, 300), np.uint8)
    monkeypatch.setattr(stores, "_ESTIMATED_ON", 200)
    summary = deblur_to_store(frames, "disk:auto", lambda *_: nullcontext(out), max_iter=20)
    assert summary.fitted["radius"] == pytest.approx(4, rel=0.1)
    assert imgrecon.metrics.isnr(data.camera()[:300, 100:400], image, out[1]) > 2


def test_cancelling_leaves_no_store_and_no_thread(store, create, tmp_path):
    with pytest.raises(Cancelled):
        deblur_to_store(store.array, PSF, create, tile=32, workers=2, progress=cancel_midway)
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("imgrecon")]
    assert [path.name for path in tmp_path.iterdir()] == ["in.zarr"]


def test_tiles_may_not_share_an_output_chunk(image):
    @contextmanager
    def create(dtype, chunks):
        yield zarr.create_array({}, shape=image.shape, dtype=dtype, chunks=(48, 48))

    with pytest.raises(ValueError, match=r"create it with \(64, 64\)"):
        deblur_to_store(image, PSF, create, tile=64)


def test_a_damaged_chunk_is_named(store, create, tmp_path):
    (tmp_path / "in.zarr/c/2/1").write_bytes(b"not compressed")
    with pytest.raises(ValueError, match=r"in\.zarr: a chunk cannot be read"):
        deblur_to_store(store.array, PSF, create)


def test_a_store_that_a_task_cannot_see_is_not_taken_for_zeros(image, store, create, tmp_path):
    (tmp_path / "in.zarr").rename(tmp_path / "elsewhere")
    with pytest.raises(ValueError, match="does not see this store"):
        deblur_to_store(store.array, PSF, create)
    with pytest.raises(ValueError, match="does not see this store"):
        deblur_to_store(image, PSF, lambda *_: nullcontext(store.array), tile=0, weight=0.01)


def test_a_scheduler_that_has_closed_is_named(store, create, monkeypatch):
    settings = {"host": "127.0.0.1", "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with LocalCluster(n_workers=0, dashboard_address=None, **settings) as closed:
        address = closed.scheduler_address
    monkeypatch.setattr(schedulers, "_CONNECT_SECONDS", 0.2)
    with pytest.raises(ConnectionError, match="no Dask scheduler answers"):
        deblur_to_store(store.array, PSF, create, scheduler=address)


@pytest.mark.parametrize("kind", ["zarr", "chunks", "persisted"])
def test_lazy_arrays_on_a_cluster(cluster, image, store, kind):
    with Client(cluster):
        source = da.from_zarr(store.array) if kind == "zarr" else da.from_array(image, (9, 90)) + 0
        source = source.persist() if kind == "persisted" else source
        sharp = imgrecon.dask.deblur(source, PSF, tile=64).compute()
    assert_allclose(sharp, imgrecon.deblur(image, PSF, tile=64).image, atol=1e-5)


def test_relative_paths_reach_the_workers(cluster, image, store, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    near = open_store("in.zarr")

    def create(dtype, chunks):
        return create_store("out.zarr", near, dtype=dtype, chunks=chunks)

    deblur_to_store(near.array, PSF, create, scheduler=cluster.scheduler_address)
    assert_allclose(written(tmp_path), imgrecon.deblur(image, PSF).image, atol=1e-5)


def test_a_workers_error_and_notices_reach_the_caller(cluster, image, create):
    image[3, 4] = np.nan
    keywords = {"scheduler": cluster.scheduler_address, "weight": 1e-3}
    with pytest.warns(imgrecon.Notice, match="1 values are NaN"):
        deblur_to_store(image, PSF, create, **keywords)
    with pytest.raises(ValueError, match="the mask must be True or 1"):
        deblur_to_store(image, PSF, create, mask=np.full(image.shape, 7), **keywords)


def test_cancelling_on_a_cluster_leaves_no_store(cluster, store, create, tmp_path):
    address = cluster.scheduler_address
    with pytest.raises(Cancelled):
        deblur_to_store(
            store.array, PSF, create, tile=32, scheduler=address, progress=cancel_midway
        )
    with Client(cluster) as client:
        while any(client.run(lambda dask_worker: len(dask_worker.state.executing)).values()):
            time.sleep(0.02)
    assert [path.name for path in tmp_path.iterdir()] == ["in.zarr"]


def test_a_worker_may_close_midway(cluster, image, store, create, tmp_path):
    closed_at = []

    def close_one(share):
        if share > 0.2 and not closed_at:
            closed_at.append(share)
            cluster.sync(next(iter(cluster.workers.values())).close)

    address = cluster.scheduler_address
    deblur_to_store(store.array, PSF, create, tile=32, scheduler=address, progress=close_one)
    assert closed_at[0] < 0.5
    assert len(cluster.scheduler.workers) == 1
    assert_allclose(written(tmp_path), imgrecon.deblur(image, PSF, tile=32).image, atol=1e-5)
