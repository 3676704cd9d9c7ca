"""MRC and NIfTI, against their libraries' own readers and writers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from imgrecon import Notice, io

mrcfile = pytest.importorskip("mrcfile")
nibabel = pytest.importorskip("nibabel")

AFFINE = np.array([[0, -2, 0, 10], [1.5, 0, 0, -20], [0, 0, 3, 30], [0, 0, 0, 1]])


@pytest.mark.parametrize("dtype", ["int8", "uint16", "int16", "float16", "float32"])
def test_mrc_keeps_axis_order_cell_and_labels(tmp_path, noise, rewrite, dtype):
    with mrcfile.new(source := tmp_path / "a.mrc", pixels := noise((3, 4, 5), dtype)) as file:
        header = file.header
        header.maps, header.mapr, header.mapc, header.origin = 2, 1, 3, (1, 2, 3)
        header.mx, header.my, header.mz, header.cella = 10, 20, 40, (11, 12, 13)
        file.set_extended_header(np.frombuffer(b"symmetry".ljust(80), "V1"))
        file.add_label("my map")
    picture = io.read(source)
    assert picture.axes == "YXZ"
    assert_allclose(picture.spacing, [0.6e-4, 1.1e-4, 0.325e-4])
    with mrcfile.open(source) as before, mrcfile.open(rewrite(source)) as after:
        assert_array_equal(after.data, pixels, strict=True)
        assert after.header.tobytes() == before.header.tobytes()
        assert after.extended_header.tobytes() == before.extended_header.tobytes()


def test_mrc_stack_is_no_volume_unless_the_user_says_so(tmp_path, noise):
    with mrcfile.new(source := tmp_path / "a.mrcs", noise((3, 4, 5), "float32")) as file:
        file.set_image_stack()
        file.voxel_size = 2
    assert (io.read(source).axes, io.read(source).spacing) == ("TYX", (2e-4, 2e-4))
    with pytest.warns(Notice, match="has no float64"):
        io.write(source, io.read(source, axes="ZYX").with_image(np.ones((3, 4, 5))))
    with mrcfile.open(source) as after:
        assert (after.is_volume(), after.voxel_size.item()) == (True, (2, 2, 2))


def test_old_mrc_without_signature_and_with_imods_unsigned_bytes(tmp_path, noise):
    pixels = noise((4, 5))
    mrcfile.write(source := tmp_path / "a.mrc", pixels.view("int8"))
    data = bytearray(source.read_bytes())
    data[152:156], data[208:216] = b"IMOD", bytes(8)
    source.write_bytes(data)
    assert_array_equal(io.read(source), pixels, strict=True)


@pytest.mark.parametrize("kind", [nibabel.Nifti1Image, nibabel.Nifti2Image])
@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz"])
def test_nifti_keeps_its_affine_and_header(tmp_path, noise, kind, name):
    image = kind(pixels := noise((4, 5, 6, 2), "int16"), AFFINE)
    image.header.set_xyzt_units("mm", "msec")
    image.header["pixdim"][4], image.header["descrip"] = 500, b"my scan"
    image.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", b"note"))
    image.to_filename(source := tmp_path / name)
    picture = io.read(source)
    assert (picture.axes, picture.spacing) == ("XYZT", (1500, 2000, 3000))
    assert picture.metadata.time_step == 0.5
    io.write(source, picture.with_image(pixels / 2))
    after = nibabel.load(source)
    assert (type(after), after.header["descrip"]) == (kind, b"my scan")
    assert after.header.extensions[0].get_content() == b"note"
    assert_array_equal(after.affine, AFFINE)
    assert_array_equal(after.dataobj, pixels / 2, strict=True)


def test_nifti_slope_is_applied_once(tmp_path, noise, rewrite):
    image = nibabel.Nifti1Image(pixels := noise((4, 5, 6), "int16"), AFFINE)
    image.header.set_slope_inter(0.5, 10)
    image.to_filename(source := tmp_path / "a.nii")
    assert_array_equal(io.read(source), pixels / 2 + 10)
    assert_array_equal(nibabel.load(rewrite(source)).dataobj, pixels / 2 + 10)


@pytest.mark.parametrize("names", ["RGB", "RGBA"])
def test_nifti_colour(tmp_path, noise, rewrite, names):
    samples = noise((4, 5, 6, len(names)))
    stored = samples.view([(name, "u1") for name in names])[..., 0]
    nibabel.Nifti1Image(stored, AFFINE).to_filename(source := tmp_path / "a.nii")
    assert_array_equal(io.read(source), samples[..., :3])
    after = nibabel.load(rewrite(source))
    assert_array_equal(after.dataobj, stored)
    assert_array_equal(after.affine, AFFINE)


@pytest.mark.parametrize("name", ["a.mrc", "a.nii"])
def test_too_many_axes_are_refused(tmp_path, noise, name):
    with pytest.raises(ValueError, match="cannot hold axes CYXS"):
        io.write(tmp_path / name, io.Picture(noise((2, 4, 5, 3)), "CYXS"))


@pytest.mark.parametrize("name", ["a.mrc", "a.nii", "a.fits"])
def test_no_voxel_size_is_made_up(tmp_path, noise, name):
    io.write(tmp_path / name, noise((5, 6, 7), "float32"))
    assert not io.read_psf(tmp_path / name).voxel_size


def test_a_step_stays_with_its_axis_when_the_axes_are_renamed(tmp_path):
    image = nibabel.Nifti1Image(np.ones((4, 5, 6), "float32"), np.diag([3, 2, 1, 1]))
    nibabel.save(image, tmp_path / "a.nii")
    picture = io.read(tmp_path / "a.nii", axes="ZYX")
    assert picture.spacing == (3000, 2000, 1000)
    io.write(tmp_path / "b.nii", picture)
    assert nibabel.load(tmp_path / "b.nii").header.get_zooms() == (3, 2, 1)


def test_mrcs_is_a_stack_whatever_its_space_group(tmp_path):
    mrcfile.write(tmp_path / "particles.mrcs", np.ones((4, 5, 6), "float32"))
    assert io.read(tmp_path / "particles.mrcs").axes == "TYX"
