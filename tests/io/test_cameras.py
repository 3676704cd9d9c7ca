"""AVIF, JPEG 2000, camera raw, and the odd kinds of JPEG and animated PNG."""

import struct
from io import BytesIO

import imagecodecs
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageOps

from imgrecon import Notice, deblur_file, io

pytest.importorskip("rawpy")


def camera_exif(orientation=1):
    exif = Image.Exif()
    exif[271], exif[274] = "Maker", orientation
    return exif


@pytest.mark.parametrize(("bits", "shape"), [(10, (16, 24, 3)), (12, (16, 24)), (10, (16, 24, 4))])
@pytest.mark.parametrize("kind", ["avif", "jp2", "j2k"])
def test_deep_photos_are_exact_and_state_their_white(tmp_path, noise, rewrite, kind, bits, shape):
    pixels = noise(shape, "uint16") >> (16 - bits)
    if kind == "avif":
        data = imagecodecs.avif_encode(pixels, 100, bitspersample=bits, speed=10)
    else:
        data = imagecodecs.jpeg2k_encode(pixels, codecformat=kind, bitspersample=bits)
    (source := tmp_path / f"a.{kind}").write_bytes(data)
    for picture in map(io.read, (source, rewrite(source, "b.ome.tif"))):
        samples = (
            picture.image if picture.alpha is None else np.dstack([picture.image, picture.alpha])
        )
        assert_array_equal(samples, pixels, strict=True)
        assert picture.white == 2**bits - 1
    with pytest.raises(ValueError, match="over the limit"):
        io.read(source, max_pixels=16 * 24 - 1)
    source.write_bytes(data[: len(data) * 3 // 4])
    with pytest.raises(ValueError, match="truncated or damaged"):
        io.read(source)


@pytest.mark.parametrize("orientation", [1, 3, 5, 6])
def test_avif_orientation_profile_and_exif(tmp_path, noise, icc, orientation):
    options = {"exif": camera_exif(orientation), "icc_profile": icc, "subsampling": "4:4:4"}
    Image.fromarray(noise((16, 24, 3))).save(source := tmp_path / "a.avif", speed=10, **options)
    picture = io.read(source)
    with Image.open(source) as image:
        assert_allclose(picture.image, np.asarray(ImageOps.exif_transpose(image), int), atol=1)
    (exif := Image.Exif()).load(picture.metadata.exif)
    assert (picture.metadata.icc, exif[271], exif.get(274, 1)) == (icc, "Maker", 1)


def test_hdr_colour_space_goes_into_png(tmp_path, noise, rewrite):
    data = imagecodecs.avif_encode(noise((16, 24, 3)), primaries=9, transfer=16, speed=10)
    (source := tmp_path / "a.avif").write_bytes(data)
    assert b"cICP\x09\x10\0\x01" in rewrite(source, "b.png").read_bytes()
    with pytest.warns(Notice, match=r"colour space; \.png does"):
        rewrite(source, "b.jpg")
    with pytest.raises(ValueError, match="is for sRGB, and this has the HDR curve PQ"):
        deblur_file(source, tmp_path / "c.png", "box:size=3", linear=True)


def test_the_video_of_a_motion_photo_is_not_dropped_silently(tmp_path, noise, rewrite):
    film = b"\0\0\0\x18ftypmp42" + bytes(99)
    (source := tmp_path / "a.jpg").write_bytes(jpeg_bytes(noise((16, 16, 3)), "RGB") + film)
    with pytest.warns(Notice, match="motion photo's video"):
        rewrite(source)


def test_jp2_orientation_profile_and_exif(tmp_path, noise):
    def box(kind, body):
        return struct.pack(">I4s", len(body) + 8, kind) + body

    pixels, profile = noise((16, 24, 3)), imagecodecs.cms_profile("adobergb")
    header = box(b"ihdr", struct.pack(">IIHBBBB", 16, 24, 3, 7, 7, 0, 0))
    boxes = [
        box(b"jP  ", b"\r\n\x87\n"),
        box(b"ftyp", b"jp2 \0\0\0\0jp2 "),
        box(b"jp2h", header + box(b"colr", b"\2\0\0" + profile)),
        box(b"uuid", b"JpgTiffExif->JP2" + camera_exif(6).tobytes()[6:]),
        b"\0\0\0\0jp2c" + imagecodecs.jpeg2k_encode(pixels, codecformat="j2k"),
    ]
    (source := tmp_path / "a.jp2").write_bytes(b"".join(boxes))
    picture = io.read(source)
    assert_array_equal(picture, np.rot90(pixels, -1))
    assert (picture.metadata.icc, b"Maker" in picture.metadata.exif) == (profile, True)


@pytest.mark.parametrize("shape", [(16, 24, 3), (16, 24, 4), (16, 24)])
def test_a_deep_photo_becomes_a_tiff_that_viewers_open(tmp_path, noise, rewrite, shape):
    pixels = noise(shape, "uint16") >> 6
    (source := tmp_path / "a.jp2").write_bytes(imagecodecs.jpeg2k_encode(pixels, bitspersample=10))
    if len(shape) == 2:
        path = rewrite(source, "b.tif")
        assert io.read(path).white == 1023
        with Image.open(path) as image:
            assert_array_equal(image, pixels)
        return
    with pytest.warns(Notice, match="0 to 1023 were stored as 0 to 65535"):
        path = rewrite(source, "b.tif")
    assert_array_equal(np.rint(tifffile.imread(path) / 65535 * 1023), pixels)
    with Image.open(path) as image:
        assert_allclose(np.asarray(image), pixels[..., :3] / 4, atol=1)  # A fourth band is data.


def write_raw(path, light, orientation=1):
    """A grey scene, as shares of the sensor's saturation."""
    tags = [(50706, 1, 4, (1, 4, 0, 0)), (33421, 3, 2, (2, 2)), (33422, 1, 4, (0, 1, 1, 2))]
    tags += [(271, 2, 0, "Maker"), (50714, 3, 1, 100), (50717, 3, 1, 4100)]
    tags += [(274, 3, 1, orientation), (50728, 5, 3, (1,) * 6)]
    mosaic = np.rint(100 + 4000 * light).astype("uint16")
    tifffile.imwrite(path, mosaic, photometric="cfa", extratags=tags)
    return path


def srgb_level(light):
    return 255 * (1.055 * light ** (1 / 2.4) - 0.055)


@pytest.mark.parametrize(("exposure", "gain"), [(1, 1), (1 / 2, 2), (1 / 4, 4), (1 / 32, 8)])
def test_a_raw_photo_is_brightened_by_up_to_three_stops(tmp_path, rewrite, exposure, gain):
    light = np.full((48, 64), 0.2)
    light[:, 32:] = 1
    with pytest.warns(Notice, match="brightened" if gain > 1 else "was encoded"):
        path = rewrite(write_raw(tmp_path / "a.dng", exposure * light), "b.png")
    with Image.open(path) as image:
        assert_allclose(image.getpixel((10, 20)), srgb_level(0.2 * exposure * gain), atol=4)


def test_brightening_clips_no_highlight(tmp_path):
    light = np.full((100, 400), 10_000, "uint16")
    light[0, :200] = np.linspace(10_000, 65_535, 200)
    with pytest.warns(Notice, match="2.7 stops"):
        io.write(tmp_path / "a.png", io.Picture(light, metadata=io.Metadata(linear=True)))
    ramp = io.read(tmp_path / "a.png").image[0, :200].astype(int)
    assert np.diff(ramp).min() > 0
    assert ramp[-1] == 65_535


@pytest.mark.filterwarnings("ignore::imgrecon.Notice")
@pytest.mark.parametrize("name", ["b.png", "b.tif"])
def test_eight_bits_of_a_raw_photo_keep_its_shadows(tmp_path, name):
    light = np.full((48, 64), 0.001)
    light[:, 32:] = 1
    source = write_raw(tmp_path / "a.dng", light)
    deblur_file(source, tmp_path / name, [[1]], weight=1e-6, dtype="uint8", plot=tmp_path / "p.png")
    with Image.open(tmp_path / name) as image:
        assert image.getpixel((10, 20)) == (3, 3, 3)  # 12.92 times 0.001 of 255


@pytest.mark.parametrize("name", ["a.dng", "misnamed.tif"])
def test_raw_is_linear_until_it_is_written_for_a_screen(tmp_path, rewrite, name):
    light = np.full((48, 64), 0.2)
    light[:, 32:] = 0.4
    source = write_raw(tmp_path / name, light, orientation=6)
    for picture in map(io.read, (source, linear := rewrite(source, "b.tif"))):
        assert (picture.shape, picture.dtype, picture.metadata.linear) == (
            (64, 48, 3),
            "uint16",
            True,
        )
        assert_allclose(picture.image[[10, 50], 20] / 65535, [[0.2] * 3, [0.4] * 3], atol=1e-3)
        assert b"Maker" in picture.metadata.exif
    # The TIFF's profile shows sRGB's 124 for 0.2.
    srgb = imagecodecs.cms_profile("srgb")
    shown = imagecodecs.cms_transform(
        picture.image,
        picture.metadata.icc,
        srgb,
        colorspace="rgb",
        outcolorspace="rgb",
        outdtype="u1",
    )
    assert_allclose(shown[10, 20], 124, atol=1)
    for output in ("c.png", "c.jpg"):
        with pytest.warns(Notice, match="by 1.3 stops and encoded as sRGB"):
            path = rewrite(linear, output)
        with Image.open(path) as image:
            assert_allclose(image.getpixel((20, 10)), srgb_level(0.2 * 2**1.3), atol=1)
            assert "icc_profile" not in image.info
    source.write_bytes(source.read_bytes()[:-2000])
    with pytest.raises(ValueError, match="truncated or damaged"):
        io.read(source)


def jpeg_bytes(pixels, kind):
    if kind == "12 bits":
        return bytes(imagecodecs.jpeg8_encode(pixels.astype("uint16") * 16, 95, bitspersample=12))
    options = {"progressive": {"progressive": True}, "restarts": {"restart_marker_rows": 1}}
    image = Image.fromarray(pixels).convert(kind if kind in ("L", "CMYK") else "RGB")
    image.save(file := BytesIO(), "JPEG", **options.get(kind, {}))
    data = file.getvalue()
    return data.replace(b"\xff\xdb", b"\0\0\xff\xdb", 1) if kind == "stray bytes" else data


@pytest.mark.filterwarnings("ignore:.*in spite of a flaw")
@pytest.mark.parametrize(
    "kind", ["RGB", "L", "CMYK", "progressive", "restarts", "12 bits", "stray bytes"]
)
def test_a_short_scan_is_refused_also_with_its_end_marker(tmp_path, noise, kind):
    data = jpeg_bytes(noise((64, 64, 3)), kind)
    (source := tmp_path / "a.jpg").write_bytes(data)
    picture = io.read(source)
    assert picture.white == (4095 if kind == "12 bits" else 255)
    assert_array_equal(
        picture, imagecodecs.jpeg8_decode(data) if kind == "12 bits" else Image.open(source)
    )
    for kept in (0.6, 0.97):
        source.write_bytes(data[: int(kept * len(data))] + data[-2:])
        with pytest.raises(ValueError, match="truncated or damaged"):
            io.read(source)


def test_captions_of_a_jpeg(tmp_path, noise, rewrite):
    iptc = b"Photoshop 3.0\x008BIM\x04\x04\0\0\0\0\0\x08\x1c\x02\x78\0\x03Zoo"
    exif = camera_exif()
    exif[270], exif[40092] = "A zebra", "note\0".encode("utf-16-le")
    extra = b"\xff\xed" + struct.pack(">H", len(iptc) + 2) + iptc
    Image.fromarray(noise((8, 9))).save(source := tmp_path / "a.jpg", extra=extra, exif=exif)
    assert extra in rewrite(source).read_bytes()
    with pytest.warns(Notice, match="IPTC captions"), Image.open(rewrite(source, "b.tif")) as image:
        assert (image.getexif()[270], image.getexif()[40092]) == ("A zebra", exif[40092])


@pytest.mark.parametrize("blend", [0, 1])
def test_the_fallback_of_an_animated_png_is_no_frame(tmp_path, noise, blend):
    frames = noise((3, 8, 9, 4))
    frames[..., 3] = 255
    frames[1, :4, :, 3] = 0
    fallback, *rest = map(Image.fromarray, frames)
    options = {"default_image": True, "duration": 50, "blend": blend}
    fallback.save(source := tmp_path / "a.png", save_all=True, append_images=rest, **options)
    picture = io.read(source)
    assert_array_equal(picture, frames[1:, ..., :3])
    assert_array_equal(picture.alpha, frames[1:, ..., 3])
    assert picture.metadata.time_step == 0.05
