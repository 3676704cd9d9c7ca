import numpy as np
import pytest
from numpy.testing import assert_allclose

from imgrecon import Notice, psf
from imgrecon.psf.preparation import crop, prepare

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("unit", [np.uint8(60), 1e-310, 5e307, np.float16(2e4)])
def test_any_units_are_normalised(unit):
    array = np.array([[1, 3], [2, 2]], np.uint8) * unit
    array.flags.writeable = False
    assert_allclose(prepare(array), [[1 / 8, 3 / 8], [1 / 4, 1 / 4]])


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.ones((3, 3), complex), "complex"),
        ([["a"]], "text"),
        (None, "objects"),
        (np.ones((0, 3)), "empty"),
        (3.0, "single number"),
        ([[1, 2], [3]], "unequal"),
        ([[1, np.nan]], "NaN"),
        (np.zeros((3, 3)), "all zero"),
        ([[0.1, -0.3, 0.2]], "zero or negative"),
    ],
)
def test_unusable_arrays_are_refused(array, message):
    with pytest.raises((ValueError, TypeError), match=message):
        prepare(array)


def test_ordinary_kernels_pass_in_silence():
    rng = np.random.default_rng(0)
    kernels = [psf.gaussian(s, n) for s in (0.5, 1, 1.5, 2, 3, 4, 9) for n in range(2, 22)]
    kernels += [psf.gaussian((s, 1, 1), n) for s in (1, 3, 30) for n in (3, 5, 9)]
    kernels += [psf.disk(r) for r in np.arange(0.5, 9, 0.25)]
    kernels += [psf.box(n) for n in range(1, 12)]
    kernels += [psf.motion(15, angle) for angle in range(0, 180, 15)]
    kernels += [rng.random(rng.integers(1, 8, 2)) ** p for p in (1, 2) for _ in range(200)]
    kernels += [psf.gaussian(2) - 1e-5, psf.airy(1.4, 0.5, 0.1), psf.widefield(0.8, 0.5, 0.3)]
    for kernel in kernels:
        assert prepare(kernel).sum() == pytest.approx(1)


def test_measured_kernels_pass_in_silence(public_data):
    import tifffile

    kernels = [np.load(path) for path in public_data.glob("kernels/*.npy")]
    kernels += [np.load(path)["psf"] for path in public_data.glob("levin/*.npz")]
    kernels += [tifffile.imread(path) for path in public_data.glob("microscopy/*/kernel.tif")]
    assert [prepare(kernel).sum() for kernel in kernels] == pytest.approx([1] * 26)


@pytest.mark.parametrize("noise", [0, 3])
@pytest.mark.parametrize(
    "kernel",
    [psf.gaussian(2, 15), psf.gaussian(1.5, 64), np.pad(psf.disk(4), 3), psf.gaussian((2, 1, 1))],
)
def test_camera_offset_is_noticed_and_mended(kernel, noise):
    raw = 2000 * kernel / kernel.max() + np.random.default_rng(0).normal(100, noise, kernel.shape)
    with pytest.warns(Notice, match="camera offset.*--mend-psf"):
        prepare(raw)
    assert np.abs(prepare(psf.mend(raw)) - kernel).sum() < 0.04


@pytest.mark.parametrize("move", [lambda k: np.roll(k, (6, -5), (0, 1)), np.fft.ifftshift])
def test_off_centre_kernel_is_noticed_and_mended(move):
    kernel = np.pad(psf.gaussian(1.5), 9)
    with pytest.warns(Notice, match="off centre.*mend_psf=True"):
        prepare(move(kernel))
    assert_allclose(psf.mend(move(kernel)), kernel, atol=1e-15)


def test_mending_loses_no_light_and_leaves_good_kernels():
    assert_allclose(psf.mend([[8, 0, 0, 0, 2]]), [[0, 0, 0.8, 0, 0, 0, 0.2]])
    for kernel in (psf.box(4), psf.gaussian(4, 9), psf.motion(9, 45)):
        assert_allclose(psf.mend(kernel), kernel)


def test_crop_keeps_the_centre():
    kernel = psf.gaussian(2, (9, 8))
    assert crop(kernel, (9, 20)) is kernel
    with pytest.warns(Notice, match="cropped to 4x5"):
        assert_allclose(crop(kernel, (4, 5)), psf.gaussian(2, (4, 5)))
    with pytest.raises(ValueError, match="empty there"):
        crop(np.array([[0.5, 0, 0.5]]), (1, 1))
