"""The table of formats, and what holds for every row of it."""

import errno
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from imgrecon import Notice, io
from imgrecon.common.messages import message_of, with_flags
from imgrecon.io import atomic
from imgrecon.io.calibration import micrometres, seconds
from imgrecon.io.formats import BY_SUFFIX, FORMATS, WRITABLE_SUFFIXES
from imgrecon.io.writing import check_output

VOLUMES = ["a.fits", "a.fits.gz", "a.fits.fz", "a.mrc", "a.map.gz", "a.nii", "a.nii.gz"]


def test_each_row_has_its_functions_and_its_own_suffixes():
    assert sum(len(form.suffixes.split()) for form in FORMATS) == len(BY_SUFFIX)
    for form in FORMATS:
        module = form.load(Path("a"))
        assert hasattr(module, "read") or form.name == "text"
        assert hasattr(module, "write") or form.keeps is None or form.name == "Zarr"


@pytest.mark.filterwarnings("ignore::imgrecon.Notice")
@pytest.mark.parametrize("suffix", sorted(WRITABLE_SUFFIXES - {".csv", ".txt"}))
def test_what_is_written_is_recognised_under_any_name(tmp_path, suffix):
    io.write(path := tmp_path / f"a{suffix.upper()}", np.full((8, 8), 77, "uint8"))
    assert (io.read(path.rename(tmp_path / "größe 1.png")).image == 77).all()


def test_importing_loads_no_library_of_a_format():
    libraries = {name for form in FORMATS for name in form.needs.split()}
    libraries |= {"imageio", "simplejpeg", "imagecodecs", "PIL", "tifffile", "zarr"}
    script = f"import sys, imgrecon.io; print(*{libraries} & set(sys.modules))"
    assert not subprocess.check_output([sys.executable, "-c", script]).strip()


@pytest.mark.parametrize(
    ("name", "library"), [("a.fits", "astropy"), ("a.mrc", "mrcfile"), ("a.nii.gz", "nibabel")]
)
def test_missing_extra_says_what_to_install(tmp_path, noise, monkeypatch, name, library):
    io.write(path := tmp_path / name, noise((8, 9), "int16"))
    monkeypatch.setitem(sys.modules, library, None)
    for attempt in (io.read, io.read_psf, check_output):
        with pytest.raises(ImportError, match=rf'{name}: .*{library}.*pip install "\.\[formats\]"'):
            attempt(path)


@pytest.mark.parametrize("name", VOLUMES)
def test_volumes_are_held_to_the_limit_and_refused_when_cut(tmp_path, noise, name):
    io.write(path := tmp_path / name, noise((6, 50, 70), "float32"))
    with pytest.raises(ValueError, match="over the limit of 20999"):
        io.read(path, max_pixels=20_999)
    data = path.read_bytes()
    for kept in (0.01, 0.5, 0.95):
        path.write_bytes(data[: int(kept * len(data))])
        with pytest.raises(ValueError, match="truncated or damaged"):
            io.read(path)


@pytest.mark.filterwarnings("ignore::imgrecon.Notice")
@pytest.mark.parametrize("name", VOLUMES)
@pytest.mark.parametrize("axes", ["YX", "ZYX", "TYX", "YXZ", "TZYX"])
def test_volumes_keep_axes_and_voxel_size(tmp_path, noise, name, axes):
    lengths, sizes = {"T": 2, "Z": 3, "Y": 5, "X": 6}, {"Z": 2.0, "Y": 0.5, "X": 0.25}
    pixels = noise([lengths[letter] for letter in axes], "float32")
    sizes = {letter: size for letter, size in sizes.items() if letter in axes}
    io.write(tmp_path / name, io.Picture(pixels, axes, voxel_size=sizes))
    found = io.read(tmp_path / name)
    assert sizes.items() <= found.voxel_size.items()
    assert_array_equal(np.einsum(f"{found.axes}->{axes}", found.image), pixels)


def test_series_of_arrays_and_of_single_images(tmp_path, noise):
    np.savez(path := tmp_path / "a.npz", dark=noise((4, 5)), Flat=(flat := noise((6, 7))))
    for series in (1, "1", "Flat", "flat", np.int64(1)):
        assert_array_equal(io.read(path, series=series), flat)
    for series in (2, -1, "bias", ""):
        with pytest.raises(ValueError, match="it holds 0: dark, 1: Flat"):
            io.read(path, series=series)
    with pytest.raises(TypeError, match="series must be"):
        io.read(path, series=1.0)
    io.write(path := tmp_path / "a.png", flat)
    assert_array_equal(io.read(path, series=0), flat)
    with pytest.raises(ValueError, match="holds one image"):
        io.read(path, series=1)


@pytest.mark.parametrize(
    ("keywords", "flag"),
    [
        ({"axes": "ZYX"}, "--axes"),
        ({"series": 2}, "--series 2"),
        ({"max_pixels": 1}, "--max-pixels"),
    ],
)
def test_messages_can_be_spelled_with_flags(tmp_path, noise, keywords, flag):
    io.write(path := tmp_path / "a  b.png", noise((4, 5)))
    with pytest.raises(ValueError, match=r"a  b\.png: ") as caught:
        io.read(path, **keywords)
    assert "--" not in str(caught.value)
    assert with_flags(message_of(caught.value)).startswith(f"{path}: ")
    assert flag in with_flags(message_of(caught.value))


@pytest.mark.parametrize("suffix", [".png", ".zarr"])
def test_a_name_too_long_is_called_so(tmp_path, noise, suffix):
    path = tmp_path / ("a" * 300 + suffix)
    for attempt in (io.read, io.open_store, check_output, lambda p: io.write(p, noise((4, 5)))):
        with pytest.raises(ValueError, match=r"too long.*shorter name"):
            attempt(path)


def test_no_permission_is_called_so(tmp_path, monkeypatch):
    def refuse(*_, **__):
        raise PermissionError(errno.EACCES, "Permission denied")

    monkeypatch.setattr(Path, "touch", refuse)
    monkeypatch.setattr(os, "scandir", refuse)
    for attempt, path in (check_output, tmp_path / "a.png"), (io.read, tmp_path):
        with pytest.raises(ValueError, match=r"Permission denied.*check the permissions"):
            attempt(path)


def test_a_header_without_its_array_is_not_blamed_on_memory(tmp_path):
    with (path := tmp_path / "a.npy").open("wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
        np.lib.format.write_array_header_1_0(file, header)
    with pytest.raises(ValueError, match=r"truncated.*holds 0 of"):
        io.read(path, max_pixels=None)


def test_outputs_that_differ_in_case_collide_only_where_the_disk_says_so(tmp_path, monkeypatch):
    outputs = [tmp_path / "new" / "A.png", tmp_path / "new" / "a.png"]
    (tmp_path / "probe").touch()
    assert atomic._ignores_case(outputs[0]) == (tmp_path / "PROBE").exists()
    assert os.listdir(tmp_path) == ["probe"]
    monkeypatch.setattr(atomic, "_ignores_case", lambda _: False)
    atomic.check_distinct([], outputs)
    monkeypatch.setattr(atomic, "_ignores_case", lambda _: True)
    with pytest.raises(ValueError, match=r"same name as A\.png"):
        atomic.check_distinct([], outputs)


def test_every_unit_of_ome_agrees_with_astropy():
    units = pytest.importorskip("astropy.units")
    enums = pytest.importorskip("ome_types.model")
    inch = units.imperial.inch
    odd = {"Å": units.AA, "thou": inch / 1000, "li": inch / 12, "in": inch, "pt": inch / 72}
    odd |= {"ua": units.AU, "ly": units.lyr}
    for kind, convert, base in (
        (enums.UnitsLength, micrometres, "um"),
        (enums.UnitsTime, seconds, "s"),
    ):
        for unit in kind:
            if unit.value in ("pixel", "reference frame"):
                assert convert(2, unit.value) is None
                continue
            with units.imperial.enable():
                expected = (2 * units.Unit(odd.get(unit.value, unit.value))).to_value(base)
            assert convert(2, unit.value) == pytest.approx(expected, rel=1e-9, abs=0)
            if unit.name.endswith(("METER", "SECOND", "INCH", "FOOT", "YARD", "MILE", "PARSEC")):
                assert convert(2, unit.name.lower()) == convert(2, unit.value)  # As NGFF spells it.
    assert micrometres(2, "s") is seconds(2, "m") is micrometres(2, "furlong") is None


@pytest.mark.parametrize("name", ["a.png", "a.jpg", "a.tif", "a.ome.tif"])
@pytest.mark.parametrize("other", ["b.png", "b.jpg", "b.tif"])
def test_a_description_travels_or_is_missed(tmp_path, noise, rewrite, name, other):
    text = "Probe 7, 40× <öl> & {x}"
    io.write(tmp_path / name, io.Picture(noise((8, 9)), metadata=io.Metadata(description=text)))
    assert io.read(rewrite(tmp_path / name, other)).metadata.description == text
    with pytest.warns(Notice, match=r"not keep the description; \.tif does"):
        rewrite(tmp_path / name, "c.bmp")
