"""DICOM, from files made here and from those that ship with pydicom."""

from pathlib import Path

import imagecodecs
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from imgrecon import Notice, io
from imgrecon.io.formats.folders import is_one_image

pydicom = pytest.importorskip("pydicom")
SAMPLES = Path(pydicom.__file__).parent / "data" / "test_files"


def item(**values):
    dataset = pydicom.Dataset()
    dataset.update(values)
    return dataset


def scan(pixels, bits=16, **values):
    dataset = item(SOPClassUID=pydicom.uid.CTImageStorage, PatientName="Secret^Sam", **values)
    dataset.set_pixel_data(pixels, "MONOCHROME2", bits)
    return dataset


def save(path, dataset):
    dataset.save_as(path, enforce_file_format=True)
    return path


def save_slices(folder, planes, depths, series="1.2.3"):
    """Sagittal, with names that run against the positions."""
    for index, (plane, depth) in enumerate(zip(planes, depths, strict=True)):
        place = {"ImagePositionPatient": [-depth, 5, 5], "InstanceNumber": index}
        dataset = scan(plane, SeriesInstanceUID=series, PixelSpacing=[0.5, 0.25], **place)
        dataset.update({"ImageOrientationPatient": [0, 1, 0, 0, 0, -1], "RescaleSlope": index + 1})
        save(folder / f"{series}.{99 - index}", dataset)


def test_a_slice_is_rescaled_and_tells_nothing_of_the_patient(tmp_path, noise, rewrite):
    pixels = noise((8, 9), "int16")
    dataset = scan(pixels, RescaleSlope=0.5, RescaleIntercept=-1024, PixelSpacing=[0.5, 0.25])
    dataset.add_new("PixelPaddingValue", "SS", -2000)
    dataset.preamble = b"II*\0\x08".ljust(128, b"\0")
    picture = io.read(path := save(tmp_path / "a.tif", dataset))
    assert_array_equal(picture, pixels / 2 - 1024)
    assert (picture.spacing, picture.metadata.nodata) == ((500, 250), -2024)
    assert "Secret" not in str(vars(picture.metadata))
    with pytest.warns(Notice, match="DICOM header"):
        assert b"Secret" not in rewrite(path).read_bytes()
    with pytest.raises(ValueError, match="over the limit"):
        io.read(path, max_pixels=71)


def test_a_folder_is_a_volume_in_the_order_of_its_positions(tmp_path, noise):
    planes = noise((3, 8, 9), "uint16")
    save_slices(tmp_path, planes, [2, 0, 4])
    (tmp_path / "notes.txt").write_text("not a slice")
    picture = io.read(tmp_path)
    assert_array_equal(picture, (planes * np.arange(1, 4)[:, None, None])[[1, 0, 2]])
    assert (picture.axes, picture.spacing) == ("ZYX", (2000, 500, 250))
    assert is_one_image(tmp_path)
    save_slices(tmp_path, planes[:2], [0, 1], series="1.2.2")
    with pytest.warns(Notice, match="of its 2 images"):
        assert io.read(tmp_path).shape == (3, 8, 9)
    assert io.read(tmp_path, series=0).shape == (2, 8, 9)
    io.write(tmp_path / "photo.png", planes[0])
    assert not is_one_image(tmp_path)


def test_unrelated_slices_are_a_batch(tmp_path, noise):
    assert not is_one_image(tmp_path)
    for series in "1.2", "1.3":
        save_slices(tmp_path, noise((1, 8, 9)).astype("uint16"), [0], series)
    assert not is_one_image(tmp_path)
    assert not is_one_image(tmp_path / "missing")


def test_repeated_and_missing_slices(tmp_path, noise):
    planes = noise((4, 8, 9), "uint16")
    save_slices(tmp_path, planes, [0, 1, 0, 1])
    picture = io.read(tmp_path)
    assert picture.axes == "TZYX"
    assert_array_equal(picture.image[1, 0], 3.0 * planes[2])
    save_slices(tmp_path, planes, [0, 1, 2, 4])
    with pytest.warns(Notice, match="1 to 2 mm apart"):
        assert "Z" not in io.read(tmp_path).voxel_size
    save_slices(tmp_path, planes, [0, 1, 2, 2])
    with pytest.raises(ValueError, match="more often than others"):
        io.read(tmp_path)


def test_frames_with_their_own_positions_and_scales(tmp_path, noise):
    pixels = noise((3, 8, 9), "uint16")
    groups = [
        item(
            PlanePositionSequence=[item(ImagePositionPatient=[0, 0, -3 * index])],
            PixelValueTransformationSequence=[item(RescaleSlope=1, RescaleIntercept=index)],
        )
        for index in range(3)
    ]
    shared = [item(PixelMeasuresSequence=[item(PixelSpacing=[1, 2])])]
    dataset = scan(
        pixels, PerFrameFunctionalGroupsSequence=groups, SharedFunctionalGroupsSequence=shared
    )
    picture = io.read(save(tmp_path / "a.dcm", dataset))
    assert_array_equal(picture, pixels + np.arange(3)[:, None, None])
    assert picture.spacing == (3000, 1000, 2000)


def test_a_film_keeps_its_step_and_depth(tmp_path, noise):
    dataset = scan(noise((3, 8, 9), "uint16") >> 4, bits=12, FrameTime=40)
    picture = io.read(save(tmp_path / "a.dcm", dataset))
    assert (picture.axes, picture.metadata.time_step, picture.white) == ("TYX", 0.04, 4095)


def test_signed_lossless_jpeg(tmp_path, noise):
    dataset = scan(pixels := noise((8, 9), "int16") >> 4, bits=12)
    data = imagecodecs.jpeg8_encode(pixels.view("u2") & 4095, lossless=True, bitspersample=12)
    dataset.file_meta.TransferSyntaxUID = pydicom.uid.JPEGLosslessSV1
    dataset.PixelData = pydicom.encaps.encapsulate([data])
    assert_array_equal(io.read(save(tmp_path / "a.dcm", dataset)), pixels, strict=True)
    dataset.file_meta.TransferSyntaxUID = pydicom.uid.MPEG2MPML
    with pytest.raises(ValueError, match=r"compression \(MPEG2"):
        io.read(save(tmp_path / "a.dcm", dataset))


@pytest.mark.parametrize("kind", ["RLE", "bigendian", "jp2klossless", "jpeg_ls_lossless"])
def test_each_encoding_gives_the_same_slice(kind):
    expected = pydicom.dcmread(SAMPLES / "MR_small.dcm").pixel_array
    assert_array_equal(io.read(SAMPLES / f"MR_small_{kind}.dcm"), expected, strict=True)


@pytest.mark.parametrize("kind", ["jpeg_gdcm", "gdcm_KY", "jls_lossy_line", "jpeg_dcmtk"])
def test_each_encoding_gives_the_same_colours(kind):
    expected = pydicom.dcmread(SAMPLES / "SC_rgb_rle.dcm").pixel_array
    assert_allclose(io.read(SAMPLES / f"SC_rgb_{kind}.dcm").image.astype(int), expected, atol=6)


@pytest.mark.parametrize(
    ("name", "problem"), [("MR_truncated.dcm", "truncated"), ("rtplan.dcm", "holds no image")]
)
def test_refusals(name, problem):
    with pytest.raises(ValueError, match=problem):
        io.read(SAMPLES / name)
