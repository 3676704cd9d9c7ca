"""What a file says about itself reaches the solve: optics, series, linear light, holes."""

import os
from dataclasses import replace

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

import imgrecon
from imgrecon import io, psf

DISK, FLAGS = "disk:radius=2", "--weight 1e-3 --max-iter 3"
QUICK = {"weight": 1e-3, "max_iter": 3}
OPTICS = io.Optics(1.2, 1.333, (0.46, 0.67), (0.405, 0.64), pinholes_airy=(1.5, 1.0))
VOXEL, SIZE = (0.3, 0.1, 0.1), "size=5x9x9"


@pytest.fixture
def used(run, monkeypatch):
    """Runs on a file whose reader reports this metadata, and gives the kernels that were used."""

    def kernels(flags, axes="CZYX", **stated):
        shape = [{"C": 2, "Z": 6}.get(letter, 16) for letter in axes]
        sizes = {letter: n for letter, n in zip("ZYX", VOXEL, strict=True) if letter in axes}
        picture = io.Picture(np.random.default_rng(0).random(shape), axes, voxel_size=sizes)
        picture = replace(picture, metadata=io.Metadata(**{"optics": OPTICS} | stated))
        monkeypatch.setattr(io, "read", lambda *_, **__: picture)
        ran = run(f"deblur in.czi -o out.npy {FLAGS} --save-psf psf.npy {flags}")
        return np.moveaxis(np.load("psf.npy"), -1, 0) if ran.status == 0 else ran.err

    return kernels


def confocal(channel, **changes):
    stated = {"na": 1.2, "wavelength": OPTICS.wavelengths[channel], "index": 1.333}
    stated |= {"excitation": OPTICS.excitations[channel], "pinhole": OPTICS.pinholes_airy[channel]}
    return psf.confocal(spacing=VOXEL, size=(5, 9, 9), **stated | changes)


def test_each_channel_gets_its_own_optics(used):
    assert_allclose(used(f"--psf confocal:{SIZE}"), [confocal(0), confocal(1)])


def test_a_texts_own_numbers_hold(used):
    kernels = used(f"--psf confocal:{SIZE},pinhole=0 --psf confocal:{SIZE},na=1.1")
    assert_allclose(kernels, [confocal(0, pinhole=0), confocal(1, na=1.1)])
    complete = used(f"--psf confocal:{SIZE},na=1,wavelength=0.5")
    assert_allclose(np.moveaxis(complete, 0, -1), psf.confocal(1, 0.5, VOXEL, (5, 9, 9)))


def test_a_flat_image_gets_the_plane_of_focus(used):
    planes = [confocal(channel)[2] for channel in (0, 1)]
    assert_allclose(used(f"--psf confocal:{SIZE}", "CYX"), [p / p.sum() for p in planes], rtol=1e-3)


@pytest.mark.parametrize(
    ("stated", "words"),
    [
        ({"optics": None}, "needs na and wavelength"),
        ({"optics": replace(OPTICS, wavelengths=(0.46, None))}, "needs wavelength"),
        ({"length_unit": "arcsec"}, "in arcseconds"),
    ],
)
def test_what_the_file_does_not_say_is_asked_for(used, stated, words):
    assert words in used("--psf widefield", **stated)


def test_one_of_several_images(run, blurred):
    with tifffile.TiffWriter("in.ome.tif", ome=True) as tiff:
        tiff.write(blurred[:20], metadata={"Name": "overview"})
        tiff.write(blurred, metadata={"Name": "detail"})
    for series in ("1", "detail"):
        line = f"deblur in.ome.tif -o out.npy --psf {DISK} {FLAGS} --truth truth.png"
        assert run(line, "--series", series).status == 0
        assert_array_equal(np.load("out.npy"), imgrecon.deblur(blurred, DISK, **QUICK))


def test_linear_light_is_not_decoded_again(run, blurred):
    gamma_of_one = ((b"gAMA", (100_000).to_bytes(4)),)
    io.write("in.png", io.Picture(blurred, metadata=io.Metadata(png_chunks=gamma_of_one)))
    run(f"deblur in.png -o out.png --psf {DISK} {FLAGS} --linear")
    assert_array_equal(io.read("out.png"), imgrecon.deblur(blurred, DISK, **QUICK))


@pytest.mark.parametrize(("dtype", "nodata"), [("u1", 0), ("i2", -9999), ("f4", -1e30)])
def test_holes_are_unobserved_and_stay_holes(run, blurred, dtype, nodata):
    image, observed = blurred.astype(dtype), np.ones(blurred.shape, bool)
    image[10:20, 30:40], observed[10:20, 30:40] = nodata, False
    image[40:43, 5:8] = 1  # a dark spot, which deblurring takes down to 0
    io.write("in.tif", io.Picture(image, metadata=io.Metadata(nodata=nodata)))
    assert run(f"deblur in.tif -o out.tif --psf {DISK} {FLAGS}").status == 0
    result, expected = io.read("out.tif"), imgrecon.deblur(image, DISK, mask=observed, **QUICK)
    assert_array_equal(result.image != result.dtype.type(result.metadata.nodata), observed)
    assert_allclose(result.image[observed], expected.image[observed], atol=1)


def test_a_gzipped_name_keeps_or_loses_both_parts(run, blurred):
    os.mkdir("scans")
    io.write("scans/head.nii.gz", blurred)
    run(f"deblur scans -o same --psf {DISK} {FLAGS}")
    run(f"deblur scans -o other --psf {DISK} {FLAGS} --format tif")
    assert (os.listdir("same"), os.listdir("other")) == (["head.nii.gz"], ["head.tif"])


@pytest.mark.parametrize(
    ("unit", "said"), [("arcsec", "0.4x0.4 arcseconds"), ("µm", "to be equal")]
)
def test_a_psf_is_resampled_only_between_like_units(run, blurred, unit, said):
    def on_sky(pixels, size, unit):
        metadata = io.Metadata(length_unit=unit)
        return io.Picture(pixels, "YX", voxel_size={"Y": size, "X": size}, metadata=metadata)

    name = "psf.fits" if unit == "arcsec" else "psf.ome.tif"
    io.write("in.fits", on_sky(blurred, 0.4, "arcsec"))
    io.write(name, on_sky(psf.gaussian(2), 0.2, unit))
    ran = run(f"deblur in.fits -o out.fits --psf {name} {FLAGS} --save-psf used.fits")
    saved = io.read_psf("used.fits")
    assert said in ran.err
    assert saved.shape == ((9, 9) if unit == "arcsec" else (17, 17))
    assert (saved.metadata.angular, saved.spacing) == (True, pytest.approx((0.4, 0.4)))


@pytest.mark.parametrize("words", ["{}.png -o out.png", "in.png -o {}.png", "in.png -o {}/"])
def test_a_name_that_is_too_long(run, blurred, words):
    ran = run(f"deblur {words.format('x' * 300)} --psf {DISK} --skip-existing")
    assert (ran.status, "shorter" in ran.err) == (1, True)
