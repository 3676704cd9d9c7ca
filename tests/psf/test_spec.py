import pytest
from numpy.testing import assert_array_equal

from imgrecon import psf
from imgrecon.psf.spec import Spec, is_spec, parse


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("gaussian:sigma=4,size=9", psf.gaussian(4, 9)),
        ("gaussian:sigma=2x1x1", psf.gaussian((2, 1, 1))),
        ("gaussian:sigma=2,1,1,size=5,3,3", psf.gaussian((2, 1, 1), (5, 3, 3))),
        ("Motion: length = 21, angle = -30", psf.motion(21, 150)),
        ("disk:radius=9.5", psf.disk(9.5)),
        ("box:size=3x9", psf.box((3, 9))),
        ("moffat:fwhm=3.5,beta=3", psf.moffat(3.5, 3)),
        (
            "lightsheet:na=1,wavelength=.5,thickness=2,spacing=.4",
            psf.light_sheet(1, 0.5, 0.4, thickness=2),
        ),
        ("two-photon:na=1,excitation=.9,spacing=.5", psf.two_photon(1, 0.9, 0.5)),
    ],
)
def test_text_gives_the_model(text, expected):
    assert_array_equal(psf.load(text), expected)


def test_optical_models_take_the_spacing_of_the_text_or_else_the_image():
    text = "airy:na=1,wavelength=.5"
    assert_array_equal(psf.load(text, (0.3, 0.1, 0.1)), psf.airy(1, 0.5, 0.1))
    assert_array_equal(psf.load(text + ",spacing=0.2", 0.1), psf.airy(1, 0.5, 0.2))
    with pytest.raises(ValueError, match="use airy"):
        psf.load("confocal:na=1,wavelength=.5", (0.1, 0.1))


def test_estimated_kinds():
    assert parse("blind") == Spec("blind", {}, True)
    assert parse("blind:size=31") == Spec("blind", {"size": 31}, True)
    assert parse("disk:auto,size=41") == Spec("disk", {"size": 41}, True)
    assert not parse("disk:radius=3").estimated


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("gausian:sigma=2", "use gaussian"),
        ("gaussian", "give sigma, as in gaussian:sigma=2"),
        ("gaussian:2", "name=value"),
        ("gaussian:sigma=1,5", "ambiguous"),
        ("gaussian:sigma=1,sigma=2", "twice"),
        ("motion:lenght=3", "use length"),
        ("disk:radius=9,5", "point for decimals"),
        ("disk:radius=9px", "without a unit"),
        ("disk:radius=nan", "finite"),
        ("disk:auto,radius=3", "unknown parameter"),
        ("box:auto", "can be fitted"),
        ("blind:size=2.5", "whole number"),
        ("light-shet:thickness=2", "use light-sheet"),
        ("light-sheet:na=1,wavelength=0.5", "give thickness"),
        ("two-photon:na=1,wavelength=0.9", "give it as excitation"),
        ("two-photon:na=1", "needs excitation"),
        ("motion:auto", "estimated from an image"),
        ("widefield:na=1.4,wavelength=0.5", "needs a voxel size"),
    ],
)
def test_mistakes_are_explained(text, message):
    with pytest.raises(ValueError, match=message):
        psf.load(text)


@pytest.mark.parametrize("path", ["disk.png", r"C:\psf.tif", "kernels/box", "run 12:30.npy"])
def test_paths_are_not_taken_for_texts(path):
    assert not is_spec(path)
