"""1-D signals in .npy and text."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from imgrecon import Notice, io

SIGNAL = np.array([1.5, -2.25, 300.0, 4.125])


@pytest.mark.parametrize("name", ["a.npy", "a.csv", "a.txt"])
def test_round_trip(tmp_path, name):
    io.write(path := tmp_path / name, io.Picture(SIGNAL, metadata=io.Metadata(record="{}")))
    picture = io.read(path)
    assert (picture.axes, picture.metadata.record) == ("X", "{}")
    assert_array_equal(picture, SIGNAL, strict=True)
    assert_array_equal(np.load(path) if name == "a.npy" else np.loadtxt(path), SIGNAL, strict=True)


@pytest.mark.parametrize(
    ("text", "lines"),
    [
        ("counts\r\n1.5\r\n-2.25\r\n300\r\n4.125\r\n", 4),
        (",counts\n0,1.5\n1,-2.25\n2,300\n3,4.125\n", 4),
        ("1,5;-2,25;300;4,125", 1),
    ],
)
def test_a_column_or_a_row_stays_one(tmp_path, rewrite, text, lines):
    (path := tmp_path / "a.csv").write_bytes(text.encode())
    assert_array_equal(io.read(path), SIGNAL, strict=True)
    assert len(rewrite(path).read_text().splitlines()) == lines


def test_what_is_not_clearly_a_signal(tmp_path):
    (path := tmp_path / "a.csv").write_text("400.5,1\n401.5,2\n402.5,3\n")
    with pytest.raises(ValueError, match="save a signal as one column"):
        io.read(path)
    assert io.read(path, axes="YX").shape == (3, 2)
    path.write_text("1\n2\n\n4\n")
    with pytest.warns(Notice, match="write nan"):
        io.read(path)


@pytest.mark.parametrize("name", ["a.png", "a.tif", "a.zarr", "a.fits"])
def test_image_formats_refuse_it(tmp_path, name):
    with pytest.raises(ValueError, match=r"1-D signal; write \.npy or \.csv"):
        io.write(tmp_path / name, SIGNAL)
