import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from imgrecon import Notice, io

fits = pytest.importorskip("astropy.io.fits")
wcs = pytest.importorskip("astropy.wcs")


@pytest.fixture
def source(tmp_path):
    return tmp_path / "a.fits"


def sky_header(**steps):
    cards = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 10, "CRVAL2": 40, "CRPIX1": 3}
    return fits.Header(cards | steps | {"OBJECT": "M 31"})


@pytest.mark.parametrize(
    "steps",
    [
        {"CDELT1": -1e-4, "CDELT2": 2e-4},
        {"CDELT1": -1e-4, "CDELT2": 1e-4, "CROTA2": 30},
        {"CD1_1": -3e-4, "CD1_2": 8e-4, "CD2_1": 4e-4, "CD2_2": 6e-4},
        {"PC1_1": 0.6, "PC1_2": -0.8, "PC2_1": 0.8, "PC2_2": 0.6, "CDELT1": 1e-4, "CDELT2": 3e-4},
        {"CDELT1": 0.2, "CDELT2": 0.2, "CUNIT1": "arcsec", "CUNIT2": "arcsec"},
    ],
)
def test_header_and_coordinates_are_kept(source, noise, rewrite, steps):
    header = sky_header(**steps)
    fits.writeto(source, pixels := noise((8, 9), "float32"), header, checksum=True)
    picture = io.read(source)
    assert_array_equal(picture, pixels, strict=True)
    assert picture.metadata.angular
    scales = 3600 * wcs.utils.proj_plane_pixel_scales(wcs.WCS(header))
    assert_allclose(picture.spacing[::-1], scales)
    after = fits.getheader(rewrite(source))
    assert set(header.items()) <= set(after.items())
    assert "imgrecon" in str(after["HISTORY"])
    assert "CHECKSUM" not in after


@pytest.mark.parametrize(
    "dtype", ["uint8", "int8", "int16", "uint16", "uint32", "int64", "float64"]
)
@pytest.mark.parametrize("name", ["b.fits", "b.fits.fz"])
def test_types_come_back_through_bzero(source, noise, rewrite, dtype, name):
    fits.writeto(source, pixels := noise((8, 9), dtype))
    assert_array_equal(io.read(source), pixels, strict=True)
    assert_array_equal(fits.getdata(rewrite(source, name)), pixels)
    io.write(source, io.read(source).with_image(pixels / 2))
    assert_array_equal(fits.getdata(source), pixels / 2)


def test_scaled_integers_and_blanks(source, rewrite):
    image = fits.PrimaryHDU(np.array([[1, 2], [-99, 4]], "int16"))
    image.header.update(BSCALE=0.5, BZERO=10, BLANK=-99)
    image.writeto(source)
    assert_array_equal(io.read(source), [[10.5, 11], [np.nan, 12]])
    assert_array_equal(fits.getdata(rewrite(source)), [[10.5, 11], [np.nan, 12]])
    image = fits.PrimaryHDU(np.array([[1, 2], [0, 4]], "uint16"))
    image.header["BLANK"] = -32768
    image.writeto(source, overwrite=True)
    picture = io.read(rewrite(source))
    blank = np.isnan(picture.image) | (picture.image == picture.metadata.nodata)
    assert_array_equal(blank, [[False, False], [True, False]])


@pytest.mark.parametrize("kind", [fits.ImageHDU, fits.CompImageHDU])
@pytest.mark.parametrize("name", ["a.fits", "a.fits.gz"])
def test_the_other_extensions_are_kept(tmp_path, noise, kind, name):
    science, errors = noise((8, 9), "int16"), noise((8, 9), "int16")
    table = fits.BinTableHDU.from_columns([fits.Column("flux", "D", array=[1.5, 2.5])])
    parts = [fits.PrimaryHDU(header=fits.Header({"TELESCOP": "mine"}))]
    parts += [kind(science, sky_header(), name="SCI"), table, kind(errors, name="ERR")]
    fits.HDUList(parts).writeto(source := tmp_path / name)
    with pytest.warns(Notice, match="0: SCI, 1: ERR"):
        assert_array_equal(io.read(source), science)
    for series in ("sci", 1):
        picture = io.read(source, series=series)
        io.write(source, picture.with_image(picture.image / 2))
    with fits.open(source) as after:
        after.verify("exception")
        assert (after[0].header["TELESCOP"], after["SCI"].header["OBJECT"]) == ("mine", "M 31")
        assert_array_equal(after["SCI"].data, science / 2)
        assert_array_equal(after[2].data["flux"], [1.5, 2.5])
        assert_array_equal(after["ERR"].data, errors / 2)


def test_a_primary_image_keeps_its_table(source, noise, rewrite):
    table = fits.BinTableHDU.from_columns([fits.Column("flux", "D", array=[1.5])])
    fits.HDUList([fits.PrimaryHDU(noise((8, 9))), table]).writeto(source)
    with fits.open(rewrite(source)) as after:
        assert (after[0].header["EXTEND"], after[1].data["flux"][0]) == (True, 1.5)
    fits.HDUList([fits.PrimaryHDU(), table]).writeto(source, overwrite=True)
    with pytest.raises(ValueError, match="holds no image"):
        io.read(source)


def test_a_card_against_the_rules_does_not_stop_the_output(source, noise, rewrite):
    fits.writeto(source, pixels := noise((8, 9)), fits.Header({"EXPTIME": 12345, "OBJECT": "abc"}))
    source.write_bytes(source.read_bytes().replace(b"12345", b"1.2.3").replace(b"abc", b"a\xe9c"))
    assert_array_equal(io.read(rewrite(source)), pixels)


def test_a_spectral_axis_is_not_z(source, noise):
    fits.writeto(source, noise((1, 5, 8, 9)), sky_header(CTYPE3="FREQ", CTYPE4="STOKES"))
    assert io.read(source).axes == "RQYX"


def test_a_psf_keeps_its_row_order_and_is_found_by_name(source, noise):
    kernel = fits.ImageHDU(noise((3, 5), "float32"), fits.Header({"PIXELSCL": 0.1}), name="PSF")
    fits.HDUList([fits.PrimaryHDU(noise((8, 9))), kernel]).writeto(source)
    assert_array_equal(io.read_psf(source), kernel.data)
    assert (io.read_psf(source).spacing, io.read_psf(source).metadata.angular) == ((0.1, 0.1), True)


def test_arcseconds_never_become_micrometres(source, noise, rewrite):
    fits.writeto(source, noise((8, 9)), sky_header(CDELT1=1e-4, CDELT2=1e-4))
    with pytest.warns(Notice, match=r"pixel scale, FITS header; \.fits does"):
        assert io.read(rewrite(source, "b.tif")).spacing is None


def test_a_step_stays_with_its_axis_when_the_axes_are_renamed(source):
    cards = {f"CDELT{n}": n for n in (1, 2, 3)} | {f"CUNIT{n}": "um" for n in (1, 2, 3)}
    fits.writeto(source, np.ones((4, 5, 6)), fits.Header(cards))
    assert io.read(source, axes="YXZ").voxel_size == {"Y": 3, "X": 2, "Z": 1}


def test_a_colour_mosaic_gets_a_notice(source):
    fits.writeto(source, np.ones((4, 6)), fits.Header({"BAYERPAT": "RGGB"}))
    with pytest.warns(Notice, match="mosaic RGGB"):
        io.read(source)
