"""A microscope's model is as large as its stack needs."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import imgrecon
from imgrecon import Notice, io, psf
from imgrecon.api.psf_source import PsfSource
from imgrecon.pipeline.psfs import match_psf

pytestmark = pytest.mark.filterwarnings("error::imgrecon.Notice")

LENS, VOXEL, STACK = "na=1.3,wavelength=0.52", (0.4, 0.16, 0.16), (24, 90, 70)
TEXT = f"widefield:{LENS}"


def test_it_holds_the_haze_that_a_point_throws_through_the_stack():
    point = np.zeros(STACK)
    point[7, 45, 35] = 1
    seen = imgrecon.blur(point, TEXT, spacing=VOXEL, boundary="unknown")
    expected = psf.widefield(1.3, 0.52, VOXEL, (49, 90, 70))[17:41]
    assert np.abs(seen / seen.max() - expected / expected.max()).sum() < 0.03 / expected.max()
    haze = np.s_[-1, 25:65, 15:55]
    assert_allclose(seen[haze] / seen.max(), expected[haze] / expected.max(), rtol=0.01)


def test_every_way_in_gives_the_same_size():
    expected = psf.load(TEXT, VOXEL, stack=STACK)
    assert len(expected) > STACK[0] > len(psf.load(TEXT, VOXEL))
    for shape, channel_axis in [(STACK, None), ((5, *STACK, 2), None), ((24, 2, 90, 70), 1)]:
        assert_allclose(match_psf(shape, TEXT, channel_axis, VOXEL)[2], expected)
    source = PsfSource(TEXT)
    assert len(source.kernels(VOXEL, io.Picture(np.ones((3, 9, 9)), "ZYX")).array) < len(expected)
    stored = io.Picture(np.ones((90, 2, 70, 24)), "YCXZ")
    assert_allclose(source.kernels(VOXEL, stored).array, expected)


def test_a_thin_stack_keeps_the_models_own_size():
    assert_allclose(psf.load(TEXT, VOXEL, stack=(2, 5, 5)), psf.load(TEXT, VOXEL))


def test_a_huge_stack_has_a_bounded_psf():
    assert (
        2**20 < psf.widefield(1.4, 0.52, (0.2, 0.06, 0.06), stack=(900, 8000, 8000)).size <= 2**21
    )


@pytest.mark.parametrize(
    "text",
    [f"confocal:{LENS}", f"light-sheet:{LENS},thickness=1.5", "two-photon:na=1.3,excitation=0.9"],
)
def test_optical_sections_need_little_room(text):
    kernel = psf.load(text, VOXEL, stack=STACK)
    assert kernel.size < psf.load(TEXT, VOXEL, stack=STACK).size / 5
    whole = psf.load(text + ",size=47x91x71", VOXEL)
    assert whole.max() / kernel.max() > 0.95  # the share of the light that it holds


def test_a_size_that_loses_much_light_is_told():
    with pytest.warns(Notice, match=r"7x21x21 leaves out [78]\d% of the light.*without size"):
        assert match_psf(STACK, f"{TEXT},size=7x21x21", None, VOXEL)[2].shape == (7, 21, 21)
    for text in (f"{TEXT},size=31x71x71", f"confocal:{LENS},size=7x21x21"):
        assert match_psf(STACK, text, None, VOXEL)[2].sum() == pytest.approx(1)
