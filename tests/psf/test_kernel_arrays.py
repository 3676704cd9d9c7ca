"""Kernels in torch's shapes, in lists, for signals, and transfer functions in their place."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage

import imgrecon
from imgrecon import Notice, io, psf
from imgrecon.api.psf_source import PsfSource
from imgrecon.pipeline.psfs import match_psf

pytestmark = pytest.mark.filterwarnings("error::imgrecon.Notice")

KERNELS = np.stack([psf.gaussian(sigma, (5, 7)) for sigma in (0.6, 1.0, (1.5, 0.8))])
BATCH = np.random.default_rng(0).random((2, 3, 12, 14))


def convolved(batch, kernels):
    pairs = list(zip(batch.swapaxes(0, 1), kernels, strict=True))
    return np.stack([ndimage.convolve(planes, kernel[None]) for planes, kernel in pairs], axis=1)


@pytest.mark.parametrize("channel_axis", [None, 1, -3])
@pytest.mark.parametrize(
    ("given", "meant"),
    [
        (KERNELS[None, :1], KERNELS[[0, 0, 0]]),
        (KERNELS[None], KERNELS),
        (KERNELS[:, None], KERNELS),
    ],
    ids=["one", "a row of channels", "depthwise"],
)
def test_the_weights_of_conv2d_are_a_kernel_for_each_channel(given, meant, channel_axis):
    blurred = imgrecon.blur(BATCH, given, channel_axis=channel_axis)
    assert_allclose(blurred, convolved(BATCH, meant), atol=1e-12)
    layout = match_psf(BATCH.shape, given, channel_axis)[0]
    assert (layout.frames, layout.channels, layout.dimensions) == ((2,), 3, 2)


@pytest.mark.parametrize(
    ("shape", "kernel", "expected"),
    [
        ((12, 14), (1, 1, 5, 5), ((), 1, 2)),
        ((3, 12, 14), (3, 1, 5, 5), ((), 3, 2)),
        ((12, 14, 3), (1, 1, 5, 5), ((), 3, 2)),
        ((2, 9, 12, 14), (1, 1, 5, 5), ((2, 9), 1, 2)),
        ((2, 2, 9, 12, 14), (1, 1, 5, 5, 5), ((2,), 2, 3)),
        ((9, 12, 14), (1, 5, 5, 5), ((), 1, 3)),
    ],
)
def test_the_axes_that_torchs_shapes_mean(shape, kernel, expected):
    layout = match_psf(shape, np.ones(kernel), None)[0]
    assert (layout.frames, layout.channels, layout.dimensions) == expected


def test_a_kernel_for_each_picture_of_a_batch_is_refused():
    with pytest.raises(ValueError, match=r"each picture of the batch.*channel_axis"):
        imgrecon.blur(BATCH, KERNELS[:2, None])


@pytest.mark.parametrize(
    ("shape", "given", "channel_axis"),
    [
        ((3, 12, 14), KERNELS, None),
        ((3, 12, 14), list(KERNELS), None),
        ((8, 12, 14), KERNELS[:1], None),
        ((6, 12, 14), np.tile(KERNELS, (2, 1, 1)), None),
        ((8, 3, 12, 14), KERNELS, 1),
        ((2, 3, 12, 14), KERNELS[:2, None], 1),
    ],
)
def test_what_may_be_several_kernels_is_no_volume_in_silence(shape, given, channel_axis):
    with pytest.warns(Notice, match="taken for a volume.*channel_axis"):
        assert match_psf(shape, given, channel_axis)[0].dimensions == 3
    assert match_psf(shape, given, channel_axis, spacing=(2, 1, 1))[0].dimensions == 3


def test_a_list_has_a_kernel_for_each_channel():
    given = [psf.box(3), "box:size=1x5", 7 * KERNELS[None, 2:]]
    expected = convolved(BATCH, [np.ones((3, 3)) / 9, np.ones((1, 5)) / 5, KERNELS[2]])
    assert_allclose(imgrecon.blur(BATCH, given, channel_axis=1), expected, atol=1e-12)
    colours = imgrecon.blur(np.moveaxis(BATCH[0], 0, -1), given)
    assert_allclose(np.moveaxis(colours, -1, 0), expected[0], atol=1e-12)
    with pytest.raises(ValueError, match=r"3 channels and the image 1.*channel_axis"):
        imgrecon.blur(BATCH[0], given)


@pytest.mark.parametrize("given", [list(KERNELS), KERNELS, KERNELS[None], KERNELS[:, None]])
def test_a_files_channels_take_kernels_in_torchs_order(given):
    loaded = PsfSource(given).kernels(None, io.Picture(BATCH[0], "CYX"))
    assert loaded.has_channels
    assert_allclose(np.moveaxis(loaded.array, -1, 0), KERNELS)


@pytest.mark.parametrize("dtype", ["float32", "bfloat16"])
def test_a_tensor_with_gradients_is_a_psf(dtype):
    torch = pytest.importorskip("torch")
    tensor = torch.tensor([[[[1, 2, 5]]]], dtype=getattr(torch, dtype), requires_grad=True)
    expected = ndimage.convolve1d(BATCH, np.array([1, 2, 5]) / 8)
    assert_allclose(imgrecon.blur(BATCH, tensor), expected, atol=1e-12)
    assert_allclose(imgrecon.blur(BATCH, [tensor] * 3, channel_axis=1), expected, atol=1e-12)


X = np.arange(-4, 5)


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ("gaussian:sigma=1", np.exp(-(X**2) / 2)),
        ("gaussian:sigma=0x1", np.exp(-(X**2) / 2)),
        ("box:size=9", np.ones(9)),
        ("moffat:fwhm=4,beta=2,size=9", (1 + (np.sqrt(2) - 1) * X**2 / 4) ** -2),
        ("motion:length=4", np.array([1, 2, 2, 2, 1])),
        (
            "disk:radius=4.5",
            np.sqrt(4.5**2 - (X[:, None] + np.arange(-0.49, 0.5, 0.02)) ** 2).sum(1),
        ),
    ],
)
def test_a_signal_gets_a_kernel_of_one_axis(given, expected):
    from_file = PsfSource(given).kernels(None, io.Picture(np.ones(40), "X")).array
    kernels = [match_psf((40,), given, None)[2], match_psf((40, 3), given, -1)[2], from_file]
    assert_allclose(kernels, [expected / expected.sum()] * 3, rtol=1e-3)


@pytest.mark.parametrize("shape", [(3,), (1, 3), (3, 1)])
def test_a_row_or_a_column_serves_a_signal(shape, tmp_path):
    kernel, signal = np.reshape([1, 2, 5], shape), BATCH[0, 0, 0]
    np.savetxt(tmp_path / "kernel.txt", kernel)
    for given in (kernel, tmp_path / "kernel.txt"):
        assert_allclose(
            imgrecon.blur(signal, given), ndimage.convolve1d(signal, kernel.ravel() / 8)
        )
        assert PsfSource(given).kernels(None, io.Picture(signal, "X")).array.shape == (3,)


@pytest.mark.parametrize("text", ["gaussian:sigma=2x1", "widefield:na=1,wavelength=.5,spacing=.1"])
def test_a_signal_refuses_a_text_of_more_axes(text):
    with pytest.raises(ValueError, match="1-D signal"):
        imgrecon.blur(np.ones(40), text)


def test_a_spectrum_is_deconvolved():
    truth = 50 + 900 * ndimage.gaussian_filter1d(np.isin(np.arange(300), (90, 101, 220)) * 1.0, 2)
    seen = np.random.default_rng(0).normal(ndimage.gaussian_filter1d(truth, 4), 0.3)
    restored = imgrecon.deblur(seen, "gaussian:sigma=4", workers=1).image
    assert imgrecon.metrics.isnr(truth, seen, restored) > 3


def transfer_function(kernel, side=48):
    padded = np.pad(kernel, [(side // 2 - n // 2, side // 2 - n // 2 - 1) for n in kernel.shape])
    return np.fft.fft2(np.fft.ifftshift(padded))


@pytest.mark.parametrize("kernel", [psf.gaussian(1.5), psf.disk(3), psf.motion(7, 30)])
def test_a_transfer_function_is_named(kernel, tmp_path):
    otf, image = transfer_function(kernel), np.ones((48, 48))
    with pytest.raises(TypeError, match=r"complex.*OTF"):
        imgrecon.blur(image, otf)
    with pytest.raises(ValueError, match="OTF"):
        match_psf(image.shape, otf.real.astype("f4"), None, mend_psf=True)
    np.save(tmp_path / "otf.npy", otf.real)
    with pytest.raises(ValueError, match=r"otf\.npy.*OTF"):
        psf.load(tmp_path / "otf.npy")
    for unusual in (np.fft.fftshift(otf.real), 255 * np.abs(otf)):
        with pytest.warns(Notice) as notices:
            imgrecon.blur(image, unusual)
        assert any("OTF" in str(notice.message) for notice in notices)


def test_a_psf_with_a_peak_of_one_is_no_transfer_function():
    star = psf.gaussian(1.5, 48) / psf.gaussian(1.5, 48).max()
    assert_allclose(match_psf((48, 48), star, None)[2], star / star.sum())
    assert_allclose(match_psf((48, 48), np.ones((48, 48)), None)[2], 1 / 48**2)
    with pytest.warns(Notice, match="off centre"):
        match_psf((48, 48), np.fft.ifftshift(star), None)


@pytest.mark.parametrize(
    "kernel",
    [
        [[0, -1, 0], [-1, 4.01, -1], [0, -1, 0]],
        psf.gaussian(1, 15) - 0.999 * psf.gaussian(2, 15),
        psf.disk(3) - psf.disk(3).mean(),
    ],
)
def test_a_sum_near_zero_is_named(kernel):
    with pytest.raises(ValueError, match=r"sum is zero.*nearly so.*edge filter"):
        imgrecon.blur(BATCH, kernel)
