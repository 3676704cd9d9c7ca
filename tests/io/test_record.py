"""The record of how a picture was made, in each format's own place."""

import json
from dataclasses import replace

import numpy as np
import pytest
import tifffile
from PIL import Image

from imgrecon import io
from imgrecon.io.stores import add_record

RECORD = json.dumps({"psf": "<a> & 'b' \\ µ 5%20", "gaps": " x " * 60 + "  = y"}, indent=1) + " "
SHORT = '{"version": "1", "weight": 0.5}'
NAMES = (
    *("a.png", "a.jpg", "a.webp", "a.tif", "a.ome.tif", "imagej.tif", "a.zarr", "a.ome.zarr"),
    *("a.fits", "a.fits.fz", "a.nii", "a.nii.gz", "a.mrc", "a.npy", "a.csv", "a.txt"),
)


def _picture(name, record, **said):
    colour = name.endswith(".webp")
    pixels = np.arange(120, dtype="uint16" if name.endswith(".mrc") else "uint8")
    metadata = io.Metadata(record=record, flavour="imagej" * name.startswith("imagej"), **said)
    shape, axes = ((5, 8, 3), "YXS") if colour else ((10, 12), "YX")
    return io.Picture(pixels.reshape(shape), axes, metadata=metadata)


def _with_record(picture, record):
    return replace(picture, metadata=replace(picture.metadata, record=record))


@pytest.mark.parametrize("name", NAMES)
def test_it_comes_back_exactly_and_the_next_one_replaces_it(tmp_path, name):
    path = tmp_path / name
    read = io.read_psf if name.endswith((".csv", ".txt")) else io.read
    io.write(path, _picture(name, ""))
    plain = read(path)
    io.write(path, _picture(name, RECORD))
    assert io.read_psf(path).metadata.record == RECORD
    for old, new in ((RECORD, SHORT), (SHORT, ""), ("", "")):
        picture = read(path)
        assert picture.metadata.record == old
        assert picture.metadata.records == plain.metadata.records
        assert picture.metadata.description == ""
        assert name == "a.jpg" or np.array_equal(picture.image, plain.image)
        io.write(path, _with_record(picture, new))


@pytest.mark.parametrize("name", ["a.png", "a.jpg", "a.tif", "a.ome.tif", "imagej.tif"])
def test_a_long_one_leaves_the_description_and_xmp_alone(tmp_path, name):
    said, record = {"description": "cells <1> µ\nday 2", "xmp": b"<x/>"}, RECORD * 400
    io.write(tmp_path / name, _picture(name, record, **said))
    metadata = io.read(tmp_path / name).metadata
    assert metadata.record == record
    assert {key: getattr(metadata, key) for key in said} == said


@pytest.mark.parametrize("xmp", [None, b"<x/>"])
def test_webp_keeps_its_alpha_and_xmp(tmp_path, noise, xmp):
    picture = replace(_picture("a.webp", SHORT, xmp=xmp), alpha=noise((5, 8)))
    io.write(tmp_path / "a.webp", picture)
    with Image.open(tmp_path / "a.webp") as image:
        assert np.array_equal(image, np.dstack([picture.image, picture.alpha]))
        assert image.info.get("xmp") == xmp
    assert io.read(tmp_path / "a.webp").metadata.record == SHORT


def test_other_libraries_find_it_and_are_not_disturbed(tmp_path):
    import mrcfile
    import nibabel
    from astropy.io import fits

    for name in NAMES:
        io.write(tmp_path / name, _picture(name, SHORT))
    pixels = _picture("", "").image
    assert np.array_equal(np.load(tmp_path / "a.npy"), pixels)
    assert np.array_equal(np.loadtxt(tmp_path / "a.csv", delimiter=","), pixels)
    with Image.open(tmp_path / "a.png") as image:
        assert image.text == {"imgrecon": SHORT}
    with tifffile.TiffFile(tmp_path / "imagej.tif") as tiff:
        assert SHORT in tiff.imagej_metadata["Info"]
    ome = tifffile.xml2dict(tifffile.tiffcomment(tmp_path / "a.ome.tif"))["OME"]
    comment = ome["StructuredAnnotations"]["CommentAnnotation"]
    assert (comment["Value"], comment["ID"]) == (SHORT, ome["Image"]["AnnotationRef"]["ID"])
    assert SHORT in "".join(fits.getheader(tmp_path / "a.fits")["HISTORY"])
    assert SHORT in nibabel.load(tmp_path / "a.nii").header.extensions[0].text
    assert mrcfile.validate(tmp_path / "a.mrc")


@pytest.mark.parametrize("name", ["a.bmp", "a.mrc"])
def test_without_room_it_is_dropped_quietly(tmp_path, name):
    io.write(tmp_path / name, _picture(name, RECORD * 9))
    assert io.read(tmp_path / name).metadata.record == ""


def test_a_second_array_of_someone_else_is_no_record(tmp_path):
    with (tmp_path / "a.npy").open("wb") as file:
        np.save(file, np.ones((4, 4)))
        np.save(file, np.array([{}]), allow_pickle=True)
    assert io.read(tmp_path / "a.npy").metadata.record == ""


@pytest.mark.parametrize("name", ["a.zarr", "a.ome.zarr"])
def test_a_finished_store_takes_one(tmp_path, name):
    io.write(tmp_path / name, _picture(name, SHORT))
    before = io.open_store(tmp_path / name).attributes
    add_record(tmp_path / name, RECORD)
    store = io.open_store(tmp_path / name)
    assert (store.metadata.record, store.attributes) == (RECORD, before)
    with pytest.raises(ValueError, match="not a Zarr store"):
        add_record(tmp_path, RECORD)


def test_several_ome_images_share_one(tmp_path, noise):
    with tifffile.TiffWriter(path := tmp_path / "a.ome.tif") as tiff:
        for name in "ab":
            tiff.write(noise((4, 5)), metadata={"Name": name})
    io.write(path, _with_record(io.read(path), RECORD))
    assert [io.read(path, series=name).metadata.record for name in (None, "b")] == [RECORD] * 2
    assert tifffile.tiffcomment(path).count("<CommentAnnotation") == 1
