"""Files that other programs wrote, against independent decoders."""

import imagecodecs
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image, ImageOps

import imgrecon
from imgrecon import io


@pytest.fixture
def samples(public_data):
    def find(kind):
        paths = sorted((public_data / "formats" / kind).iterdir())
        assert paths
        return paths

    return find


def test_png(samples, rewrite):
    for path in samples("png"):
        expected, picture = imagecodecs.png_decode(path.read_bytes()), io.read(path)
        found = picture.image if picture.alpha is None else np.dstack([picture, picture.alpha])
        assert_array_equal(found, expected, path.name, strict=True)
        assert_array_equal(imagecodecs.png_decode(rewrite(path).read_bytes()), expected, path.name)


def test_jpeg(samples, rewrite):
    for path in samples("jpeg"):
        with Image.open(path) as before, Image.open(rewrite(path)) as after:
            shown = np.asarray(ImageOps.exif_transpose(before))
            assert_array_equal(io.read(path), shown, path.name)
            assert after.mode == before.mode
            assert np.abs(np.asarray(ImageOps.exif_transpose(after), int) - shown).mean() < 2


@pytest.mark.filterwarnings("ignore:.*rest of the OME-XML")
@pytest.mark.filterwarnings("error::imgrecon.Notice")
def test_tiff(samples, rewrite):
    for path in samples("tiff"):
        with tifffile.TiffFile(path) as before, tifffile.TiffFile(rewrite(path)) as after:
            page, stored = before.pages[0], before.asarray()
            if page.photometric == tifffile.PHOTOMETRIC.PALETTE:
                stored = page.colormap.T[stored]
            else:
                assert after.series[0].axes == before.series[0].axes
                assert after.pages[0].bitspersample == page.bitspersample
            shown = np.moveaxis(stored, 0, -1) if page.axes == "SYX" else stored
            assert_array_equal(io.read(path), shown, path.name, strict=True)
            assert_array_equal(after.asarray(), stored, path.name, strict=True)
            assert after.pages[0].iccprofile == page.iccprofile
            assert after.is_ome == before.is_ome


@pytest.mark.filterwarnings("ignore:.*of its 3 images")
@pytest.mark.parametrize(
    ("name", "axes", "shape", "total", "spacing"),
    [
        ("ic3478rss_256.fits", "YX", (256, 256), 825_563, (0.396, 0.396)),
        ("comp.fits", "YX", (300, 440), 34_417_871, (7, 7)),
        ("EMD-3001.map", "YXZ", (25, 43, 73), 41.82456, (3.925e-5, 4.48e-5, 4.59e-5)),
        ("example4d.nii.gz", "XYZT", (128, 96, 24, 2), 101_985_356, (2000, 2000, 2200)),
        ("CD_s*.czi", "TCZYX", (3, 2, 5, 170, 240), 1_308_355_531, (0.32, 0.0906, 0.0906)),
        ("example-zstack.nd2", "ZYX", (11, 128, 128), 95_146_474, (6, 0.323, 0.323)),
        ("Leica*.lif", "CYX", (20, 64, 64), 547_248, (0.105, 0.105)),
        ("arrow.heic", "YXS", (4032, 3024, 3), 5_819_706_553, None),
        ("cosmos*.avif", "YXS", (428, 1024, 3), 403_111_849, None),
        ("goodstuff.j2k", "YXS", (800, 480, 3), 136_966_821, None),
    ],
)
def test_instruments_and_phones(public_data, tmp_path, name, axes, shape, total, spacing):
    [path] = (public_data / "more-formats").glob(name)
    picture = io.read(path)
    assert (picture.axes, picture.shape) == (axes, shape)
    assert picture.image.sum(dtype=float) == pytest.approx(total, rel=1e-3 if "S" in axes else 1e-7)
    assert picture.spacing == (spacing and pytest.approx(spacing, rel=2e-3))
    (cut := tmp_path / "cut").write_bytes(path.read_bytes()[: path.stat().st_size // 10])
    with pytest.raises(ValueError, match="truncated or damaged"):
        io.read(cut)


@pytest.mark.parametrize(
    ("name", "channels", "optics"),
    [
        ("CD_s*.czi", ("LED555", "LED470"), io.Optics(1.2, 1.33, (0.568, 0.517), (0.553, 0.493))),
        ("*.nd2", ("FITC BP",), io.Optics(0.75, 1.0, (0.512,), (0.488,))),
    ],
)
def test_microscopes_state_their_optics(public_data, tmp_path, name, channels, optics):
    [path] = (public_data / "more-formats").glob(name)
    (misnamed := tmp_path / "a.tif").write_bytes(path.read_bytes())
    metadata = io.read(misnamed, series=0).metadata
    assert (metadata.channel_names, metadata.optics) == (channels, optics)


def test_a_phones_heic_is_not_turned_twice(public_data):
    metadata = io.read(public_data / "more-formats" / "arrow.heic").metadata
    (exif := Image.Exif()).load(metadata.exif)
    assert (exif[271], exif[274], metadata.icc[36:40]) == ("Apple", 1, b"acsp")


def test_the_galaxy_keeps_its_flux_and_coordinates(public_data, tmp_path):
    from astropy.io import fits

    folder, output = public_data / "more-formats", tmp_path / "a.fits"
    source = folder / "ic3478rss_256.fits"
    imgrecon.deblur_file(source, output, folder / "psf_moffat_51.fits")
    assert fits.getdata(output).sum() == pytest.approx(fits.getdata(source).sum(), rel=0.01)
    before, after = (fits.getheader(path)["C*"] for path in (source, output))
    assert "CD1_2" in before
    assert list(after.items()) == list(before.items())
