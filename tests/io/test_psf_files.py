import warnings

import numpy as np
import pytest
import scipy.io
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image

from imgrecon import Notice, io
from imgrecon.api.files.saved_psf import save_psf
from imgrecon.psf.loading import Loaded

KERNEL = np.array([[0, 0.25, 1.5], [2, 0.125, -0.001]])
PLAIN = "0,0.25,1.5\n2,0.125,-1e-3\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        "0, 0.25, 1.5,\r\n\r\n2, 0.125, -0.001,\r\n",
        "0;0,25;1,5\r2;0,125;-1,0E-03",
        "  0  0.25  1.5\n  2  .125 -0.001 # note\n",
        "0 0,25 1,5\n2 0,125 -0,001",
        "0\t0,25\t1,5\n2\t0,125\t-0,001",
        '0,"0,25","1,5"\n2,"0,125","-0,001"',
        "sep=;\nMesuré à 0,5 µm;;\n;;\n0;0.25;1.5\n2;0.125;-0.001",
        "PSF 2 x 3; bead 7\n" + PLAIN,
        "# size 2, 3\na,b,c\n" + PLAIN,
        ",0,1,2\n0,0,0.25,1.5\n1,2,0.125,-0.001",
        '"","V1","V2","V3"\n"1",0,0.25,1.5\n"2",2,0.125,-0.001',
        "[[0 0.25 1.5]\n [2 0.125 -0.001]]",
        "[0, 0.25, 1.5;\n 2, 0.125, -0.001];",
    ],
)
def test_text_in_any_dialect(tmp_path, text, encoding):
    (path := tmp_path / "psf.csv").write_bytes(text.encode(encoding))
    assert_array_equal(io.read_psf(path), KERNEL, strict=True)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0,1,2\n3,4,5\n6,7,8", np.arange(9).reshape(3, 3)),
        ("1 2 1", [[1, 2, 1]]),
        ("Title\n1\n2", [[1], [2]]),
        ("[1 2; 3 4]", [[1, 2], [3, 4]]),
    ],
)
def test_small_tables(tmp_path, text, expected):
    (path := tmp_path / "psf.txt").write_text(text)
    assert_array_equal(io.read_psf(path), expected)


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("1,2,3\n4,5", "line 2 has 2 numbers"),
        ("1,O.5,3\n4,5,6", "line 1: 'O.5'"),
        ("1,,3\n4,5,6", "line 1: a cell is empty"),
        ("1;1,234\n987;2", "decimals or thousands"),
        ("1;1.234\n987;2", "decimals or thousands"),
        ("about 1 2 3\n4 5 6", "line 1: 'about'"),
        ("#N/A,2,3\n4,5,6", "line 1: '#N/A'"),
        ("0,25\n0,5\n0,25", "two columns, or one"),
        ("1 2\n3 4\n\n5 6\n7 8", "several planes"),
        ("Dear reader", "nor a table"),
    ],
)
def test_doubtful_text_is_refused(tmp_path, text, problem):
    (path := tmp_path / "psf.txt").write_text(text)
    with pytest.raises(ValueError, match=problem):
        io.read_psf(path)


@pytest.mark.parametrize("name", ["a.csv", "a.txt", "a.npy", "a.tif"])
def test_written_psf_comes_back_exactly(tmp_path, noise, name):
    kernel = noise((3, 4), "float64") ** 20
    io.write(tmp_path / name, kernel)
    assert_array_equal(io.read_psf(tmp_path / name), kernel)


def test_archives(tmp_path):
    np.savez_compressed(tmp_path / "one.npz", KERNEL)
    np.savez(tmp_path / "named.npz", image=np.eye(3), psf=KERNEL)
    scipy.io.savemat(tmp_path / "new.mat", {"k": KERNEL, "sigma": 2.0, "note": "text"})
    scipy.io.savemat(tmp_path / "old.mat", {"k": KERNEL}, format="4")
    for path in tmp_path.iterdir():
        assert_array_equal(io.read_psf(path), KERNEL)
    np.savez(tmp_path / "two.npz", a=KERNEL, b=KERNEL)
    with pytest.raises(ValueError, match=r"several arrays \(a, b\)"):
        io.read_psf(tmp_path / "two.npz")


def test_matlab_volume(tmp_path, noise):
    volume = noise((7, 7, 5), "float64")
    scipy.io.savemat(path := tmp_path / "a.mat", {"psf": volume})
    with pytest.warns(Notice, match="read as Z, Y, X"):
        io.read_psf(path)
    assert_array_equal(io.read_psf(path, axes="YXZ"), np.moveaxis(volume, -1, 0))


@pytest.mark.parametrize(
    ("shape", "axes"),
    [((3, 3, 3), "ZYX"), ((3, 7, 7), "ZYX"), ((7, 7, 3), "YXS"), ((1, 7, 7), "YX"), ((5,), "YX")],
)
def test_axes_of_bare_arrays(tmp_path, noise, shape, axes):
    np.save(tmp_path / "a.npy", noise(shape))
    assert io.read_psf(tmp_path / "a.npy").axes == axes


def test_pictures(tmp_path, noise):
    grey = noise((5, 5))
    Image.fromarray(grey).convert("RGBA").save(path := tmp_path / "a.png")
    assert_array_equal(io.read_psf(path), grey.astype(float), strict=True)
    Image.fromarray(noise((5, 5, 3))).save(path)
    assert io.read_psf(path).channel_axis == 2
    Image.fromarray(np.dstack([np.full_like(grey, 255), grey])).save(path)
    with pytest.warns(Notice, match="transparent"):
        assert_array_equal(io.read_psf(path).image.round(), grey)


def test_volume_for_each_channel_with_its_voxel_size(tmp_path, noise):
    stated = {"axes": "ZCYX", "unit": "nm", "spacing": 300}
    path = tmp_path / "a.tif"
    tifffile.imwrite(
        path, noise((5, 2, 7, 7)), imagej=True, resolution=(0.01, 0.01), metadata=stated
    )
    psf = io.read_psf(path)
    assert (psf.axes, psf.spacing) == ("ZCYX", (0.3, 0.1, 0.1))


@pytest.mark.parametrize(("shape", "has_channels"), [((5, 5, 3), False), ((7, 7, 5), True)])
def test_a_saved_psf_reads_back_or_gets_a_notice(tmp_path, noise, shape, has_channels):
    kernel = Loaded(noise(shape, "float32"), has_channels)
    with pytest.warns(Notice, match="would be read back as"):
        save_psf(tmp_path / "k.npy", kernel, None)
    with warnings.catch_warnings(action="ignore"):
        save_psf(tmp_path / "k.tif", kernel, None)
    assert io.read_psf(tmp_path / "k.tif").axes == ("CYX" if has_channels else "ZYX")
