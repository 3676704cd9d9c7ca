"""Headers that are easily misread, by kind. Each file is made here with its own library."""

import base64
import os
import struct
import tracemalloc
from contextlib import suppress

import imagecodecs
import mrcfile
import nibabel
import numpy as np
import pytest
import tifffile
import zarr
from astropy import wcs
from astropy.io import fits
from numpy.testing import assert_allclose, assert_array_equal

from imgrecon import Notice, deblur_file, io
from imgrecon.io.atomic import unless


@pytest.mark.parametrize(("low", "high", "dtype"), [(3, 250, "uint8"), (-100, 100, "int8")])
def test_old_mrc_bytes_go_by_their_stated_range(tmp_path, low, high, dtype):
    values = np.linspace(low, high, 48).astype(dtype).reshape(6, 8)
    with mrcfile.new(path := tmp_path / "a.mrc", values.view("int8")) as file:
        file.header.nversion, file.header.dmin, file.header.dmax = 0, low, high
    assert_array_equal(io.read(path), values, strict=True)


@pytest.mark.parametrize("name", ["a.mrc", "a.dv"])
@pytest.mark.parametrize("order", "<>")
def test_priism_is_refused_by_name(tmp_path, name, order):
    header = bytearray(1024)
    struct.pack_into(order + "4i", header, 0, 4, 4, 2, 6)
    struct.pack_into(order + "h", header, 96, -16224)
    (path := tmp_path / name).write_bytes(header + bytes(64))
    with pytest.raises(ValueError, match=r"Priism.*OME-TIFF"):
        io.read(path)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize(
    ("dtype", "mark"), [("int16", 230), ("uint16", 0), ("float32", -9999.0), ("float32", np.nan)]
)
@pytest.mark.parametrize("history", [None, True], ids=["streamed", "in memory"])
def test_holes_of_xarray_stay_holes(tmp_path, version, dtype, mark, history):
    xarray = pytest.importorskip("xarray")
    values = np.random.default_rng(0).normal(250, 1, (3, 32, 32)).round()
    values[0, 8:16, 8:16] = values[1] = np.nan
    encoding = {"v": {"dtype": dtype, "_FillValue": mark}}
    data = xarray.Dataset({"v": (("time", "lat", "lon"), values)})
    data.to_zarr(tmp_path / "a.zarr", zarr_format=version, encoding=encoding, consolidated=False)
    zarr.create_group(tmp_path / "b.zarr", zarr_format=version)
    source, output = tmp_path / "a.zarr" / "v", tmp_path / "b.zarr" / "v.zarr"
    mask = np.ones((32, 32), bool)
    deblur_file(source, output, "gaussian:sigma=1", mask=mask, history=history)
    found = xarray.open_zarr(tmp_path / "b.zarr", consolidated=False)["v.zarr"].values
    assert_allclose(found, values, atol=6)
    assert_array_equal(io.read(output.rename(tmp_path / "alone.zarr")).metadata.nodata, mark)


@pytest.mark.parametrize("name", ["a.zarr", "a.ome.zarr"])
def test_nodata_goes_into_a_store(tmp_path, name):
    picture = io.Picture(np.ones((4, 5), "f4"), metadata=io.Metadata(nodata=-1.5))
    io.write(tmp_path / name, picture)
    assert io.read(tmp_path / name).metadata.nodata == -1.5
    mark = zarr.open(tmp_path / name).attrs["_FillValue"]
    assert np.frombuffer(base64.b64decode(mark), "<f8") == -1.5


def test_the_default_fill_of_a_lone_array_marks_nothing(tmp_path):
    attributes = {"_ARRAY_DIMENSIONS": ["y", "x"]}
    path = tmp_path / "a.zarr"
    zarr.create_array(path, shape=(4, 5), dtype="u1", zarr_format=2, attributes=attributes)
    assert io.read(path).metadata.nodata is None


def _jp2(pixels, roles=None):
    def box(kind, body):
        return struct.pack(">I4s", len(body) + 8, kind) + body

    height, width, count = pixels.shape
    header = box(b"ihdr", struct.pack(">IIHBBBB", height, width, count, 7, 7, 0, 0))
    header += box(b"colr", b"\1\0\0" + struct.pack(">I", 16 if count > 2 else 17))
    if roles:
        header += box(b"cdef", np.array([count, *np.ravel(roles)], ">u2").tobytes())
    stream = imagecodecs.jpeg2k_encode(pixels, codecformat="j2k", planar=False)
    start = box(b"jP  ", b"\r\n\x87\n") + box(b"ftyp", b"jp2 \0\0\0\0jp2 ")
    return start + box(b"jp2h", header) + box(b"jp2c", stream)


@pytest.mark.parametrize("count", [2, 4])
@pytest.mark.parametrize("kind", [None, 1, 2, 65535])
def test_a_band_is_alpha_only_if_declared(tmp_path, noise, rewrite, count, kind):
    pixels = noise((16, 24, count))
    roles = kind and [*((band, 0, band + 1) for band in range(count - 1)), (count - 1, kind, 0)]
    (path := tmp_path / "a.jp2").write_bytes(_jp2(pixels, roles))
    for picture in map(io.read, (path, rewrite(path, "b.tif"))):
        assert picture.metadata.premultiplied == (kind == 2)
        if kind in (1, 2):
            assert_array_equal(picture.alpha, pixels[..., -1])
        else:
            assert picture.alpha is None
            assert_array_equal(picture, pixels)
    if kind is None:
        with pytest.raises(ValueError, match="PNG cannot hold"):
            rewrite(path, "b.png")
        with pytest.warns(Notice, match="in the order"):
            assert io.read(rewrite(path, "b.nii")).alpha is None


@pytest.mark.parametrize(
    ("kinds", "axes"),
    [
        (["WAVE", "RA---TAN", "DEC--TAN"], "YXQ"),
        (["RA---TAN", "FREQ-LSR", "DEC--TAN"], "YQX"),
        (["STOKES", "VRAD", "GLON-CAR", "GLAT-CAR"], "YXRQ"),
        (["TIME", "", ""], "YXT"),
        (["AWAV", "", ""], "YXQ"),
    ],
)
def test_fits_axes_that_are_not_space(tmp_path, kinds, axes):
    header = fits.Header()
    for number, kind in enumerate(kinds, 1):
        header.update({f"CTYPE{number}": kind, f"CDELT{number}": number / 3600})
    fits.writeto(path := tmp_path / "a.fits", np.ones((5, 6, 7, 8)[: len(kinds)]), header)
    picture = io.read(path)
    assert picture.axes == axes
    on_sky = {a: len(axes) - axes.index(a) for a in "YX" if all(kinds)}
    assert picture.voxel_size == pytest.approx(on_sky)


def test_a_length_beside_the_sky_is_a_wavelength(tmp_path):
    cards = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CTYPE3": "LINEAR", "CUNIT3": "Angstrom"}
    fits.writeto(path := tmp_path / "a.fits", np.ones((5, 6, 7)), fits.Header(cards))
    assert io.read(path).axes == "QYX"


def test_a_slit_spectrum_is_a_plane_only_with_a_notice(tmp_path):
    fits.writeto(tmp_path / "a.fits", np.ones((5, 6)), fits.Header({"CTYPE1": "WAVE"}))
    zarr.create_array(tmp_path / "a.zarr", shape=(5, 6), dtype="u1", dimension_names=["y", "freq"])
    for path in tmp_path.iterdir():
        with pytest.warns(Notice, match="not two of space"):
            io.read(path)
        assert io.read(path, axes="YX").axes == "YX"


@pytest.mark.parametrize(
    ("stored", "axes"),
    [("EYX", "CYX"), ("HYX", "QYX"), ("AYX", "QYX"), ("PYX", "QYX"), ("CEYX", "CQYX")],
)
@pytest.mark.parametrize("name", ["a.ome.tif", "a.tif"])
def test_tiff_axes_that_are_not_space(tmp_path, noise, rewrite, stored, axes, name):
    pixels = noise((2, 5, 8, 9)[-len(stored) :])
    tifffile.imwrite(path := tmp_path / name, pixels, metadata={"axes": stored})
    picture = io.read(path)
    assert (picture.axes, picture.metadata.axes_guessed) == (axes, False)
    with pytest.warns(Notice, match=r"name of the \w+ axis"):
        assert io.read(rewrite(path)).axes == axes


@pytest.mark.parametrize(
    ("names", "axes"),
    [
        (["angle", "y", "x"], "QYX"),
        (["anything", "y", "x"], "QYX"),
        (["ra", "dec", "freq"], "YXQ"),
        ([None, "y", "x"], "ZYX"),
    ],
)
def test_zarr_axes_that_are_not_space(tmp_path, names, axes):
    zarr.create_array(tmp_path / "a.zarr", shape=(5, 6, 7), dtype="u1", dimension_names=names)
    assert io.open_store(tmp_path / "a.zarr").axes == axes


@pytest.mark.filterwarnings("ignore::astropy.wcs.FITSFixedWarning")
@pytest.mark.parametrize("spelling", ["PC00{}00{}", "CD00{}00{}", "PC0{}_0{}"])
def test_old_matrix_keys_agree_with_wcslib(tmp_path, spelling):
    header = fits.Header({"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CDELT1": 2, "CDELT2": 2})
    for (row, column), value in np.ndenumerate([[-3e-4, 8e-4], [4e-4, 6e-4]]):
        header[spelling.format(row + 1, column + 1)] = value
    fits.writeto(path := tmp_path / "a.fits", np.ones((5, 6)), header)
    expected = 3600 * wcs.utils.proj_plane_pixel_scales(wcs.WCS(header))
    assert_allclose(io.read(path).spacing[::-1], expected)


def test_spare_bits_in_niftis_units(tmp_path):
    image = nibabel.Nifti1Image(np.ones((4, 5, 6, 2), "f4"), np.diag([2, 3, 4, 1]))
    image.header["xyzt_units"] = 0b11_010_011
    nibabel.save(image, path := tmp_path / "a.nii")
    picture = io.read(path)
    assert (picture.spacing, picture.metadata.time_step) == ((2, 3, 4), 0.001)
    image.header["xyzt_units"] = 5
    nibabel.save(image, path)
    with pytest.warns(Notice, match="not a known length"):
        assert io.read(path).spacing is None


def test_nifti_leaves_an_unknown_step_unknown(tmp_path, rewrite):
    stack = io.Picture(np.ones((4, 8, 8), "u2"), "ZYX", voxel_size={"Y": 0.5, "X": 0.25})
    with pytest.warns(Notice, match="along Z is unknown"):
        io.write(path := tmp_path / "a.nii", stack)
    assert io.read(path).voxel_size == io.read(rewrite(path)).voxel_size == stack.voxel_size


@pytest.mark.parametrize("name", ["a.ome.zarr", "a.fits", "a.npy"])
def test_a_lost_white_level_is_told(tmp_path, name):
    metadata = io.Metadata(white=4095, channel_names=("a",))
    with pytest.warns(Notice, match="white level"):
        io.write(tmp_path / name, io.Picture(np.ones((1, 4, 5), "u2"), "CYX", metadata=metadata))
    if name == "a.ome.zarr":
        [channel] = io.open_store(tmp_path / name).attributes["ome"]["omero"]["channels"]
        assert channel["window"]["max"] == 4095


def test_a_linear_avif_stays_linear_in_png(tmp_path, noise, rewrite):
    data = imagecodecs.avif_encode(noise((16, 24, 3)), primaries=1, transfer=8, speed=10)
    (path := tmp_path / "a.avif").write_bytes(data)
    before, after = io.read(path), io.read(rewrite(path, "b.png"))
    assert before.metadata.linear
    assert after.metadata.linear
    assert_array_equal(after, before)


def test_a_broken_avif_is_described_in_words(tmp_path, noise):
    data = imagecodecs.avif_encode(noise((16, 24, 3)), speed=10)
    for kept in (40, 120, len(data) - 50):
        (path := tmp_path / "a.avif").write_bytes(data[:kept])
        with pytest.raises(ValueError, match="truncated or damaged") as caught:
            io.read(path)
        assert "BytesIO" not in str(caught.value)


def _half_is_noticed(path, data):
    path.write_bytes(data[: len(data) // 2].ljust(len(data), b"\0"))
    with pytest.raises((ValueError, Notice), match=r"truncated or damaged|run of zeros"):
        io.read(path)


@pytest.mark.parametrize("kind", ["j2k", "jp2", "avif"])
def test_a_second_half_of_zeros(tmp_path, noise, kind):
    pixels = noise((64, 64, 3))
    if kind == "avif":
        data = imagecodecs.avif_encode(pixels, speed=10)
    else:
        data = imagecodecs.jpeg2k_encode(pixels, codecformat=kind)
    _half_is_noticed(tmp_path / f"a.{kind}", data)


@pytest.mark.parametrize("name", ["arrow.heic", "colorchart.dng"])
def test_a_second_half_of_zeros_in_a_cameras_file(public_data, tmp_path, name):
    _half_is_noticed(tmp_path / name, (public_data / "more-formats" / name).read_bytes())


@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz"])
def test_a_false_size_in_nifti_takes_no_memory(tmp_path, name):
    header = nibabel.Nifti1Header()
    header.set_data_shape((1000, 1000, 200))
    with nibabel.openers.Opener(path := tmp_path / name, "wb") as file:
        file.write(header.binaryblock + bytes(1000))
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="fewer voxels"):
            io.read(path)
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("name", ["a.nii.gz", "a.zarr"])
def test_a_cancelled_write_keeps_the_old_file(tmp_path, name):
    def cancelled():
        raise KeyboardInterrupt

    io.write(path := tmp_path / name, np.ones((4, 5)))
    with suppress(KeyboardInterrupt), unless(cancelled):
        io.write(path, np.zeros((4, 5)))
    assert io.read(path).image.all()
    assert os.listdir(tmp_path) == [name]
