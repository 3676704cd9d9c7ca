"""Channels, the method, the output's type, and what is said and kept of a run."""

import json
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import imgrecon
from imgrecon import io
from imgrecon.psf.estimated import Verdict

PSF = "gaussian:sigma=2"
RICHARDSON_LUCY = {"method": "richardson-lucy", "max_iter": 3}
pytestmark = pytest.mark.filterwarnings("ignore::imgrecon.Notice")


@pytest.fixture
def microscope(viewer, widget, stack_file):
    """The widget, set for the layers of `stack_file`."""
    viewer.open(stack_file, plugin="imgrecon")
    widget.form.psf_text.setCurrentText("widefield")
    widget.form.method.setCurrentText("Richardson-Lucy")
    widget.form.steps.setText("3")
    return widget.form


def test_all_channels_give_what_the_command_does(viewer, microscope, run, stack_file, tmp_path):
    microscope.all_channels.setChecked(True)
    message = run()
    assert message.startswith("3 steps of Richardson-Lucy.")
    assert "wavelength=0.45" in message
    assert "wavelength=0.6" in message
    done = imgrecon.deblur_file(stack_file, tmp_path / "out.tif", "widefield", **RICHARDSON_LUCY)
    expected = np.moveaxis(done.image, io.read(stack_file).axes.index("C"), 0)
    assert_array_equal([layer.data for layer in viewer.layers[2:]], expected)
    assert [layer.visible for layer in viewer.layers] == [False, False, True, True]
    assert [layer.colormap.name for layer in viewer.layers[2:]] == ["blue", "magenta"]


def test_one_channel_takes_its_own_wavelength(viewer, microscope, run):
    microscope.image.setCurrentIndex(1)
    run()
    _, old, new = viewer.layers
    text, spacing = "widefield:na=0.8,wavelength=0.6,index=1", (0.8, 0.2, 0.2)
    expected = imgrecon.deblur(old.data, text, spacing=spacing, **RICHARDSON_LUCY)
    assert_array_equal(new.data, expected.image)
    figures = new.metadata["imgrecon"]
    psf, keywords = json.loads(json.dumps([figures["psf_text"], figures["keywords"]]))
    assert "wavelength=0.6" in psf
    assert_array_equal(imgrecon.deblur(old.data, psf, **keywords).image, new.data)

    microscope.image.setCurrentIndex(2)
    assert "already deblurred" in run()


def test_only_layers_of_one_image_count_as_its_channels(viewer, microscope, stack_file):
    first, second = viewer.layers
    viewer.open(stack_file, plugin="imgrecon")
    viewer.add_layer(type(second).create(*second.as_layer_data_tuple()))
    microscope.all_channels.setChecked(True)
    assert microscope.chosen_channels() == [first, second]
    assert microscope.all_channels.text() == "all 2"


def test_channels_that_napari_split_take_a_psf_layer_each(viewer, widget, run, grey):
    image = np.stack([grey, grey[::-1]])
    kernels = [imgrecon.psf.gaussian(sigma, size=13) for sigma in (1, 2)]
    viewer.add_image(image, channel_axis=0)
    viewer.add_image(np.stack(kernels), channel_axis=0, name=["one", "two"])
    widget.form.all_channels.setChecked(True)
    widget.form.psf_from.setCurrentText("layer")
    widget.form.psf_layer.setCurrentText("one")
    run()
    expected = imgrecon.deblur(image, kernels, channel_axis=0)
    assert_allclose([layer.data for layer in viewer.layers[4:]], expected.image, atol=1)


def test_axes_and_spacing_can_be_corrected(viewer, widget, run, grey):
    volume = np.stack([np.roll(grey[:24, :24], z, 1) for z in range(6)])
    viewer.add_image(volume, axis_labels=("t", "y", "x"))
    form, psf = widget.form, "gaussian:sigma=1,1,1"
    form.psf_text.setCurrentText(psf)
    form.weight.setText("0.01")
    assert "axes TYX have no Z" in run()
    form.axes.setText("zyx")
    form.spacing.setText("3 µm")
    assert "the spacing must be one number" in run()
    form.spacing.setText("3,1,1")
    run()
    expected = imgrecon.deblur(volume, psf, weight=0.01, spacing=(3, 1, 1))
    assert_array_equal(viewer.layers[-1].data, expected.image)


@pytest.mark.parametrize("dtype", ["float32", "uint16"])
def test_the_output_has_the_type_and_values_of_a_file(viewer, widget, run, grey, tmp_path, dtype):
    io.write(tmp_path / "in.tif", grey)
    viewer.open(tmp_path / "in.tif", plugin="imgrecon")
    widget.form.dtype.setCurrentText(dtype)
    widget.form.resolution.setText("2")
    run()
    new = viewer.layers[-1]
    done = imgrecon.deblur_file(
        tmp_path / "in.tif", tmp_path / "out.tif", PSF, dtype=dtype, resolution=2
    )
    assert_array_equal(new.data, done.image, strict=True)
    assert new.contrast_limits[1] == pytest.approx(new.data.max(), rel=0.01)


def test_a_hidden_field_has_no_say_but_a_folded_one_has(viewer, widget, run, grey):
    viewer.add_image(grey)
    form = widget.form
    assert form.boundary.isHidden()
    form.more.click()
    assert not form.boundary.isHidden()
    form.boundary.setCurrentText("periodic")
    form.weight.setText("0.1")
    form.prior.setCurrentText("tv2")
    form.strength.setValue(2)
    form.more.click()
    assert "2 changed" in form.more.text()
    form.method.setCurrentText("Richardson-Lucy")
    form.steps.setText("2.5")
    assert "the steps must be auto or a whole number" in run()
    form.steps.setText("3")
    assert form.prior.isHidden()
    run()
    expected = imgrecon.deblur(grey, PSF, boundary="periodic", **RICHARDSON_LUCY)
    assert_array_equal(viewer.layers[-1].data, expected.image)


@pytest.mark.parametrize(
    ("outcome", "weight", "cause", "names"),
    [
        ("sharp", 0, "looks sharp. No layer was added.", ["man"]),
        ("unexplained", 0.01, "no PSF explains the blur", ["man", "man smoothed"]),
    ],
)
def test_a_refusal_looks_like_one(viewer, run, grey, monkeypatch, outcome, weight, cause, names):
    from imgrecon.common.notices import notify

    done = replace(imgrecon.deblur(grey, PSF), weight=weight, verdict=Verdict(outcome, 0, 0, True))

    def refusing(*_, **__):
        notify("nothing helped")
        return done

    monkeypatch.setattr(imgrecon, "deblur", refusing)
    viewer.add_image(grey, name="man")
    message = run()
    assert message.startswith("Not deblurred")
    assert cause in message
    assert "converged" not in message
    assert message.endswith("Notice: nothing helped")
    assert [layer.name for layer in viewer.layers] == names


def test_masked_values_count_as_unobserved(viewer, run, grey):
    masked = np.ma.masked_array(grey, np.eye(64, 80, dtype=bool))
    viewer.add_image(masked)
    run()
    assert_array_equal(viewer.layers[-1].data, imgrecon.deblur(masked, PSF).image)


def test_a_stated_white_holds_until_the_layer_changes_type(viewer, run, grey, tmp_path):
    path = tmp_path / "in.tif"
    io.write(
        path, io.Picture(grey.astype(np.uint16) * 16, metadata=io.Metadata(white=4095, bits=12))
    )
    [layer] = viewer.open(path, plugin="imgrecon")
    assert layer.metadata["imgrecon_origin"].metadata.white == 4095
    run()
    done = imgrecon.deblur_file(path, tmp_path / "out.tif", PSF)
    assert_array_equal(viewer.layers[-1].data, done.image)
    layer.data = grey
    run()
    assert_array_equal(viewer.layers[-1].data, imgrecon.deblur(grey, PSF).image)


def test_the_channels_of_a_store_are_previewed_as_a_volume(viewer, widget, run, grey, tmp_path):
    pytest.importorskip("zarr")
    stack = np.stack([np.roll(grey[:20, :24], n, 1) for n in range(10)]).reshape(2, 5, 20, 24)
    io.write(tmp_path / "in.zarr", io.Picture(stack, "CZYX", None, {"Z": 2, "Y": 1, "X": 1}))
    viewer.open(tmp_path / "in.zarr", plugin="imgrecon")
    widget.form.all_channels.setChecked(True)
    widget.form.method.setCurrentText("Richardson-Lucy")
    viewer.dims.ndisplay = 3
    try:
        run(widget.preview)
    finally:
        viewer.dims.ndisplay = 2
    expected = imgrecon.deblur(stack, PSF, channel_axis=0, method="richardson-lucy")
    assert_allclose([layer.data for layer in viewer.layers[2:]], expected.image, atol=1)
    assert [layer.blending for layer in viewer.layers[2:]] == ["translucent_no_depth", "additive"]
