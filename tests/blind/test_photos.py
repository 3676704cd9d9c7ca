"""Whole photos with no size given: long trails, night, and what is said when nothing helps."""

import warnings

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage, signal
from skimage import data

import imgrecon
from benchmarks import blind_cases as cases
from imgrecon.blind import estimate_for_deblur
from imgrecon.blind.streaks import by_repetition, streaks
from imgrecon.options import Options
from imgrecon.psf.spec import parse

pytestmark = pytest.mark.filterwarnings("error")


def trail(extent, seed):
    return cases.shake(extent, np.random.default_rng(seed), extent + 3 | 1)


def test_a_long_trail_is_found_and_removed():
    _, blurred, sharp, psf = cases.in_eight_bits("", data.astronaut(), trail(70, 0))
    result = imgrecon.deblur(blurred, "blind")
    assert cases.resemblance(result.psf, psf)[0] > 0.9
    assert cases.shifted_psnr(result.image, sharp) > cases.shifted_psnr(blurred, sharp) + 6


def test_a_large_photo_has_a_longer_limit_and_steady_progress():
    warnings.filterwarnings("ignore", "the estimated PSF may explain only")
    scene = np.asarray(
        Image.fromarray(data.camera()).resize((1700, 1700), Image.Resampling.LANCZOS)
    )
    psf, shares = trail(170, 1), []
    blurred = cases.in_eight_bits("", scene, psf).blurred
    found = estimate_for_deblur(blurred, None, parse("blind"), Options(), 1, shares.append)
    assert cases.is_found(found.psf, psf)
    assert shares == sorted(shares)
    assert (shares[0], shares[-1]) == (0, 1)


def test_clipped_lights_at_night_do_not_hide_the_blur():
    rng, psf = np.random.default_rng(0), trail(30, 2)
    scene = 0.3 * data.camera()
    scene[tuple(rng.integers(40, 470, (2, 25)))] = rng.uniform(2e4, 1e5, 25)
    blurred = cases.in_eight_bits("", scene, psf).blurred
    assert np.count_nonzero(blurred == 255) > 1000
    assert cases.resemblance(imgrecon.estimate_psf(blurred), psf)[0] > 0.9


def test_a_lone_streak_comes_before_crossed_ones():
    psf, lights = trail(15, 3), np.zeros((120, 120))
    lights[30, 30], lights[80, 80], lights[83, 85], lights[77, 88] = 1, 3, 0.4, 0.4
    found = streaks(signal.fftconvolve(lights, psf, "same") + np.linspace(0, 0.02, 120), 25, 4)
    assert cases.resemblance(found[0], psf)[0] > 0.98


def test_a_sharp_subject_on_a_soft_ground_is_left_alone():
    scene = data.astronaut()
    photo = imgrecon.blur(scene, "disk:radius=7")
    photo[30:330, 100:380] = scene[30:330, 100:380]
    with pytest.warns(imgrecon.Notice, match="looks sharp"):
        assert imgrecon.estimate_psf(photo).shape == (1, 1)


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_parallel_lines_are_not_taken_for_motion_and_the_blur_is_reported(seed):
    _, blurred, sharp, _ = cases.in_eight_bits("", data.brick(), trail(30, seed))
    with pytest.warns(imgrecon.Notice, match="(looks blurred|explain only part).*region="):
        restored = imgrecon.deblur(blurred, "blind").image
    assert cases.shifted_psnr(restored, sharp) > cases.shifted_psnr(blurred, sharp) - 0.3


def test_the_streak_that_others_repeat_comes_first():
    psf, lights = trail(15, 3), np.zeros((160, 160))
    lights[[20, 25, 130], [20, 120, 40]] = 1, 0.5, 0.7
    scene = signal.fftconvolve(lights, psf, "same")
    scene[70:90, 70] = scene[70, 70:90] = scene[120:124, 110:114] = 0.3
    [(first, repeated), *_, (_, least)] = by_repetition(streaks(scene, 25, 8))
    assert cases.resemblance(first, psf)[0] > 0.95
    assert repeated > 0.95 > 0.7 > least


def test_the_score_finds_a_shift_of_half_pixels():
    scene = ndimage.gaussian_filter(data.camera().astype(float), 1)[100:260, 100:260]
    moved = ndimage.shift(scene, (-7.5, 12), order=1)
    # An offset of 1% alone makes 40 dB.
    assert cases.shifted_psnr(scene + 2.55, moved, border=20) == pytest.approx(40)


def test_a_kernel_is_found_only_with_its_shape_and_size():
    line = imgrecon.psf.motion(21, 30)
    assert cases.resemblance(np.pad(line, ((9, 0), (0, 4))), line) == pytest.approx(
        (1, 1), abs=1e-3
    )
    for wrong in (line[::-1], imgrecon.psf.motion(11, 30), np.ones((1, 1))):
        assert not cases.is_found(wrong, line)
