"""The flags that a run prints give the same file again."""

import shlex

import numpy as np
import pytest
from skimage import data

import imgrecon
from imgrecon import io
from imgrecon.cli import main

DISK = "disk:radius=2"


def soft(scale=1.0):
    return scale * imgrecon.blur(
        data.camera()[60:156, 180:276] / 255, DISK, noise_level=0.004, seed=0
    )


def hot_pixels():
    image = soft(0.3).astype("f4")
    image[[20, 50], [70, 11]] = 5
    return io.Picture(image)


def twelve_bits_clipped_below_white():
    image = np.rint(soft(4500).clip(0, 3601)).astype("u2")
    return io.Picture(image, metadata=io.Metadata(bits=12, white=4095))


def photons_in_two_dyes():
    counts = np.random.default_rng(0).poisson(np.stack([soft(3000), soft(40).T]).clip(0))
    return io.Picture(counts.astype("u2"), "CYX")


@pytest.mark.parametrize(
    ("picture", "name", "psf", "flags"),
    [
        (hot_pixels, "in.npy", DISK, "--strength 2 --bounds -1,none --mask 'a mask.npy'"),
        (hot_pixels, "in.npy", DISK, "--method fbf-plain --schedule beta0=50 --max-iter 4"),
        (hot_pixels, "in.npy", "disk:auto,force", ""),
        (twelve_bits_clipped_below_white, "in.tif", DISK, "--dtype float32"),
        (photons_in_two_dyes, "in.npy", DISK, "--channel-axis 0 --spacing 2,1"),
        (photons_in_two_dyes, "in.zarr", DISK, "--axes TYX --tile 48"),
    ],
)
def test_the_printed_flags_repeat_the_file(run, capsys, picture, name, psf, flags):
    io.write(name, picture())
    np.save("a mask.npy", np.eye(96) == 0)
    first, second = (name.replace("in", output) for output in ("first", "second"))
    printed = run(f"deblur {name} -o {first} --psf {psf}", *shlex.split(flags)).out
    repeating = shlex.split(printed.partition("to repeat: ")[2])
    assert "--weight" in repeating or "--schedule" in repeating
    assert main(["deblur", name, "-o", second, "--psf", psf, *repeating]) == 0
    np.testing.assert_array_equal(io.read(first).image, io.read(second).image)


def test_the_keywords_in_json_are_in_the_files_units(run):
    io.write("in.tif", twelve_bits_clipped_below_white())
    [record] = run(f"deblur in.tif -o first.tif --psf {DISK} --json").records
    assert record["keywords"]["white"] == 3601
    again = imgrecon.deblur_file("in.tif", "second.tif", DISK, **record["keywords"])
    np.testing.assert_array_equal(io.read("first.tif").image, again.image)


@pytest.mark.parametrize("flags", ["", "--strength 2", "--method fbf-plain --max-iter 3"])
def test_the_line_names_one_weight(run, flags):
    io.write("in.npy", hot_pixels())
    assert run(f"deblur in.npy -o out.npy --psf {DISK} {flags}").out.count("weight ") == 1
