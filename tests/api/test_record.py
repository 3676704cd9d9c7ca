"""Each output says how it was made."""

import hashlib
import json
import warnings

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import ndimage
from skimage import data

import imgrecon
from imgrecon import deblur_file, io
from imgrecon.cli import main

PHOTO = imgrecon.blur(data.camera()[60:220, 160:320], "disk:radius=4", noise_level=0.005, seed=0)


def record_in(path):
    return json.loads(io.read(path).metadata.record)


def repeated(source, output):
    """From the record and the input alone."""
    record, again = record_in(output), output.with_name("again-" + output.name)
    deblur_file(source, again, record["psf"], **record["keywords"])
    return io.read(again).image


@pytest.fixture(autouse=True)
def _without_notices():
    warnings.simplefilter("ignore", imgrecon.Notice)


@pytest.mark.parametrize(
    ("suffix", "psf", "keywords"),
    [
        (".png", "disk:radius=4", {"strength": 1.5}),
        (".jpg", None, {}),
        (".webp", "disk:auto", {"crop": "50x40+3+4"}),
        (".tif", "gaussian:sigma=2", {"dtype": "float32", "bounds": (0, None)}),
        (".fits", "moffat:fwhm=3.5,beta=3", {"method": "richardson-lucy", "resolution": 2}),
        (".nii", "disk:radius=4", {"prior": "learned"}),
        (".mrc", "disk:radius=4", {"dtype": "float32"}),
        (".zarr", "disk:radius=4", {}),
    ],
)
def test_a_run_repeats_bit_for_bit_from_its_record(tmp_path, suffix, psf, keywords):
    io.write(source := tmp_path / ("in.zarr" if suffix == ".zarr" else "in.png"), PHOTO)
    result = deblur_file(source, output := tmp_path / f"out{suffix}", psf, **keywords)
    record = record_in(output)
    assert (record["version"], record["iterations"]) == (imgrecon.__version__, result.iterations)
    assert_array_equal(repeated(source, output), io.read(output).image)


def test_a_microscopes_psf_is_spelt_out_and_the_files_own_words_stay(tmp_path):
    scene = ndimage.gaussian_filter(np.random.default_rng(0).random((2, 6, 24, 24)), 1)
    optics = io.Optics(1.2, 1.33, wavelengths=(0.4512345, 0.6))
    metadata = io.Metadata(description="Fixed <cells> & dyes", optics=optics)
    stack = io.Picture(np.float32(scene), "CZYX", None, {"Z": 0.3, "Y": 0.2, "X": 0.2}, metadata)
    io.write(source := tmp_path / "in.ome.tif", stack)
    deblur_file(source, output := tmp_path / "out.ome.tif", "widefield", method="richardson-lucy")
    written = io.read(output)
    assert "wavelength=0.4512345" in record_in(output)["psf"][0]
    assert (written.metadata.description, written.metadata.optics.na) == (metadata.description, 1.2)
    assert_array_equal(repeated(source, output), written.image)


def test_files_go_by_name_and_checksum_and_no_path_is_written(tmp_path, capsys):
    folder = tmp_path / "private-folder"
    folder.mkdir()
    io.write(folder / "in.png", PHOTO)
    io.write(folder / "mask.png", np.full_like(PHOTO, 255))
    np.save(folder / "psf.npy", imgrecon.psf.disk(4))
    flags = {"-o": "out.jpg", "--psf": "psf.npy", "--mask": "mask.png"}
    words = [word for flag, name in flags.items() for word in (flag, str(folder / name))]
    assert main(["deblur", str(folder / "in.png"), *words, "--json"]) == 0
    record = record_in(folder / "out.jpg")
    assert json.loads(capsys.readouterr().out)["record"] == record
    assert (record["psf"], record["keywords"]["mask"]) == ("psf.npy", "mask.png")
    assert (
        record["sha256"]["psf.npy"] == hashlib.sha256((folder / "psf.npy").read_bytes()).hexdigest()
    )
    assert b"private-folder" not in (folder / "out.jpg").read_bytes()


def test_what_cannot_be_written_down_is_named(tmp_path):
    io.write(source := tmp_path / "in.png", PHOTO)
    given = {"mask": PHOTO > 5, "max_iter": 2}
    record = deblur_file(source, tmp_path / "out.png", imgrecon.psf.disk(4), **given).record
    assert (record["psf"], list(record["sha256"]), record["not_recorded"]) == (
        None,
        ["psf"],
        ["mask"],
    )


def test_a_second_run_is_told_of_the_first_and_keeps_its_record(tmp_path):
    io.write(tmp_path / "in.png", PHOTO)
    deblur_file(tmp_path / "in.png", tmp_path / "once.png", "disk:radius=4")
    with pytest.warns(imgrecon.Notice, match="already deblurred"):
        deblur_file(tmp_path / "once.png", tmp_path / "twice.png", "box:size=3")
    assert record_in(tmp_path / "twice.png")["input_record"] == record_in(tmp_path / "once.png")


def test_a_refusal_or_a_new_blur_is_no_earlier_run(tmp_path):
    io.write(tmp_path / "in.png", data.camera())
    saved = tmp_path / "psf.npy"
    assert not deblur_file(tmp_path / "in.png", tmp_path / "a.png", save_psf=saved).psf_used
    deblur_file(tmp_path / "in.png", tmp_path / "b.png", "box:size=3", max_iter=1)
    main(["blur", str(tmp_path / "b.png"), "-o", str(tmp_path / "c.png"), "--psf", "box:size=3"])
    for name in ("a.png", "c.png"):
        with pytest.warns(imgrecon.Notice, match="estimate that was refused") as notices:
            deblur_file(tmp_path / name, tmp_path / "out.png", saved)
        assert not any("already" in str(each.message) for each in notices)


def test_files_of_one_name_keep_their_checksums(tmp_path):
    paths = [tmp_path / folder / "psf.npy" for folder in "ab"]
    for radius, path in enumerate(paths, 2):
        path.parent.mkdir()
        np.save(path, imgrecon.psf.disk(radius))
    io.write(source := tmp_path / "in.tif", io.Picture(np.stack([PHOTO] * 2), "CYX"))
    record = deblur_file(source, tmp_path / "out.tif", paths, max_iter=1).record
    assert record["sha256"]["psf.npy"] == [
        hashlib.sha256(p.read_bytes()).hexdigest() for p in paths
    ]
