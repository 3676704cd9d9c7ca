import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import erf

from imgrecon import Notice, io, psf
from imgrecon.psf.measured import mend_and_report


def spot(shape, centre, sigma):
    axes = np.ogrid[tuple(slice(side) for side in shape)]
    return np.exp(-sum(((x - c) / s) ** 2 for x, c, s in zip(axes, centre, sigma, strict=True)) / 2)


@pytest.mark.parametrize("target", [(0.25, 0.1), (0.04, 0.17)])
def test_resampling_gives_the_gaussian_integrated_over_the_new_pixels(target):
    def integrated(shape, spacing):
        pairs = zip(shape, spacing, strict=True)
        y, x = (np.diff(erf((np.arange(n + 1) - n // 2 - 0.5) * d / 0.4)) / 2 for n, d in pairs)
        return np.outer(y, x)

    kernel = psf.resample(integrated((32, 31), (0.1, 0.1)), 0.1, target)
    assert kernel.min() >= 0
    assert np.abs(kernel - integrated(kernel.shape, target)).sum() < 0.01


def test_resampling_to_an_absurd_size_is_refused():
    with pytest.raises(ValueError, match="beyond the limit"):
        psf.resample(psf.box(9), 1, 1e-6)


@pytest.mark.filterwarnings("error")
def test_beads_between_voxels_average_to_their_shape():
    rng = np.random.default_rng(0)
    shape, sigma = (25, 80, 80), (2.5, 1.3, 1.3)
    centres = [
        np.array([12, y, x]) + rng.uniform(-0.5, 0.5, 3) for y in (15, 40, 65) for x in (15, 40, 65)
    ]
    stack = rng.poisson(100 + sum(3000 * spot(shape, centre, sigma) for centre in centres))
    kernel = psf.from_beads(stack)
    expected = psf.gaussian(sigma, kernel.shape)
    assert np.abs(kernel - expected).max() < 0.025 * expected.max()


def test_spoilt_beads_are_left_out():
    good = [(20.4, 20.3, 1), (20, 60.5, 1.1), (20.2, 100, 0.9)]
    spoilt = [(2, 130, 1), (60, 20, 1), (60, 27, 1), (60, 60, 3.5), (60, 99, 1), (60, 101, 1)]
    light = sum(2e4 * gain * spot((80, 140), (y, x), (1.5, 1.5)) for y, x, gain in good + spoilt)
    light[40, 40] = 6e4
    stack = np.minimum(light + 100, 65535).astype(np.uint16)
    with pytest.warns(Notice, match="3 of 8.*1 near the frame, 2 near another, 1 saturated, 1 of"):
        kernel = psf.from_beads(stack, size=13)
    assert_allclose(kernel, psf.gaussian(1.5, 13), atol=5e-4)


@pytest.mark.parametrize(
    ("stack", "message"),
    [
        (np.ones((30, 30)), "no bead stands out"),
        (np.random.default_rng(0).normal(size=(60, 60)), "no bead stands out"),
        (spot((30, 30), (2, 2), (1, 1)), "near the frame"),
        (np.ones((2, 3, 9, 9)), "one channel"),
    ],
)
def test_stacks_without_usable_beads_are_refused(stack, message):
    with pytest.raises(ValueError, match=message):
        psf.from_beads(stack, size=9)


def warm_column(shape):
    return 25 * (np.arange(shape[-1]) == 1)


def row_through_the_bead(shape):
    return 60 * (np.arange(shape[-2]) == 36)[:, None]


def slope(shape):
    return np.linspace(0, 40, shape[-1])


def glow_in_a_corner(shape):
    return 80 * spot(shape[-2:], (0, 0), (14, 14))


def second_bead(shape):
    return 1500 * spot(shape[-2:], (8, 52), (1.5, 1.5))


def hot_and_dead_pixels(shape):
    stray = np.zeros(shape)
    stray.flat[[200, 900]] = 60_000, -300
    return stray


STRAYS = [warm_column, row_through_the_bead, slope, glow_in_a_corner, second_bead]


@pytest.mark.parametrize("stray", [*STRAYS, hot_and_dead_pixels])
@pytest.mark.parametrize("shape", [(61, 64), (25, 61, 64)])
@pytest.mark.parametrize(("offset", "noise"), [(300, 4), (300, 0), (0, 4)])
def test_mending_leaves_the_bead_alone_in_the_centre(stray, shape, offset, noise):
    sigma, off_centre = (2.5, 1.5, 1.5)[-len(shape) :], (-2, 6, -9)[-len(shape) :]
    bead = 5000 * spot(shape, np.array(shape) // 2 + off_centre, sigma)
    raw = np.random.default_rng(0).normal(offset + bead + stray(shape), noise)
    mended = mend_and_report(raw)
    assert mended.off_centre == off_centre
    assert mended.camera_offset == pytest.approx(offset, abs=21 if stray is slope else 4)
    assert np.abs(mended.kernel - psf.gaussian(sigma, mended.kernel.shape)).sum() < 0.05


@pytest.mark.parametrize(
    "kernel",
    [
        psf.airy(1.4, 0.52, 0.065),
        psf.widefield(1.0, 0.52, (0.3, 0.13, 0.13), (11, 61, 61)),
        np.pad(psf.motion(31), 8),
        np.pad(psf.motion(25, 40), 8),
        np.pad(psf.disk(12), 4),
        sum(spot((41, 41), (20, x), (1.5, 1.5)) for x in (15, 25)),
    ],
    ids=["rings", "cone", "level line", "slanted line", "disk", "two lobes"],
)
def test_mending_keeps_a_psf_of_any_shape(kernel):
    kernel = kernel / kernel.sum()
    assert_allclose(psf.mend(kernel), kernel, atol=1e-12)
    raw = np.random.default_rng(0).normal(100 + kernel * 30_000 / kernel.max(), 1)
    assert np.abs(psf.mend(raw) - kernel).sum() < 0.06


def test_a_real_bead_beside_a_warm_column(public_data):
    raw = io.read(public_data / "microscopy" / "lattice_bead.tif").image
    mended = mend_and_report(raw)
    peak = np.unravel_index(mended.kernel.argmax(), mended.kernel.shape)
    assert peak == tuple(side // 2 for side in mended.kernel.shape)
    assert_allclose(psf.mend(mended.kernel), mended.kernel)
    assert (mended.camera_offset, mended.off_centre) == (pytest.approx(142, abs=1), (0, 7, 0))
