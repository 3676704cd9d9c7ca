"""Every kind of array and PSF that people bring."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

import imgrecon
from imgrecon import Notice, deblur
from imgrecon.metrics import isnr, psnr
from imgrecon.solvers.fill import without_holes
from tests import oracles

BOUNDARIES = ["unknown", "reflect", "periodic"]
sides = st.sampled_from([1, 1, 2, 3, 5, 13, 16, 31, 33])


@given(sides, sides, st.sampled_from(BOUNDARIES), st.sampled_from(["tv", "tv2"]))
def test_any_size_comes_back(height, width, boundary, prior):
    image = np.random.default_rng(0).random((height, width))
    result = deblur(image, "motion:length=5,angle=20", boundary=boundary, prior=prior)
    assert result.image.shape == image.shape
    assert np.isfinite(result.image).all()
    assert 0 < result.weight < np.inf


@pytest.mark.parametrize(
    "stored",
    [
        np.asfortranarray,
        lambda b: b.repeat(2, 1)[:, ::2],
        lambda b: b.astype(">f8"),
        np.ndarray.tolist,
    ],
    ids=["fortran", "strided", "big-endian", "lists"],
)
def test_memory_layout_does_not_matter(scene, stored):
    _, psf, b = scene
    image = stored(b)
    result = deblur(image, psf)
    assert_allclose(result.image, deblur(b, psf).image, atol=1e-5)
    assert result.image.dtype == np.asarray(image).dtype
    assert_array_equal(image, b)


@pytest.mark.parametrize(
    ("dtype", "gain", "offset"),
    [
        ("u2", 257, 0),
        ("u2", 16, 0),
        ("i2", 100, -9000),
        ("i8", 1000, 0),
        ("f4", 1 / 255, 0),
        ("f4", 1e-6 / 255, 0),
        ("f4", 1e4, 0),
        ("f4", 1e28, 0),
        ("f8", 1e-200, 0),
        ("f8", 1, 1e9),
    ],
)
def test_the_same_picture_in_other_units(scene, dtype, gain, offset):
    _, psf, b = scene
    levels = np.rint(255 * b)
    wanted = deblur(levels.astype("u1"), psf, dtype=float).image
    bounds = (offset, offset + 255 * gain)
    result = deblur((levels * gain + offset).astype(dtype), psf, bounds=bounds)
    assert result.image.dtype == dtype
    assert_allclose((result.image.astype(float) - offset) / gain, wanted, atol=0.1)


@pytest.mark.parametrize(("dtype", "gain"), [(np.longdouble, 1), (np.float32, 1e38)])
def test_the_widest_floats_and_the_largest_values(scene, dtype, gain):
    _, psf, b = scene
    restored = deblur((gain * b).astype(dtype), psf).image
    assert restored.dtype == dtype
    assert psnr(deblur(b, psf).image, restored.astype(float) / gain) > 50


def test_integers_count_as_fractions_and_are_rounded_and_saturated(scene):
    _, psf, b = scene
    image = np.rint(255 * b).astype("u1")
    fractions = deblur(image / 255, psf, weight=1e-3, bounds=(0, 1)).image
    assert_allclose(deblur(image, psf, weight=1e-3).image, 255 * fractions, atol=0.51)
    narrowed = deblur(600 * b - 150, psf, weight=0.1, dtype="u1").image
    assert_array_equal(narrowed, np.rint(deblur(600 * b - 150, psf, weight=0.1).image.clip(0, 255)))


def test_floats_are_not_clipped(scene):
    image = deblur(10 * scene[2] - 5, scene[1]).image
    assert (image.min() < -2, image.max() > 2) == (True, True)


@pytest.mark.parametrize("noise", ["gaussian", "poisson"])
@pytest.mark.parametrize("value", [np.uint8(0), np.uint8(255), np.float32(0.3), 1e-9, True])
def test_a_constant_stays(value, noise):
    image = np.full((12, 17), value)
    assert_allclose(deblur(image, "disk:radius=2", noise=noise).image * 1.0, value, rtol=1e-5)


def test_colour_is_inferred_and_follows_its_axis(scene):
    _, psf, b = scene
    colour = np.stack([b, b[::-1], 1 - b], axis=-1)
    result = deblur(colour, psf, weight=2e-3).image
    first = deblur(np.moveaxis(colour, -1, 0), psf, weight=2e-3, channel_axis=0).image
    assert_allclose(np.moveaxis(first, 0, -1), result, atol=1e-5)
    assert_array_equal(deblur(np.stack([colour, colour]), psf, weight=2e-3).image[1], result)
    assert 30 < psnr(deblur(b, psf, weight=2e-3), result[..., 0]) < 55


def test_nothing_leaks_into_an_empty_channel(scene):
    colour = np.stack([scene[2], 0 * scene[2], scene[2]], axis=-1)
    assert np.abs(deblur(colour, scene[1]).image[..., 1]).max() < 5e-5


@pytest.mark.parametrize("planes", [3, 4])
def test_a_short_stack_is_separate_frames(scene, planes):
    _, psf, b = scene
    stack = np.stack([(index + 1) * np.roll(b, 9 * index) for index in range(planes)])
    result = deblur(stack, psf, weight=1e-3).image
    assert_array_equal(result, [deblur(plane, psf, weight=1e-3).image for plane in stack])


def test_a_line_with_a_line_psf():
    steps = np.repeat([0.2, 0.8, 0.4], 20)
    restored = deblur(ndimage.uniform_filter1d(steps, 5), np.ones(5), weight=1e-5).image
    assert_allclose(restored, steps, atol=2e-3)


def test_pixels_that_are_not_finite_are_filled_with_a_notice(scene):
    truth, psf, b = scene
    damaged = b.copy()
    damaged[10:13, 20:24], damaged[40, 40], damaged[0, 0] = np.nan, np.inf, -np.inf
    with pytest.warns(Notice, match="14 values are NaN or infinite"):
        result = deblur(damaged, psf)
    assert isnr(truth, b, result) > 5
    observed = np.isfinite(damaged)
    assert_array_equal(deblur(damaged, psf, mask=observed), result)
    assert_array_equal(deblur(np.ma.array(np.where(observed, b, 99), mask=~observed), psf), result)


def test_one_mask_serves_all_channels_and_frames(scene):
    _, psf, b = scene
    movie = np.stack([np.stack([b, 1 - b], axis=-1)] * 2)
    mask = np.random.default_rng(0).random(b.shape) < 0.8
    full = np.broadcast_to(mask[..., None], movie.shape)
    assert_array_equal(*(deblur(movie, psf, weight=1e-3, mask=m) for m in (mask, full)))


def test_clipped_highlights_do_not_ring():
    truth = np.full((80, 80), 60.0)
    truth[36:42, 36:42] = 3000
    psf = imgrecon.psf.disk(5)
    image = np.rint(ndimage.convolve(truth, psf).clip(0, 255)).astype("u1")
    around = ~ndimage.binary_dilation(truth > 60, iterations=3)
    errors = [
        np.abs(deblur(image, psf, weight=1e-3, bounds=bounds).image - truth)[around].mean()
        for bounds in (None, (0, 255))
    ]
    assert errors[0] < 0.5 < 3 < errors[1]


def test_linear_light_undoes_a_blur_of_light(camera):
    from skimage.color import rgb2xyz, xyz2rgb

    truth = np.stack([camera[30:130, 80:180]] * 3, axis=-1)
    photo = xyz2rgb(imgrecon.blur(rgb2xyz(truth), "disk:radius=3"))
    photo = np.rint(255 * photo).astype("u1")
    scores = [psnr(truth, deblur(photo, "disk:radius=3", linear=on)) for on in (True, False)]
    assert scores[0] > scores[1] + 1


@pytest.mark.parametrize("method", ["fbf", "fbf-plain"])
@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("size", [(4, 4), (3, 6), (2, 5)])
def test_no_method_or_boundary_shifts_the_picture(size, boundary, method):
    psf = np.random.default_rng(0).random(size) ** 3
    point = np.zeros((24, 25))
    point[11, 13] = 1
    b = oracles.convolve(point, psf / psf.sum(), "periodic")
    result = deblur(b, psf, weight=1e-4, boundary=boundary, method=method, max_iter=150)
    assert result.image.argmax() == point.argmax()


@given(sides, sides, st.tuples(sides, sides), st.sampled_from(["reflect", "periodic"]))
def test_blur_equals_scipy(height, width, size, boundary):
    rng = np.random.default_rng(0)
    image, psf = rng.random((height, width)), rng.random(size) + 1
    wanted = oracles.convolve(image, psf / psf.sum(), boundary)
    assert_allclose(imgrecon.blur(image, psf, boundary=boundary), wanted, atol=1e-12)


def test_blur_adds_seeded_noise_in_the_types_units():
    grey = np.full((200, 200), 30000, np.uint16)
    noisy = imgrecon.blur(grey, "box:size=3", noise_level=0.01, seed=1)
    assert noisy.dtype == np.uint16
    assert noisy.std() == pytest.approx(655, rel=0.02)
    assert_array_equal(noisy, imgrecon.blur(grey, "box:size=3", noise_level=0.01, seed=1))


def test_a_psf_of_counts_is_normalised(scene):
    _, psf, b = scene
    result = deblur(b, np.rint(220 * psf).astype("u1"), weight=1e-3)
    assert_allclose(result.psf, psf)
    assert_allclose(result.image, deblur(b, psf, weight=1e-3).image, atol=1e-6)


def test_a_psf_off_centre_gets_a_notice_and_can_be_mended(scene):
    b, centred = scene[2], imgrecon.psf.gaussian(1, 7)
    shifted = np.pad(centred, (0, 12))
    with pytest.warns(Notice, match="off centre"):
        deblur(b, shifted, weight=1e-3)
    assert (
        psnr(deblur(b, centred, weight=1e-3), deblur(b, shifted, weight=1e-3, mend_psf=True)) > 45
    )


@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_a_psf_larger_than_the_image(scene, boundary):
    b, small = scene[2][:20, :20], imgrecon.psf.gaussian(1, 7)
    wanted, large = (
        deblur(b, k, weight=1e-3, boundary=boundary) for k in (small, np.pad(small, 20))
    )
    assert psnr(wanted, large) > 40


def test_a_vast_psf_is_cropped_with_a_notice(scene):
    with pytest.warns(Notice, match="cropped"):
        deblur(scene[2][:9, :9], np.pad(imgrecon.psf.gaussian(1, 7), 300), max_iter=2)


GOOD = np.random.default_rng(0).random((8, 9))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"image": GOOD + 1j}, "complex"),
        ({"image": np.zeros((0, 5))}, "empty"),
        ({"image": "photo.png"}, "io.read"),
        ({"image": GOOD * np.nan}, "no finite"),
        ({"image": -GOOD, "noise": "poisson"}, "photon count"),
        ({"image": np.ones((8, 9, 3)), "psf": np.ones((3, 3, 3))}, "channel_axis"),
        ({"image": np.ones((8, 9, 3)), "psf": np.ones((3, 3, 2)), "channel_axis": 2}, "2 channels"),
        ({"psf": np.zeros((3, 3))}, "all zero"),
        ({"psf": np.full((3, 3), np.nan)}, "NaN"),
        ({"psf": np.ones((3, 3, 3))}, "3 axes"),
        ({"weight": -1}, "weight"),
        ({"weight": np.nan}, "weight"),
        ({"weight": "high"}, "'auto'"),
        ({"strength": 0}, "strength"),
        ({"truth": GOOD.T}, "truth has shape"),
        ({"mask": GOOD.T > 0}, "mask has shape"),
        ({"mask": GOOD}, "True or 1"),
        ({"mask": GOOD < 0}, "observed"),
        ({"bounds": (1, 0)}, "low < high"),
        ({"bounds": 1}, "bounds"),
        ({"boundary": "wrap"}, "'periodic'"),
        ({"channel_axis": 2}, "channel_axis"),
        ({"spacing": (1, 1, 1)}, "spacing has 3"),
        ({"spacing": (1, 0)}, "spacing"),
        ({"dtype": complex}, "dtype"),
        ({"max_iter": 0}, "max_iter"),
        ({"workers": 0}, "workers"),
        ({"tile": -4}, "tile"),
        ({"background": 3}, "poisson"),
        ({"method": "fbf-plain", "prior": "tv2"}, "fbf-plain"),
        ({"schedule": [1, 2]}, "schedule"),
        ({"schedule": lambda k: (0, -1)}, "β at step 1"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_is_refused_in_one_line(changes, cause):
    with pytest.raises((ValueError, TypeError), match=cause) as refusal:
        deblur(**{"image": GOOD, "psf": "box:size=3", **changes})
    assert "\n" not in str(refusal.value)


def test_bounds_in_other_units_are_pointed_out(scene):
    _, psf, b = scene
    with pytest.warns(imgrecon.Notice, match=r"mostly outside the bounds \(0, 1\)"):
        imgrecon.deblur(np.uint8(255 * b), psf, bounds=(0, 1), weight=1e-3, max_iter=1)


def test_empty_rows_and_columns_start_as_ramps():
    ramp = np.add.outer(np.arange(9.0), 2 * np.arange(11.0))[None, None]
    holed = ramp.copy()
    holed[:, :, 2:5] = holed[..., 7:9] = np.nan
    assert_allclose(without_holes(holed), ramp)
