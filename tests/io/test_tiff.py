import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image

from imgrecon import Notice, io

RGB = {"photometric": "rgb"}
GREY = {"photometric": "minisblack"}


@pytest.fixture
def source(tmp_path):
    return tmp_path / "a.tif"


@pytest.mark.parametrize(
    ("shape", "dtype", "options", "axes"),
    [
        ((20, 30, 3), "uint8", RGB | {"compression": "lzw"}, "YXS"),
        ((20, 30, 3), "uint16", RGB | {"tile": (16, 16), "byteorder": ">"}, "YXS"),
        ((3, 20, 30), "uint8", RGB | {"planarconfig": "separate"}, "YXS"),
        ((20, 30, 4), "float32", RGB | {"extrasamples": ["unassalpha"]}, "YXS"),
        ((20, 30, 2), "uint16", GREY | {"extrasamples": ["assocalpha"]}, "YX"),
        ((20, 30, 6), "float32", GREY | {"planarconfig": "contig"}, "YXS"),
        ((20, 30), "float64", {"bigtiff": True, "compression": "zlib"}, "YX"),
        ((20, 30), "int8", {"resolution": (300, 200), "resolutionunit": 3}, "YX"),
        ((20, 30), "uint8", {"photometric": "miniswhite"}, "YX"),
        ((3, 20, 30), "uint8", GREY, "ZYX"),
        ((4, 20, 30), "uint8", GREY | {"metadata": None}, "ZYX"),
        ((2, 3, 20, 30), "float16", GREY, "TZYX"),
        ((2, 20, 30), "uint8", {"metadata": {"axes": "TYX"}}, "TYX"),
        ((1, 1), "uint8", {}, "YX"),
        ((7, 1), "uint8", {}, "YX"),
        ((5, 7, 1), "uint8", {}, "YXS"),
    ],
)
def test_layouts_come_back_as_stored(source, noise, rewrite, shape, dtype, options, axes):
    pixels = noise(shape, dtype)
    tifffile.imwrite(source, pixels, **options)
    assert io.read(source).axes == axes
    with tifffile.TiffFile(source) as before, tifffile.TiffFile(rewrite(source)) as after:
        assert_array_equal(after.asarray(), pixels, strict=True)
        assert after.is_bigtiff == before.is_bigtiff
        for name in ("photometric", "extrasamples", "resolution", "resolutionunit"):
            assert getattr(after.pages[0], name) == getattr(before.pages[0], name)


@pytest.mark.parametrize("bits", [1, 4, 12, 14])
def test_packed_depths(source, noise, rewrite, bits):
    pixels = noise((5, 7), "uint16" if bits > 8 else "uint8") % 2**bits
    tifffile.imwrite(
        source, pixels.astype(bool) if bits == 1 else pixels, bitspersample=bits, **GREY
    )
    picture = io.read(source)
    assert picture.white == 2**bits - 1
    assert_array_equal(picture, pixels)
    with tifffile.TiffFile(rewrite(source)) as tiff:
        assert tiff.pages[0].bitspersample == bits
        assert_array_equal(tiff.asarray(), pixels)
    with pytest.warns(Notice, match="exceed"):
        io.write(source, picture.with_image(pixels + 2**bits))
    assert_array_equal(tifffile.imread(source), pixels + 2**bits)


def test_palette_and_white_is_zero_are_read_as_shown(source, noise):
    indexed = Image.fromarray(noise((8, 8, 3))).quantize(9)
    indexed.save(source)
    assert_array_equal(io.read(source), indexed.convert("RGB"))
    tifffile.imwrite(source, noise((8, 8)), photometric="miniswhite")
    with Image.open(source) as image:
        assert_array_equal(io.read(source), image)


def test_imagej_hyperstack(source, noise, rewrite):
    pixels = noise((2, 3, 2, 8, 9), "uint16")
    stated = {"spacing": 250, "unit": "nm", "finterval": 4, "tunit": "min", "Info": "Zoë <&>"}
    stated |= {"mode": "composite", "Ranges": (0.0, 9.0, 1.0, 5.0)}
    tifffile.imwrite(
        source, pixels, imagej=True, resolution=(0.01, 0.02), metadata=stated | {"axes": "TZCYX"}
    )
    picture = io.read(source)
    assert (picture.axes, picture.channel_axis, picture.spatial_axes) == ("TZCYX", 2, (1, 3, 4))
    assert (picture.spacing, picture.metadata.time_step) == ((0.25, 0.05, 0.1), 240)
    with tifffile.TiffFile(rewrite(source)) as tiff:
        assert (tiff.series[0].axes, tiff.pages[0].resolution) == ("TZCYX", (0.01, 0.02))
        assert stated.items() <= tiff.imagej_metadata.items()
        assert_array_equal(tiff.asarray(), pixels)
    with pytest.warns(Notice, match="ImageJ's own format cannot hold this float64"):
        io.write(source, picture.with_image(pixels / 3))
    assert io.read(source).spacing == picture.spacing
    assert_array_equal(tifffile.imread(source), pixels / 3)


def test_imagej_lookup_table_is_not_expanded(source, noise, rewrite):
    pixels, table = noise((3, 8, 9)), noise((3, 256), "uint16")
    tifffile.imwrite(source, pixels, imagej=True, colormap=table, metadata={"axes": "ZYX"})
    assert_array_equal(io.read(source), pixels)
    with tifffile.TiffFile(rewrite(source)) as tiff:
        assert_array_equal(tiff.pages[0].colormap, table)


@pytest.mark.parametrize("unit", ["um", "micron", "\\u00B5m"])
def test_imagej_leaves_out_a_z_step_of_one(source, noise, rewrite, unit):
    stated = {"axes": "ZYX", "unit": unit}
    tifffile.imwrite(source, noise((3, 8, 9)), imagej=True, resolution=(4, 4), metadata=stated)
    with pytest.warns(Notice, match="no Z step, which to ImageJ means 1 µm"):
        copy = rewrite(source)
    assert io.read(copy).spacing == (1, 0.25, 0.25)
    assert io.read(source, axes="TYX").voxel_size == {"Y": 0.25, "X": 0.25}


def test_print_resolution_is_no_voxel_size(source, noise):
    tifffile.imwrite(source, noise((8, 9)), resolution=(300, 300))
    assert (io.read(source).spacing, io.read(source).metadata.dpi) == (None, (300, 300))


def test_ome(source, noise, rewrite):
    pixels, names = noise((2, 3, 8, 9), "uint16") >> 4, ["GFP <α> & co", 'say "x"']
    stated = {"axes": "CZYX", "PhysicalSizeX": 0.1, "PhysicalSizeY": 0.2, "SignificantBits": 12}
    stated |= {"PhysicalSizeZ": 500, "PhysicalSizeZUnit": "nm", "TimeIncrement": 2}
    stated["Channel"] = {"Name": names, "EmissionWavelength": [510, 600]}
    tifffile.imwrite(source, pixels, ome=True, metadata=stated, **GREY)
    copy = rewrite(source)
    for picture in map(io.read, (source, copy)):
        assert (picture.axes, picture.spacing, picture.white) == ("CZYX", (0.5, 0.2, 0.1), 4095)
        assert (picture.metadata.channel_names, picture.metadata.time_step) == (tuple(names), 2)
    with tifffile.TiffFile(copy) as tiff:
        found = tifffile.xml2dict(tiff.ome_metadata)["OME"]["Image"]["Pixels"]
        assert (found["PhysicalSizeZ"], found["PhysicalSizeZUnit"]) == (0.5, "µm")
        assert found["Channel"][1]["EmissionWavelength"] == 600
        assert_array_equal(tiff.asarray(), pixels)


def test_markup_in_a_channel_name_stays_text(source, noise):
    metadata = io.Metadata(channel_names=('a &amp; "b" <c>', "d"))
    io.write(source, io.Picture(noise((2, 8, 9)), "CYX", metadata=metadata))
    assert io.read(source).metadata.channel_names == metadata.channel_names


@pytest.mark.filterwarnings("ignore::imgrecon.Notice")
@pytest.mark.parametrize("dtype", ["uint8", "int64"])
@pytest.mark.parametrize(
    "axes", ["YX", "ZYXS", "CYXS", "YXC", "XYZ", "RZYX", "QYX", "TRZYX", "RTZCYX", "RQYX"]
)
def test_any_axes_keep_their_pixels_and_voxel_size(source, noise, axes, dtype):
    sizes = {"R": 2, "Q": 2, "T": 2, "Z": 4, "C": 3, "Y": 5, "X": 6, "S": 3}
    pixels = noise([sizes[letter] for letter in axes], dtype)
    io.write(source, io.Picture(pixels, axes, voxel_size={"Y": 2.0, "X": 3.0}))
    picture = io.read(source)
    assert picture.voxel_size == {"Y": 2, "X": 3}
    assert_array_equal(np.einsum(f"{picture.axes}->{axes}", picture.image), pixels)


@pytest.mark.parametrize(("ome", "axes"), [(True, "RYX"), (False, "ZYX")])
def test_equal_series_are_stacked(source, noise, rewrite, ome, axes):
    pixels = noise((3, 8, 9))
    with tifffile.TiffWriter(source, ome=ome) as tiff:
        for plane in pixels:
            tiff.write(plane)
    with tifffile.TiffFile(copy := rewrite(source)) as tiff:
        assert len(tiff.series) == (3 if ome else 1)
    assert io.read(copy).axes == axes
    assert_array_equal(io.read(copy), pixels)


def test_unequal_pages_get_a_notice(source, noise):
    tifffile.imwrite(source, noise((4, 5)))
    tifffile.imwrite(source, larger := noise((8, 9)), append=True)
    with pytest.warns(Notice, match="1 of its 2 images"):
        assert_array_equal(io.read(source), larger)


def test_missing_ome_planes_are_not_filled_with_black(source, noise):
    pixels = noise((2, 8, 9))
    tifffile.imwrite(source, pixels, ome=True, metadata={"axes": "ZYX"})
    source.write_bytes(source.read_bytes().replace(b'SizeZ="2"', b'SizeZ="5"'))
    with pytest.warns(Notice, match="planes of its data set are missing"):
        assert_array_equal(io.read(source), pixels)


def test_axes_override_rescues_planes_filed_as_rgba(source, noise):
    pixels = noise((4, 8, 9))
    tifffile.imwrite(source, pixels, planarconfig="separate", **RGB)
    assert io.read(source, axes="YXC").shape == (8, 9, 3)
    picture = io.read(source, axes="zyx")
    assert (picture.axes, picture.alpha, picture.channel_axis) == ("ZYX", None, None)
    io.write(source, picture)
    assert_array_equal(io.read(source), pixels)
    with pytest.raises(ValueError, match=r"a\.tif: axes 'YX' do not fit"):
        io.read(source, axes="YX")


def test_axes_override_finds_the_z_spacing(source, noise, rewrite):
    stated = {"spacing": 2, "unit": "um"}
    tifffile.imwrite(source, noise((5, 8, 9)), imagej=True, resolution=(2, 2), metadata=stated)
    assert io.read(source).axes == "CYX"
    io.write(source, io.read(source, axes="ZYX"))
    assert io.read(source).spacing == (2, 0.5, 0.5)
