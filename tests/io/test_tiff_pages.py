"""Pages and series that differ from each other, and the tags that are carried over."""

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image, ImageSequence

from imgrecon import Notice, io


@pytest.fixture
def source(tmp_path):
    return tmp_path / "a.tif"


def write_pages(path, pages, **options):
    with tifffile.TiffWriter(path, **options) as tiff:
        for pixels, tags in pages:
            tiff.write(pixels, **{"metadata": None} | tags)


@pytest.mark.parametrize("count", [4, 12])  # From 8 pages on, tifffile looks only at a sample.
@pytest.mark.parametrize(
    "odd",
    [
        {"compression": "zlib"},
        {"compression": "lzw", "predictor": True},
        {"tile": (16, 16)},
        {"photometric": "miniswhite"},
        {"extratags": [(274, 3, 1, 3)]},
    ],
)
def test_each_page_is_decoded_by_its_own_tags(source, noise, count, odd):
    pixels = noise((count, 8, 9))
    write_pages(source, [(page, odd if n == 2 else {}) for n, page in enumerate(pixels)])
    if "photometric" in odd:
        pixels[2] = 255 - pixels[2]
    if "extratags" in odd:
        pixels[2] = pixels[2, ::-1, ::-1].copy()
    assert_array_equal(io.read(source), pixels)
    assert_array_equal(io.read(source, axes="YXZ"), pixels)


def test_a_page_of_an_ome_series_with_its_own_compression(source, noise):
    pixels = noise((4, 8, 9))
    (xml := tifffile.OmeXml()).addimage("uint8", pixels.shape, (4, 1, 1, 8, 9, 1), axes="TYX")
    tags = [{"description": xml.tostring()}, {}, {"compression": "zlib"}, {}]
    write_pages(source, zip(pixels, tags, strict=True))
    assert io.read(source).axes == "TYX"
    assert_array_equal(io.read(source), pixels)


def test_each_page_has_its_own_palette(source, noise):
    pages = [Image.fromarray(noise((8, 9, 3))).quantize(9) for _ in range(9)]
    pages[3] = pages[3].convert("RGB")
    pages[0].save(source, save_all=True, append_images=pages[1:])
    with Image.open(source) as image:
        shown = [np.array(page.convert("RGB")) for page in ImageSequence.Iterator(image)]
    assert_array_equal(io.read(source), shown)


def test_pages_keep_their_own_captions_and_resolution(source, noise, rewrite):
    tags = [
        {"description": f"page {n}", "resolution": (n, n), "extratags": [(285, 2, 0, f"p{n}")]}
        for n in (100, 200, 300)
    ]
    write_pages(source, zip(noise((3, 8, 9)), tags, strict=True))
    assert io.read(source).metadata.dpi is None
    with tifffile.TiffFile(rewrite(source)) as tiff:
        found = [
            (page.description, page.resolution[0], page.tags[285].value) for page in tiff.pages
        ]
    assert found == [(f"page {n}", n, f"p{n}") for n in (100, 200, 300)]
    with pytest.warns(Notice, match="only the first one's tags"):
        io.write(source, io.read(source, axes="TYX"))


def test_ome_series_keep_their_own_names_and_calibration(source, noise, rewrite):
    stated = [
        {"Name": name, "PhysicalSizeX": size, "PhysicalSizeY": size, "Channel": {"Name": dye}}
        for name, size, dye in [("10x", 0.65, "GFP"), ("63x", 0.1, "RFP")]
    ]
    pixels = noise((2, 8, 9))
    write_pages(source, zip(pixels, [{"metadata": s} for s in stated], strict=True), ome=True)
    with pytest.warns(Notice, match="differ in pixel size"):
        picture = io.read(source)
    assert (picture.spacing, picture.metadata.channel_names) == (None, ())
    io.write(source, picture)
    for plane, own in zip(pixels, stated, strict=True):
        picture = io.read(source, series=own["Name"])
        assert_array_equal(picture, plane)
        assert picture.spacing == (own["PhysicalSizeX"],) * 2
        assert picture.metadata.channel_names == (own["Channel"]["Name"],)


def test_a_smaller_image_can_be_chosen(source, noise):
    write_pages(source, [(small := noise((4, 5)), {}), (noise((8, 10)), {})])
    with pytest.warns(Notice, match="left out; choose with series"):
        io.read(source)
    assert_array_equal(io.read(source, series=0), small)


def test_optics_of_ome(source, noise):
    channels = {"EmissionWavelength": [0.52, 0.6], "EmissionWavelengthUnit": ["µm", "µm"]}
    stated = {"axes": "CYX", "Channel": channels | {"ExcitationWavelength": [488, 561]}}
    tifffile.imwrite(source, noise((2, 8, 9)), ome=True, metadata=stated)
    lenses = '<Objective ID="a" LensNA="0.3"/><Objective ID="b" LensNA="1.4" Immersion="Oil"/>'
    xml = tifffile.tiffcomment(source).replace("<Pixels", '<ObjectiveSettings ID="b"/><Pixels')
    xml = xml.replace("<Image", f'<Instrument ID="i">{lenses}</Instrument><Image')
    tifffile.tiffcomment(source, xml.encode())
    assert io.read(source).metadata.optics == io.Optics(1.4, 1.518, (0.52, 0.6), (0.488, 0.561))


@pytest.mark.parametrize("dtype", ["uint8", "uint16", "float32"])
def test_imagej_white_is_zero_only_inverts_the_display(source, noise, rewrite, dtype):
    pixels = noise((8, 9), dtype)
    write_pages(source, [(pixels, {"photometric": "miniswhite", "description": "ImageJ=1.54f\n"})])
    assert_array_equal(io.read(source), pixels)
    with tifffile.TiffFile(rewrite(source)) as tiff:
        assert (tiff.is_imagej, tiff.pages[0].photometric.name) == (True, "MINISWHITE")
        assert_array_equal(tiff.asarray(), pixels)


@pytest.mark.parametrize("dtype", ["uint16", "float32"])
def test_imagej_lookup_table_of_a_deep_image(source, noise, rewrite, dtype):
    pixels, table = noise((8, 9), dtype), noise((3, 256), "uint16")
    tifffile.imwrite(source, pixels, imagej=True, colormap=table)
    assert_array_equal(io.read(source), pixels)
    with tifffile.TiffFile(rewrite(source)) as tiff:
        assert_array_equal(tiff.pages[0].colormap, table)
    with pytest.warns(Notice, match="lookup table"):
        rewrite(source, "b.npy")


@pytest.mark.parametrize(
    "options",
    [
        {"imagej": True, "resolution": (2, 2), "metadata": {"unit": "furlong"}},
        {"ome": True, "metadata": {"PhysicalSizeX": 0.5, "PhysicalSizeXUnit": "furlong"}},
    ],
)
def test_an_unknown_unit_is_kept_but_not_used(source, noise, options):
    tifffile.imwrite(source, noise((8, 9)), **options)
    for _ in range(2):
        with pytest.warns(Notice, match="'furlong' is not a known length"):
            picture = io.read(source)
        assert not picture.voxel_size
        io.write(source, picture)


@pytest.mark.parametrize("byteorder", "<>")
def test_map_position_nodata_and_description(source, noise, rewrite, byteorder):
    tags = [(33550, "d", 3, (30.0, 30.0, 0.0)), (33922, "d", 6, (0, 0, 0, 5e5, 4e6, 0))]
    tags += [(34735, "H", 8, (1, 1, 0, 1, 3072, 0, 1, 32633)), (34737, "s", 0, "UTM 33N|")]
    tags += [(42113, "s", 0, "-9999"), (286, 5, 1, (3, 2)), (33723, 7, 8, b"\x1c\x02\x78\0\x03Zoo")]
    options = {"description": "Überflug 7".encode(), "extratags": tags}
    write_pages(source, [(noise((8, 9), "int16"), options)], byteorder=byteorder)
    assert io.read(source).metadata.nodata == -9999
    with tifffile.TiffFile(source) as before, tifffile.TiffFile(rewrite(source)) as after:
        for code in (270, *(tag[0] for tag in tags)):
            assert [t.value for t in after.pages[0].tags.getall(code)] == [
                before.pages[0].tags[code].value
            ]
    with pytest.warns(Notice, match="description, nodata value, TIFF tags"):
        rewrite(source, "b.npy")


def test_own_entries_of_tifffiles_json(source, noise, rewrite):
    tifffile.imwrite(
        source, noise((2, 8, 9)), description="mine", metadata={"axes": "TYX", "well": "A1"}
    )
    with tifffile.TiffFile(rewrite(source)) as tiff:
        assert (tiff.pages[0].description, tiff.series[0].axes) == ("mine", "TYX")
        assert tiff.shaped_metadata[0]["well"] == "A1"


@pytest.mark.parametrize(
    ("dtype", "mark"), [("int16", "-9999"), ("float32", "-3.40282346638529e+38")]
)
def test_nodata_does_not_set_the_range_of_a_png(tmp_path, dtype, mark):
    pixels = np.array([[float(mark), 0, 100, 400]], dtype)
    tifffile.imwrite(tmp_path / "a.tif", pixels, extratags=[(42113, "s", 0, mark, True)])
    picture = io.read(tmp_path / "a.tif")
    with pytest.warns(Notice, match="were stored as|nodata value"):
        io.write(tmp_path / "b.png", picture)
    shown = io.read(tmp_path / "b.png").image[0]
    assert shown / shown[-1] == pytest.approx([0, 0, 0.25, 1], abs=1e-4)
