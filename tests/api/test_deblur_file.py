"""What only a script can ask of `deblur_file`. The tests of the command cover the rest."""

import os

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import imgrecon
from imgrecon import io, psf

QUICK = {"weight": 1e-3, "max_iter": 5}


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_arrays_serve_as_psf_mask_and_truth(scene):
    truth, kernel, blurred = scene
    observed = np.ones(truth.shape, bool)
    observed[20:24, 30:34] = False
    np.save("in.npy", blurred)
    given = {"mask": observed, "truth": truth, **QUICK}
    result = imgrecon.deblur_file("in.npy", "out.npy", 7 * kernel, save_psf="psf.npy", **given)
    expected = imgrecon.deblur(blurred, kernel, **given)
    assert isinstance(result, imgrecon.Result)
    assert_array_equal(np.load("out.npy"), result)
    assert_allclose(result, expected, atol=1e-6)
    assert_allclose(result.history["isnr"], expected.history["isnr"], atol=1e-3)
    assert result.isnr == pytest.approx(expected.history["isnr"][-1], abs=1e-3)
    assert_allclose(np.load("psf.npy"), kernel)


def test_an_array_of_kernels_has_its_channels_last_whatever_the_file():
    image = np.random.default_rng(0).random((2, 14, 12), np.float32)
    kernels = np.stack([psf.gaussian(sigma, 5) for sigma in (0.5, 1)])
    io.write("in.ome.tif", io.Picture(image, "CYX"))
    result = imgrecon.deblur_file("in.ome.tif", "out.ome.tif", np.dstack(kernels), **QUICK)
    assert_allclose(result, imgrecon.deblur(image, kernels, channel_axis=0, **QUICK), atol=1e-6)


def test_a_store_comes_back_unloaded(scene):
    _, kernel, blurred = scene
    io.write("in.zarr", blurred)
    shares = []
    result = imgrecon.deblur_file("in.zarr", "out.zarr", kernel, progress=shares.append, **QUICK)
    assert not isinstance(result.image, np.ndarray)
    assert_allclose(np.asarray(result), imgrecon.deblur(blurred, kernel, **QUICK), atol=1e-6)
    assert shares[-1] == 1


def test_a_denoiser_sees_twelve_bits_in_their_own_units(scene):
    _, kernel, blurred = scene
    pixels, levels = np.rint(blurred * 4095).astype("u2"), []
    io.write("in.tif", io.Picture(pixels, metadata=io.Metadata(bits=12, white=4095)))

    def denoiser(image, sigma):
        levels.append(image.mean())
        return image

    result = imgrecon.deblur_file("in.tif", "out.tif", kernel, denoiser=denoiser, **QUICK)
    assert [min(levels), max(levels), result.image.mean()] == pytest.approx(
        [pixels.mean()] * 3, rel=0.1
    )


@pytest.mark.parametrize(
    ("output", "keywords", "error", "words"),
    [
        ("in.npy", {}, ValueError, "also an input"),
        ("out.npy", {"mask": "out.npy"}, ValueError, "also an input"),
        ("out.npy", {"wieght": 1}, TypeError, "did you mean weight"),
        ("out.npy", {"max_iter": 0}, ValueError, "^max_iter must be"),
        ("out.npy", {"plot": "plot.doc"}, ValueError, "a plot is saved as"),
        ("out.npy", {"channel_axis": 0}, ValueError, "^channel_axis=0 is Y"),
        ("out.npy", {"mask": np.ones((2, 2), bool)}, ValueError, "the mask has shape"),
    ],
)
def test_refusals_speak_of_keywords_and_write_nothing(scene, output, keywords, error, words):
    np.save("in.npy", scene[2])
    with pytest.raises(error, match=words):
        imgrecon.deblur_file("in.npy", output, "box:size=3", **keywords)
    assert os.listdir() == ["in.npy"]
    assert_array_equal(np.load("in.npy"), scene[2])
