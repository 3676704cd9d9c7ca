"""xarray's labels, torch's tensors, and a camera's mosaic."""

import warnings

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage
from skimage import data

import imgrecon
import imgrecon.dask
from imgrecon import deblur

PSF = "gaussian:sigma=1.5x1x2"
VALUES = ndimage.gaussian_filter(np.random.default_rng(0).random((2, 8, 20, 24)), 1, axes=(1, 2, 3))
STEPS = {"z": 0.5, "y": 0.2, "x": 0.2}
STACK = xr.DataArray(VALUES, dims=["channel", *STEPS])
STACK = STACK.assign_coords({a: step * np.arange(STACK.sizes[a]) for a, step in STEPS.items()})
PHOTO = imgrecon.blur(data.camera()[60:220, 160:320], "disk:radius=4", noise_level=0.005, seed=0)


@pytest.mark.parametrize("order", ["channel z y x", "z channel y x", "x y channel z"])
def test_names_give_the_axes_and_coordinates_the_spacing(order):
    wanted = STACK.copy(data=deblur(VALUES, PSF, channel_axis=0, spacing=(0.5, 0.2, 0.2)).image)
    turned = STACK.transpose(*order.split())
    result = deblur(turned, PSF)
    assert type(result.image) is np.ndarray
    xr.testing.assert_allclose(turned.copy(data=result.image), wanted.transpose(*turned.dims))
    assert_array_equal(deblur(turned, PSF, **result.keywords), result)
    lazy = imgrecon.dask.deblur(turned.chunk({"y": 7}), PSF)
    assert_allclose(lazy.compute(), result.image, atol=1e-6)
    assert_array_equal(deblur(turned.chunk(), PSF), result)


def test_a_mask_a_truth_a_psf_and_a_callback_follow_their_names():
    kernel = np.random.default_rng(1).random((3, 5))
    seen, shapes = np.random.default_rng(2).random((20, 24)) > 0.1, set()
    wanted = deblur(VALUES[0], kernel, mask=seen, truth=VALUES[1], weight=1e-2)
    mask, psf = (xr.DataArray(each.T, dims=["x", "y"]) for each in (seen, kernel))
    turned = STACK[0].rename(z="time").transpose("x", "time", "y")
    watch = {"truth": STACK[1].rename(z="time"), "callback": lambda s: shapes.add(s.image.shape)}
    result = deblur(turned, psf, mask=mask, weight=1e-2, **watch)
    assert_allclose(result.image.transpose(1, 2, 0), wanted.image, atol=1e-5)
    assert result.history["isnr"][-1] == pytest.approx(wanted.history["isnr"][-1], abs=1e-3)
    assert shapes == {turned.shape}


def test_a_labelled_psf_has_the_axes_that_it_names():
    kernels, once = np.random.default_rng(1).random((2, 3, 5)), {"weight": 1e-2, "max_iter": 3}
    stack = STACK.assign_coords(channel=["b", "a"])
    psf = xr.DataArray(kernels[::-1], {"channel": ["a", "b"]}, ["channel", "y", "x"])
    wanted = np.moveaxis(kernels, 0, -1)
    assert_allclose(deblur(stack, psf, **once).psf, wanted / wanted.sum(axis=(0, 1)))
    with pytest.raises(ValueError, match="no Z"):
        deblur(stack.isel(z=0), xr.DataArray(kernels, dims=["z", "y", "x"]))
    with pytest.raises(ValueError, match="2 channels and the image 1"):
        deblur(STACK[0], psf.drop_vars("channel"))


def test_a_mask_follows_its_coordinates():
    plane = STACK[0, 0]
    mask, once = plane.copy(data=np.tri(20, 24, 9, bool)), {"weight": 1e-2, "max_iter": 3}
    wanted = deblur(plane, "box:size=3", mask=mask.data, **once)
    assert_array_equal(deblur(plane, "box:size=3", mask=mask[::-1], **once), wanted)
    with pytest.raises(ValueError, match="coordinates of y differ"):
        deblur(plane, "box:size=3", mask=mask.assign_coords(y=mask.y + 1))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("dims", ["height width band", "lat lon band", "y x C"])
def test_bands_are_not_blurred_into_each_other(dims):
    values = np.moveaxis(VALUES[0], 0, -1)
    cube = xr.DataArray(values, dims=dims.split())
    for name, unit in zip(cube.dims, ("degrees_north", "degrees_east"), strict=False):
        cube[name] = name, np.arange(cube.sizes[name]), {"units": unit}
    assert_allclose(imgrecon.blur(cube, "box:size=3"), ndimage.uniform_filter(values, (3, 3, 1)))


def test_a_time_axis_is_never_taken_for_depth():
    with pytest.raises(ValueError, match="no Z"):
        deblur(STACK.rename(z="time"), PSF)


def test_units_of_length_reach_an_optical_model():
    stack = STACK[0].assign_coords({a: (a, 1e3 * STACK[a].data, {"units": "nm"}) for a in STEPS})
    text = "widefield:na=1.2,wavelength=0.5"
    with warnings.catch_warnings(action="ignore", category=imgrecon.Notice):
        found = deblur(stack, text, max_iter=1).psf
        assert_allclose(found, deblur(VALUES[0], text, spacing=(0.5, 0.2, 0.2), max_iter=1).psf)


def test_uneven_coordinates_get_a_notice():
    with pytest.warns(imgrecon.Notice, match="coordinates of z are uneven"):
        deblur(STACK.assign_coords(z=np.arange(8) ** 2), PSF, max_iter=1)


def test_without_telling_names_the_order_counts():
    assert_array_equal(deblur(xr.DataArray(PHOTO), "disk:radius=4"), deblur(PHOTO, "disk:radius=4"))


def test_a_blur_is_estimated_along_y_and_x():
    photo = imgrecon.blur(data.camera()[60:220, 160:320], "motion:length=11,angle=0")
    psf = imgrecon.estimate_psf(xr.DataArray(photo.T, dims=["x", "y"]), kind="motion")
    assert psf.shape[1] > 3 * psf.shape[0]


@pytest.mark.parametrize("kind", ["float32", "bfloat16", "float16"])
def test_tensors_go_in_as_they_come(kind):
    torch = pytest.importorskip("torch", reason="needs the extra 'training'")
    image = torch.tensor(PHOTO / 255, dtype=getattr(torch, kind), requires_grad=True)
    psf = torch.tensor(imgrecon.psf.disk(4), requires_grad=True)
    result = deblur(image, psf, mask=image > 0, truth=image)
    plain = image.detach().float().numpy().astype(result.image.dtype)
    assert type(result.image) is np.ndarray
    assert_allclose(result.image, deblur(plain, imgrecon.psf.disk(4), mask=plain > 0), atol=1e-3)
    assert imgrecon.blur(image, psf).shape == PHOTO.shape
    assert imgrecon.metrics.psnr(image, image + 0.1) == pytest.approx(20, abs=0.1)


@pytest.mark.parametrize("keywords", [{}, {"weight": 1e-3}])
@pytest.mark.parametrize("pattern", [[[0, 1], [1, 2]], [[1, 2], [0, 1]]])
def test_a_bayer_mosaic_is_named(pattern, keywords):
    soft = imgrecon.blur(data.coffee()[100:200, 200:300] * [6.0, 12, 8], "disk:radius=3")
    mosaic = np.take_along_axis(soft, np.tile(pattern, (50, 50))[..., None], -1)[..., 0]
    with pytest.warns(imgrecon.Notice, match="Bayer mosaic"):
        deblur(mosaic, "disk:radius=3", max_iter=1, **keywords)


@pytest.mark.filterwarnings("error:.*Bayer")
@pytest.mark.parametrize("seed", range(5))
def test_noise_and_interlaced_rows_are_no_mosaic(seed):
    noise = np.random.default_rng(seed).normal(size=(30, 30))
    for image in (noise, noise + 5 * (np.arange(30) % 2)):
        assert np.isfinite(deblur(image, "box:size=3", weight=1.0, max_iter=1).image).all()
