"""PNG, JPEG, WebP, BMP and GIF, against Pillow and imagecodecs."""

import struct
import subprocess
import sys
import tracemalloc
import zlib
from concurrent.futures import ThreadPoolExecutor

import imagecodecs
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageOps, PngImagePlugin

from imgrecon import Notice, io


def png_bytes(width, height, depth, rows, interlaced=False):
    def chunk(name, body):
        return struct.pack(">I4s", len(body), name) + body + zlib.crc32(name + body).to_bytes(4)

    header = struct.pack(">IIBBBBB", width, height, depth, 0, 0, 0, interlaced)
    body = chunk(b"IHDR", header) + chunk(b"IDAT", zlib.compress(rows)) + chunk(b"IEND", b"")
    return b"\x89PNG\r\n\x1a\n" + body


@pytest.mark.parametrize("dtype", ["uint8", "uint16"])
@pytest.mark.parametrize("samples", [1, 2, 3, 4])
def test_png_is_exact(tmp_path, noise, rewrite, dtype, samples):
    pixels = noise((7, 9, samples), dtype).squeeze()
    (source := tmp_path / "a.png").write_bytes(imagecodecs.png_encode(pixels))
    picture = io.read(source)
    assert picture.axes == ("YXS" if samples > 2 else "YX")
    assert (picture.alpha is not None) == (samples in (2, 4))
    parts = [picture.image] + ([] if picture.alpha is None else [picture.alpha])
    assert_array_equal(np.dstack(parts).squeeze(), pixels, strict=True)
    assert_array_equal(imagecodecs.png_decode(rewrite(source).read_bytes()), pixels, strict=True)


@pytest.mark.parametrize(("bits", "expected"), [(1, [0, 255]), (2, [85, 170]), (4, [102, 187])])
def test_shallow_png_keeps_its_depth(tmp_path, rewrite, bits, expected):
    (source := tmp_path / "a.png").write_bytes(png_bytes(2, 1, bits, b"\0\x6b"))
    picture = io.read(source)
    assert picture.image.tolist() == [expected]
    assert rewrite(source).read_bytes()[24] == bits
    with pytest.warns(Notice, match=f"{bits}-bit"):
        io.write(source, picture.with_image(picture.image ^ 1))
    assert imagecodecs.png_decode(source.read_bytes()).tolist() == [expected]


def test_interlaced_png_is_read_quietly(tmp_path, caplog):
    (source := tmp_path / "a.png").write_bytes(png_bytes(2, 2, 8, b"\0\1\0\2\0\3\4", True))
    assert io.read(source).image.tolist() == [[1, 2], [3, 4]]
    assert not caplog.records


@pytest.mark.parametrize("suffix", [".png", ".gif"])
def test_palette_is_expanded_with_its_alpha(tmp_path, noise, suffix):
    indexed = Image.fromarray(noise((8, 8, 3))).quantize(5)
    indexed.save(source := tmp_path / f"a{suffix}", transparency=2)
    picture = io.read(source)
    with Image.open(source) as image:
        assert_array_equal(np.dstack([picture.image, picture.alpha]), image.convert("RGBA"))
    assert_array_equal(picture.visible[..., 1], np.asarray(indexed) != 2)


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("suffix", [".jpg", ".png", ".webp", ".tif"])
def test_orientation_is_applied_once(tmp_path, noise, rewrite, suffix, orientation):
    exif = Image.Exif()
    exif.update({274: orientation, 271: "Maker"})
    stored = Image.fromarray(noise((6, 10, 3)))
    stored.save(source := tmp_path / f"a{suffix}", exif=exif)
    with source.open("rb") as file, Image.open(file) as image:
        shown = np.asarray(ImageOps.exif_transpose(image))
    assert_array_equal(io.read(source), shown)
    with Image.open(rewrite(source, "b.png")) as image:
        assert_array_equal(ImageOps.exif_transpose(image), shown)
        assert image.getexif()[271] == "Maker"


def test_turning_swaps_what_depends_on_direction(tmp_path, noise, rewrite):
    exif = Image.Exif()
    exif.update({274: 6, 34665: {40962: 10, 40963: 6}})
    xmp = b'<x tiff:Orientation="6"/>'
    Image.fromarray(noise((6, 10))).save(tmp_path / "a.jpg", exif=exif, dpi=(100, 200), xmp=xmp)
    with Image.open(rewrite(tmp_path / "a.jpg")) as image:
        assert image.getexif().get_ifd(34665) == {40962: 6, 40963: 10}
        assert image.info["dpi"] == (200, 100)
        assert b'Orientation="1"' in image.info["xmp"]


@pytest.mark.parametrize("first", [".jpg", ".png", ".tif", ".btf"])
@pytest.mark.parametrize("second", [".jpg", ".png", ".tif"])
def test_photo_metadata_crosses_formats(tmp_path, noise, rewrite, icc, first, second):
    exif = Image.Exif()
    exif.update({272: "Model", 34665: {36867: "2020:01:02 03:04:05", 33437: 2.5}, 34853: {1: "N"}})
    Image.fromarray(noise((8, 8, 3))).save(
        tmp_path / "a.jpg", exif=exif, icc_profile=icc, dpi=(300, 150), xmp=b"<x/>"
    )
    with Image.open(rewrite(rewrite(tmp_path / "a.jpg", f"b{first}"), f"c{second}")) as image:
        assert image.info["icc_profile"] == icc
        assert image.info["xmp"] == b"<x/>"
        assert_allclose(np.array(image.info["dpi"], float), (300, 150), rtol=1e-3)
        found = image.getexif()
        assert found[272] == "Model"
        assert found.get_ifd(34665) == exif[34665]
        assert found.get_ifd(34853) == exif[34853]


def test_gamma_and_text_chunks_stay(tmp_path, noise, rewrite):
    chunks = PngImagePlugin.PngInfo()
    chunks.add(b"gAMA", (100_000).to_bytes(4))
    chunks.add_text("Author", "Zoë")
    Image.fromarray(noise((4, 4))).save(source := tmp_path / "a.png", pnginfo=chunks)
    assert io.read(source).metadata.gamma == 1
    with Image.open(rewrite(source)) as image:
        assert (image.info["gamma"], image.info["Author"]) == (1, "Zoë")
    with pytest.warns(Notice, match="gamma"):
        rewrite(source, "b.jpg")


def test_cmyk_stays_cmyk_where_it_can(tmp_path, rewrite):
    Image.new("CMYK", (16, 8), (200, 30, 0, 40)).save(source := tmp_path / "a.jpg", quality=100)
    picture = io.read(source)
    assert (picture.metadata.colour, picture.alpha) == ("CMYK", None)
    for name in ("b.jpg", "b.tif"):
        with Image.open(rewrite(source, name)) as image:
            assert image.mode == "CMYK"
            assert_allclose(image.getpixel((3, 3)), (200, 30, 0, 40), atol=1)
    with pytest.warns(Notice, match="CMYK was converted"):
        converted = rewrite(source, "b.png")
    with Image.open(source) as inks, Image.open(converted) as image:
        assert_array_equal(image, inks.convert("RGB"))


@pytest.mark.parametrize("options", [{}, {"progressive": True}, {"keep_rgb": True}])
@pytest.mark.parametrize("shape", [(33, 47), (33, 47, 3)])
def test_jpeg_decodes_as_in_pillow(tmp_path, noise, shape, options):
    Image.fromarray(noise(shape)).save(source := tmp_path / "a.jpg", **options)
    with Image.open(source) as image:
        assert_array_equal(io.read(source), image)


@pytest.mark.parametrize(
    ("name", "shape"), [("a.webp", (9, 7, 4)), ("a.bmp", (9, 7, 3)), ("a.bmp", (9, 7, 4))]
)
def test_lossless_formats_are_lossless(tmp_path, noise, rewrite, name, shape):
    pixels = noise(shape)
    pixels[0, :, -1] = 0
    io.write(tmp_path / name, pixels)
    with Image.open(rewrite(tmp_path / name)) as image:
        assert_array_equal(image, pixels)


@pytest.mark.parametrize("suffix", [".png", ".gif", ".webp"])
def test_animation_keeps_every_frame(tmp_path, rewrite, suffix):
    first, *rest = (Image.new("RGB", (6, 5), (value, 0, 9)) for value in (10, 90, 200))
    source = tmp_path / f"a{suffix}"
    first.save(source, save_all=True, append_images=rest, duration=50, lossless=True)
    picture = io.read(rewrite(source, "b.tif"))
    assert (picture.axes, picture.metadata.time_step) == ("TYXS", 0.05)
    assert picture.image[:, 2, 2, 0].tolist() == [10, 90, 200]
    with pytest.raises(ValueError, match=r"cannot hold axes TYXS.*\.tif"):
        rewrite(source, "b.png")


def test_content_decides_and_any_name_works(tmp_path, noise):
    pixels = noise((5, 6, 3))
    io.write(written := tmp_path / "写真 é [1].PNG", pixels)
    assert_array_equal(io.read(str(written.rename(tmp_path / "really a png.jpg"))), pixels)


def test_pillows_own_limit_is_neither_used_nor_changed(tmp_path, noise, monkeypatch):
    paths = [tmp_path / name for name in ("a.jpg", "a.bmp", "a.png", "a.tif")] * 8
    for path in paths[:4]:
        io.write(path, noise((40, 40, 3)))
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 10)
    with ThreadPoolExecutor(4) as pool:
        for path, picture in zip(paths, pool.map(io.read, paths), strict=True):
            assert_array_equal(picture, io.read(path))
    assert Image.MAX_IMAGE_PIXELS == 10


def test_png_needs_no_heavy_import(tmp_path):
    script = (
        "import sys, numpy; from imgrecon import io;"
        "io.write('a.png', numpy.eye(4, dtype='uint8')); io.read('a.png');"
        "print(*{'PIL', 'tifffile', 'scipy', 'zarr', 'numba'} & set(sys.modules))"
    )
    assert not subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path).strip()


@pytest.mark.parametrize("name", ["a.png", "a.jpg", "a.tif", "a.npy"])
def test_reading_makes_no_second_copy(tmp_path, name):
    pixels = np.zeros((1000, 1000, 3), np.uint8)
    io.write(tmp_path / name, pixels)
    io.read(tmp_path / name)
    tracemalloc.start()
    io.read(tmp_path / name)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.2 * pixels.nbytes


def test_png_header_over_the_limit(tmp_path):
    (source := tmp_path / "a.png").write_bytes(png_bytes(100_000, 100_000, 8, b"\0"))
    with pytest.raises(ValueError, match=r"100000 x 100000 pixels.*max_pixels"):
        io.read(source)
