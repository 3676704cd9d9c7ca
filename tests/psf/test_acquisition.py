"""What a file states of its optics reaches the model, and each default is told."""

from dataclasses import replace

import pytest
from numpy.testing import assert_array_equal

from imgrecon import Notice, io, psf
from imgrecon.psf.acquisition import Acquisition
from imgrecon.psf.loading import load_with_channels

VOXEL, BARE = (0.3, 0.1, 0.1), io.Optics(1.2, None, (0.52,))
FULL = io.Optics(1.2, 1.515, (0.52,), (0.488,), pinholes_airy=(2.5,), sample_index=1.38)


def built(text, optics):
    with pytest.warns(Notice) as notices:
        loaded = load_with_channels(text + ",size=7", VOXEL, acquisition=Acquisition(optics))
    [notice] = notices
    return loaded.array, str(notice.message)


def test_all_that_is_stated_is_used():
    kernel, said = built("confocal:depth=8", FULL)
    stated = {"index": 1.515, "excitation": 0.488, "pinhole": 2.5, "sample_index": 1.38}
    assert_array_equal(kernel, psf.confocal(1.2, 0.52, VOXEL, 7, depth=8, **stated))
    assert "default" not in said


def test_two_photon_takes_the_lasers_wavelength():
    kernel, _ = built("two-photon:", io.Optics(1.0, 1.333, (0.52,), (0.92,)))
    assert_array_equal(kernel, psf.two_photon(1.0, 0.92, VOXEL, 7))


@pytest.mark.parametrize(
    ("text", "optics", "words"),
    [
        (
            "confocal:",
            BARE,
            "not the file's: index=1.333, sample_index=1.333, excitation=0.52, pinhole=1",
        ),
        ("widefield:", FULL, "not the file's: depth=0"),
        ("confocal:", replace(BARE, pinholes=(60.0,)), "pinhole of 60 µm"),
        ("widefield:", replace(BARE, index=1.0), "index of 1 is too low"),
        ("confocal:na=1.2,wavelength=0.5", BARE, "default index=1.333, excitation=0.5, pinhole=1;"),
        ("widefield:na=1.2,wavelength=0.5", FULL, "index=1.333, where the file states index=1.515"),
    ],
)
def test_defaults_are_told(text, optics, words):
    assert words in built(text, optics)[1]
