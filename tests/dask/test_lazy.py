import subprocess
import sys
import weakref

import dask
import dask.array as da
import numpy as np
import pytest
import zarr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import imgrecon
import imgrecon.dask
from imgrecon.pipeline.axes import Layout
from imgrecon.pipeline.chunked.windows import ChunkedWindows
from imgrecon.pipeline.tiles import Span, Tile

PSF = "gaussian:sigma=1.2"
QUICK = {"weight": 2e-3, "max_iter": 8, "tile": 32}


def stored(array, chunks):
    store = zarr.create_array({}, shape=array.shape, dtype=array.dtype, chunks=chunks)
    store[...] = array
    return store


def assert_same(lazy, image, psf=PSF, **keywords):
    expected = imgrecon.deblur(image, psf, **keywords).image
    assert (lazy.shape, lazy.dtype) == (expected.shape, expected.dtype)
    assert_allclose(lazy.compute(), expected, atol=1e-5 if expected.dtype.kind == "f" else 0)


@pytest.mark.parametrize("boundary", ["unknown", "reflect", "periodic"])
@pytest.mark.parametrize("chunks", [7, -1, ((1, 0, 50, 19), (80, 3))], ids=str)
def test_any_chunks_give_the_result_in_memory(picture, boundary, chunks):
    image, keywords = picture(70, 83), {**QUICK, "boundary": boundary}
    lazy = imgrecon.dask.deblur(da.from_array(image, chunks), PSF, **keywords)
    assert lazy.chunks == ((32, 32, 6), (32, 32, 19))
    assert_same(lazy, image, **keywords)


@pytest.mark.parametrize("through", [da.from_array, stored], ids=["dask", "zarr"])
@pytest.mark.parametrize(
    ("shape", "psf", "keywords"),
    [
        ((90,), np.ones(5), {}),
        ((40, 50, 3), PSF, {"dtype": "float64"}),
        ((3, 40, 50), PSF, {"boundary": "periodic"}),
        ((2, 3, 2, 40, 20), PSF, {"channel_axis": 1}),
        ((12, 2, 40, 20), np.ones((3, 3, 3)), {"channel_axis": 1, "spacing": (2, 1, 1), "tile": 9}),
    ],
)
def test_frames_channels_and_volumes(picture, through, shape, psf, keywords):
    image, keywords = picture(*shape), QUICK | keywords
    chunks = tuple(side // 3 + 1 for side in shape)
    assert_same(
        imgrecon.dask.deblur(through(image, chunks), psf, **keywords), image, psf, **keywords
    )


@pytest.mark.parametrize("through", [lambda mask, _: mask, da.from_array, stored])
@pytest.mark.parametrize("shape", [(2, 40, 50, 3), (2, 40, 50), (40, 50)])
def test_masks_of_each_shape(picture, through, shape):
    image, mask = picture(2, 40, 50, 3), np.random.default_rng(1).random(shape) > 0.1
    keywords, given = {**QUICK, "channel_axis": -1}, through(mask, (17,) * mask.ndim)
    lazy = imgrecon.dask.deblur(da.from_array(image, 30), PSF, mask=given, **keywords)
    assert_same(lazy, image, mask=mask, **keywords)


def test_masked_chunks_are_unobserved(picture):
    image = picture(40, 50)
    image[10:14, 30:35] = 99
    lazy = imgrecon.dask.deblur(da.ma.masked_greater(da.from_array(image, 16), 9), PSF, **QUICK)
    assert_same(lazy, image, mask=image < 9, **QUICK)


def test_automatic_weight_is_that_of_the_whole_image(picture):
    # Six frames make a tree of merges.
    image = (picture(6, 60, 70) * np.arange(1, 7)[:, None, None] * 9000).astype(np.uint16)
    assert_same(imgrecon.dask.deblur(da.from_array(image, 25), PSF, tile=40), image, tile=40)


def test_tiles_agree_with_the_untiled_solve(picture):
    image = picture(150, 170)
    tiled = imgrecon.dask.deblur(da.from_array(image, 9), PSF, tile=64).compute()
    error = tiled - imgrecon.deblur(image, PSF, tile=0).image
    assert -10 * np.log10(np.mean(error**2)) > 50


@given(st.data())
def test_windows_out_of_chunks_match_wrapped_indexing(data):
    sizes = st.lists(st.integers(1, 9), min_size=1, max_size=4).map(tuple)
    chunks = data.draw(st.tuples(sizes, sizes))
    image = np.random.default_rng(0).random([sum(axis) for axis in chunks])
    ranges = [data.draw(st.tuples(st.integers(-30, 10), st.integers(1, 30))) for _ in chunks]
    spans = [Span(0, 1, first, first + length) for first, length in [(0, 1), *ranges]]
    source = ChunkedWindows(da.from_array(image, chunks), Layout(image.shape, None, 2), "cut")
    task = source.task(Tile((), tuple(spans)))
    window = dask.get({**source.collections[0].dask, **source.graph, "window": task}, "window")
    rows, columns = (np.arange(first, first + length) for first, length in ranges)
    assert_array_equal(window[0, 0], image.take(rows, 0, mode="wrap").take(columns, 1, mode="wrap"))


def test_the_call_computes_nothing():
    def refuse(*_, **__):
        raise AssertionError("computed")

    with dask.config.set(scheduler=refuse):
        image = da.random.default_rng(0).random((3000, 3000), chunks=700)
        assert imgrecon.dask.deblur(image, PSF, mask=image > 0.1).npartitions > 1


def test_names_follow_the_arguments(picture):
    def keys(seed=0, psf=PSF, **keywords):
        lazy = imgrecon.dask.deblur(da.from_array(picture(40, 40, seed=seed), 16), psf, **keywords)
        return lazy.name, set(lazy.dask)

    assert keys() == keys()
    others = [keys(1), keys(psf="box:size=3"), keys(strength=2), keys(mask=np.eye(40) == 0)]
    assert len({name for name, _ in [keys(), *others]}) == 5


def test_graph_has_few_tasks_for_each_tile():
    empty = zarr.create_array({}, shape=(30_000, 30_000), dtype="u2", chunks=(512, 512))
    lazy = imgrecon.dask.deblur(da.from_zarr(empty), PSF)
    assert lazy.npartitions > 1000
    assert len(lazy.dask) < 1.5 * lazy.npartitions


def test_surveyed_chunks_do_not_wait_in_memory(picture):
    frame, alive, most = picture(1, 24, 24), [], []

    def load(block_id=None):
        chunk = frame.copy()
        alive.append(weakref.ref(chunk))
        most.append(sum(reference() is not None for reference in alive))
        return chunk

    image = da.map_blocks(load, chunks=((1,) * 60, (24,), (24,)), meta=frame[:0, :0, :0])
    imgrecon.dask.deblur(image, PSF, **QUICK).compute(num_workers=2)
    assert len(alive) == 120
    assert max(most) < 12


def test_from_zarr_to_zarr(picture, tmp_path):
    image = picture(70, 83)
    lazy = imgrecon.dask.deblur(da.from_zarr(stored(image, (20, 30))), PSF, **QUICK)
    lazy.to_zarr(tmp_path / "sharp.zarr")
    assert_same(da.from_zarr(tmp_path / "sharp.zarr"), image, **QUICK)


def test_a_changed_zarr_array_is_not_read_from_its_store(picture):
    image = picture(40, 40)
    changed = da.from_zarr(stored(image, (20, 30)))
    changed[:5] = image[:5] = 0
    assert_same(imgrecon.dask.deblur(changed, PSF, **QUICK), image, **QUICK)


@pytest.mark.parametrize(
    ("keywords", "error", "words"),
    [
        ({"truth": np.ones((9, 9))}, TypeError, "truth does not work chunk by chunk"),
        ({"callback": print}, TypeError, "callback does not work"),
        ({"workers": 2}, TypeError, "num_workers"),
        ({"wieght": 1}, TypeError, "no keyword 'wieght'"),
        ({"weight": -1}, ValueError, "weight must be"),
        ({"mask": np.ones((3, 3), bool)}, ValueError, "the mask has shape"),
        ({"psf": "disk:auto"}, ValueError, "on a part of the image"),
        ({"array": da.ones((9, 9), dtype=complex)}, TypeError, "complex"),
        ({"array": da.ones((9, 9))[da.ones(9) > 0]}, ValueError, "compute_chunk_sizes"),
        ({"array": "in.zarr"}, TypeError, "text"),
    ],
)
def test_bad_arguments_are_refused_at_the_call(keywords, error, words):
    with pytest.raises(error, match=words):
        imgrecon.dask.deblur(**{"array": da.ones((9, 9)), "psf": PSF, **keywords})


def test_without_dask_the_message_names_the_extra():
    code = "import sys; sys.modules['dask'] = None; import imgrecon.dask"
    ended = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert 'pip install ".[dask]"' in ended.stderr.splitlines()[-1]
