"""A crop, a channel, a time point or some planes: each is what the whole result holds there."""

import json
from dataclasses import replace

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from scipy import ndimage
from skimage import data

import imgrecon
from imgrecon import deblur, deblur_file, io
from imgrecon.cli import main
from imgrecon.metrics import psnr

PSF, PSF_3D = "disk:radius=3", "gaussian:sigma=1.2x1x1"
PHOTO = imgrecon.blur(data.astronaut()[:200, 100:360], PSF, noise_level=0.005, seed=0)


@pytest.fixture(scope="module")
def stack():
    scene = ndimage.gaussian_filter(
        np.random.default_rng(0).random((2, 2, 14, 30, 40)), 1, axes=(2, 3, 4)
    )
    optics = io.Optics(1.2, 1.33, wavelengths=(0.45, 0.6))
    metadata = io.Metadata(channel_names=("DAPI", "GFP"), optics=optics)
    return io.Picture(np.float32(scene), "TCZYX", None, {"Z": 0.3, "Y": 0.2, "X": 0.2}, metadata)


@pytest.mark.parametrize("boundary", ["unknown", "reflect", "periodic"])
@pytest.mark.parametrize(
    ("crop", "part"),
    [
        ("60x40+100+70", np.s_[70:110, 100:160]),
        (np.s_[:30, -50:], np.s_[:30, -50:]),
        ([(5, 6)], np.s_[:, 5:6]),
    ],
)
def test_a_crop_has_the_weight_and_the_pixels_of_the_whole(crop, part, boundary):
    whole, cut = (deblur(PHOTO, PSF, crop=each, boundary=boundary) for each in (None, crop))
    assert cut.weight == whole.weight
    assert psnr(whole.image[part], cut.image) > 42
    assert_array_equal(deblur(PHOTO, PSF, **json.loads(json.dumps(cut.keywords))), cut)


@pytest.mark.parametrize(
    ("crop", "cause"),
    [
        ("10x10", "WIDTHxHEIGHT"),
        ("0x5+1+1", "WIDTHxHEIGHT"),
        ("100x100+200+0", "260 pixels wide"),
        (np.s_[:, 250:270], "within 0:260"),
        (np.s_[::2, :], "no step"),
        (np.s_[:, :, :], "up to 2 slices"),
        (7, "up to 2 slices"),
    ],
)
def test_a_bad_crop_is_refused(crop, cause):
    with pytest.raises(ValueError, match=cause):
        deblur(PHOTO, PSF, crop=crop)


@pytest.mark.parametrize("suffix", [".ome.tif", ".ome.zarr"])
@pytest.mark.parametrize("psf", [PSF, PSF_3D])
def test_a_part_of_a_stack(stack, tmp_path, suffix, psf):
    io.write(source := tmp_path / f"in{suffix}", stack)
    settings = {"weight": 1e-3, "tol": 1e-5}
    part = {"channel": "GFP", "time": 1, "planes": "4:9", "crop": "20x10+5+8"}
    result = deblur_file(source, tmp_path / "out.ome.tif", psf, **settings | part)
    spacing = (0.3, 0.2, 0.2)
    whole = deblur(stack.image[1, 1], psf, spacing=spacing, **settings).image
    written = io.read(tmp_path / "out.ome.tif")
    assert (written.axes, written.metadata.channel_names) == ("ZYX", ("GFP",))
    assert written.voxel_size == pytest.approx(stack.voxel_size)
    assert_allclose(written.image, whole[4:9, 8:18, 5:25], atol=5e-3)
    assert part.items() <= result.keywords.items()


def test_a_channel_gets_its_own_optics(stack, tmp_path):
    io.write(source := tmp_path / "in.ome.tif", stack)
    with pytest.warns(imgrecon.Notice):
        result = deblur_file(
            source, tmp_path / "out.tif", "widefield", channel=1, time=0, max_iter=1
        )
    assert "wavelength=0.6" in result.record["psf"]


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"channel": 2}, "from 0 to 1, or one of DAPI, GFP"),
        ({"channel": "RFP"}, "one of DAPI"),
        ({"time": -1}, "time must be a number from 0 to 1"),
        ({"planes": "10:20"}, "within 0:14"),
        ({"planes": "a"}, "as in 10:20"),
    ],
)
def test_a_part_that_the_file_lacks_is_refused(stack, tmp_path, keywords, cause):
    io.write(source := tmp_path / "in.ome.tif", stack)
    with pytest.raises(ValueError, match=cause):
        deblur_file(source, tmp_path / "out.tif", PSF, **keywords)
    assert not (tmp_path / "out.tif").exists()


def test_a_crop_takes_its_part_of_alpha_mask_and_truth(tmp_path):
    alpha = np.random.default_rng(0).integers(1, 256, PHOTO.shape[:2], np.uint8)
    io.write(source := tmp_path / "in.png", io.Picture(PHOTO, "YXS", alpha))
    truth = data.astronaut()[:200, 100:360]
    given = {"mask": alpha > 9, "truth": truth, "crop": "90x60+50+70"}
    assert deblur_file(source, tmp_path / "out.png", PSF, **given).isnr > 3
    assert_array_equal(io.read(tmp_path / "out.png").alpha, alpha[70:130, 50:140])


def test_a_crop_of_the_sky_keeps_its_coordinates(tmp_path):
    fits, wcs = (pytest.importorskip(f"astropy.{name}") for name in ("io.fits", "wcs"))
    world = wcs.WCS(naxis=2)
    world.wcs.ctype, world.wcs.crpix = ["RA---TAN", "DEC--TAN"], [100, 80]
    world.wcs.crval, world.wcs.cdelt = [30, 40], [-1e-4, 1e-4]
    fits.writeto(tmp_path / "in.fits", np.float32(PHOTO[..., 0]), world.to_header())
    deblur_file(tmp_path / "in.fits", tmp_path / "out.fits", PSF, crop="50x40+7+11")
    cut = wcs.WCS(fits.getheader(tmp_path / "out.fits"))
    assert_allclose(cut.pixel_to_world_values(0, 0), world.pixel_to_world_values(7, 11))


def test_a_plane_of_a_cube_keeps_its_header(tmp_path):
    fits = pytest.importorskip("astropy.io.fits")
    header = fits.Header({"OBJECT": "M 31", "CRPIX1": 5.0, "CRPIX3": 1.0})
    fits.writeto(tmp_path / "in.fits", np.float32(PHOTO[:40, :40].T), header)
    deblur_file(tmp_path / "in.fits", tmp_path / "out.fits", PSF, axes="CYX", channel=2)
    cut = fits.getheader(tmp_path / "out.fits")
    assert (cut["OBJECT"], cut["CRPIX1"], cut["CRPIX3"], cut["NAXIS"]) == ("M 31", 5, -1, 2)


def test_a_part_of_a_scan_stays_where_it_was(stack, tmp_path):
    nibabel = pytest.importorskip("nibabel")
    affine = np.array([[-2, 0, 0, 9], [0, 2, 0, 8], [0, 0, 3, 7], [0, 0, 0, 1.0]])
    nibabel.save(nibabel.Nifti1Image(stack.image[0].T, affine), tmp_path / "in.nii")
    part = {"planes": "4:9", "crop": "20x10+5+8", "time": 1, "max_iter": 1}
    deblur_file(tmp_path / "in.nii", tmp_path / "out.nii", PSF, **part)
    cut = nibabel.load(tmp_path / "out.nii")
    assert cut.shape == (20, 10, 5)
    assert_allclose(cut.affine @ [1, 2, 3, 1], affine @ [6, 10, 7, 1])


@pytest.mark.parametrize(("part", "kept"), [({"crop": "9x9+1+1"}, [0, 1]), ({"channel": 1}, [1])])
def test_a_part_of_a_composite_keeps_its_colours(stack, tmp_path, part, kept):
    tables = list(np.random.default_rng(0).integers(0, 256, (2, 3, 256), np.uint8))
    shown = {"axes": "CYX", "mode": "composite", "LUTs": tables}
    tifffile.imwrite(tmp_path / "in.tif", stack.image[0, :, 0], imagej=True, metadata=shown)
    deblur_file(tmp_path / "in.tif", tmp_path / "out.tif", PSF, max_iter=1, **part)
    with tifffile.TiffFile(tmp_path / "out.tif") as file:
        found = np.reshape(file.imagej_metadata["LUTs"], (-1, 3, 256))
    assert_array_equal(found, np.array(tables)[kept])


def test_a_channel_named_by_a_number_takes_its_own_psf(stack, tmp_path):
    named = replace(stack, metadata=io.Metadata(channel_names=("DAPI", "488")))
    io.write(source := tmp_path / "in.ome.tif", named)
    part = {"channel": "488", "time": 0, "max_iter": 1}
    result = deblur_file(source, tmp_path / "out.tif", ["box:size=3", PSF], **part)
    assert_allclose(result.psf, imgrecon.psf.load(PSF))


@pytest.mark.parametrize("boundary", ["unknown", "reflect", "periodic"])
def test_tiles_give_the_same_resolution_along_the_frame(boundary):
    settings = {"resolution": 4, "weight": 1e-3, "tol": 1e-4, "boundary": boundary}
    whole, tiled = (deblur(PHOTO[:120, :120, 0], PSF, tile=n, **settings) for n in (512, 60))
    assert np.abs(np.subtract(whole.image, tiled.image, dtype=int)).max() <= 2


@pytest.mark.parametrize("more", [["--crop", "80x60+20+30"], ["--method", "richardson-lucy"]])
def test_the_command_draws_a_sheet(tmp_path, capsys, monkeypatch, more):
    from imgrecon.api.files import plots

    drawn, draw = {}, plots.draw_sheet
    monkeypatch.setattr(plots, "draw_sheet", lambda *given: (drawn.update(given[1]), draw(*given)))
    io.write(source := tmp_path / "in.png", PHOTO)
    words = ["deblur", str(source), "-o", str(tmp_path / "out.png"), "--psf", PSF, "--json"]
    assert main([*words, "--sheet", str(tmp_path / "sheet.png"), *more]) == 0
    with Image.open(json.loads(capsys.readouterr().out)["sheet"]) as sheet:
        assert sheet.width > 1.5 * sheet.height
    _, *results = (view.pixels[0] for view in drawn.values())
    slopes = [np.abs(np.diff(result, axis=0)).mean() for result in results]
    assert slopes == sorted(slopes, reverse=True)
    assert slopes[0] > slopes[-1]
    assert psnr(io.read(tmp_path / "out.png").image, np.uint8(results[2])) > 45
