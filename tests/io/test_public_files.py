"""Files that other programs wrote, against independent decoders."""

import imagecodecs
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image, ImageOps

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
