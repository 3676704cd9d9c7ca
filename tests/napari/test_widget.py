import threading

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from skimage import data

import imgrecon

PSF = "gaussian:sigma=2"  # what the widget opens with


@pytest.fixture
def endless(monkeypatch):
    """Makes the real solver go on until it is cancelled."""
    deblur = imgrecon.deblur
    monkeypatch.setattr(imgrecon, "deblur", lambda *a, **k: deblur(*a, **k, tol=0, max_iter=10**9))


def working():
    return any(thread.name == "imgrecon-napari" for thread in threading.enumerate())


def test_the_new_layer_lies_and_looks_like_the_old(viewer, widget, run, grey):
    look = {"colormap": "magma", "contrast_limits": (10, 200), "gamma": 0.8}
    old = viewer.add_image(grey, name="man", scale=(0.5, 0.5), translate=(7, -3), rotate=30, **look)
    message, expected = run(), imgrecon.deblur(grey, PSF)
    new = viewer.layers["man deblurred"]
    assert_array_equal(new.data, expected.image)
    assert_allclose(new.data_to_world((11, 23)), old.data_to_world((11, 23)))
    assert_array_equal(new.scale, old.scale)
    assert (new.colormap.name, new.gamma) == ("magma", 0.8)
    assert_allclose(new.contrast_limits, (new.data.min(), new.data.max()), atol=2)
    assert f"Weight {expected.weight:.3g}; converged" in message
    assert widget.form.image.currentText() == "man"


def test_every_field_reaches_the_solver(viewer, widget, run, grey, tmp_path):
    kernel = imgrecon.psf.gaussian(2, size=21) + 1e-3
    np.save(tmp_path / "psf.npy", kernel)
    viewer.add_image(grey)
    form = widget.form
    form.psf_from.setCurrentText("file")
    form.psf_file.setText(str(tmp_path / "psf.npy"))
    form.mend.setChecked(True)
    form.weight.setText("1e-2")
    form.strength.setValue(2)
    form.background.setText("3")
    choices = {"prior": "tv2", "noise": "poisson", "boundary": "reflect"}
    for name, value in choices.items():
        getattr(form, name).setCurrentText(value)
    form.white.setText("190")
    form.switches["outliers"].setCurrentText("on")
    assert "noise='poisson', white=190.0, outliers=True" in run()
    choices |= {"white": 190, "outliers": True}
    numbers = {"weight": 0.02, "background": 3, "mend_psf": True}
    expected = imgrecon.deblur(grey, tmp_path / "psf.npy", **numbers, **choices)
    assert_array_equal(viewer.layers[-1].data, expected.image)


def test_the_learned_prior_is_offered(viewer, widget, run, grey):
    viewer.add_image(grey)
    widget.form.prior.setCurrentText("learned")
    assert "prior='learned'" in run()
    assert_array_equal(viewer.layers[-1].data, imgrecon.deblur(grey, PSF, prior="learned").image)


def test_the_blur_can_be_estimated(viewer, widget, run):
    shaken = imgrecon.blur(
        data.camera()[60:252, 160:352], "motion:length=9", noise_level=0.005, seed=0
    )
    viewer.add_image(shaken)
    widget.form.psf_from.setCurrentText("estimate")
    run()
    assert_array_equal(viewer.layers[-1].data, imgrecon.deblur(shaken, "blind").image)


def test_seconds_are_no_voxel_size(viewer):
    from imgrecon.napari._layers import Snapshot

    layer = viewer.add_image(np.zeros((3, 8, 8)), scale=(5, 200, 200), units=("s", "nm", "nm"))
    assert Snapshot.of(layer).spacing == pytest.approx((0.2, 0.2))


def test_a_volume_takes_its_spacing_from_the_scale(viewer, widget, run, grey):
    volume = np.stack([np.roll(grey[:24, :24], z, 1) for z in range(10)])
    kernel = imgrecon.psf.gaussian((1, 1.5, 1.5))
    viewer.add_image(volume, scale=(300, 100, 100), units=("nm",) * 3)
    viewer.add_image(kernel, scale=(0.3, 0.1, 0.1), units=("um",) * 3, name="bead")
    widget.form.psf_from.setCurrentText("layer")
    widget.form.psf_layer.setCurrentText("bead")
    widget.form.weight.setText("0.01")
    assert "resampled" not in run()
    result = viewer.layers[-1].data.astype(float)
    assert_allclose(result, imgrecon.deblur(volume, kernel, weight=0.01, spacing=(3, 1, 1)), atol=1)
    assert np.abs(result - imgrecon.deblur(volume, kernel, weight=0.01).image).max() > 5


def test_a_psf_layer_of_another_scale_is_resampled(viewer, widget, run, grey):
    viewer.add_image(grey, scale=(0.2, 0.2))
    viewer.add_image(imgrecon.psf.gaussian(4), scale=(0.1, 0.1), name="bead")
    widget.form.psf_from.setCurrentText("layer")
    widget.form.psf_layer.setCurrentText("bead")
    assert "Notice: bead: the PSF was resampled" in run()
    used = viewer.layers[-1].metadata["imgrecon"]["psf"]
    assert used.max() == pytest.approx(imgrecon.psf.gaussian(2).max(), rel=0.05)


def test_colour_stays_colour_and_alpha_is_kept(viewer, run):
    colour = imgrecon.blur(data.astronaut()[80:128, 200:248], PSF, noise_level=0.01, seed=0)
    alpha = np.broadcast_to(np.arange(48, dtype=np.uint8) // 4 * 20, (48, 48))
    viewer.add_image(np.dstack([colour, alpha]), rgb=True)
    run()
    new = viewer.layers[-1]
    assert new.rgb
    assert_array_equal(new.data[..., 3], alpha)
    assert_array_equal(new.data[..., :3], imgrecon.deblur(colour, PSF, mask=alpha > 0).image)


def test_a_lazy_pyramid_is_deblurred_at_full_resolution(viewer, run, grey):
    viewer.add_image([da.from_array(grey, 32), da.from_array(grey[::2, ::2])], multiscale=True)
    run()
    assert_array_equal(viewer.layers[-1].data, imgrecon.deblur(grey, PSF).image)


def test_a_layer_beyond_memory_is_refused(viewer, run):
    viewer.add_image(da.zeros((10**6, 512, 512), chunks=(100, 512, 512)), contrast_limits=(0, 1))
    assert "too much to deblur in memory" in run()


def test_progress_shows_and_cancel_adds_nothing(viewer, widget, wait_until, grey, endless):
    viewer.add_image(grey)
    widget.start.click()
    wait_until(lambda: widget.bar.value() > 0)
    assert not widget.start.isEnabled()
    widget.cancel.click()
    wait_until(widget.start.isEnabled)
    assert (widget.message.toPlainText(), len(viewer.layers), working()) == ("Cancelled.", 1, False)


def test_a_first_run_says_that_it_compiles_and_cancels_at_once(
    viewer, widget, wait_until, grey, monkeypatch
):
    from numba.core import event

    from imgrecon_kernels.primal import moves

    compiled, deblur = threading.Event(), imgrecon.deblur

    def first_run(*given, **keywords):
        with event.trigger_event("numba:compile", {"dispatcher": moves}):
            compiled.wait(60)
        return deblur(*given, **keywords)

    monkeypatch.setattr(imgrecon, "deblur", first_run)
    viewer.add_image(grey)
    widget.start.click()
    wait_until(lambda: "Compiling" in widget.message.toPlainText())
    widget.cancel.click()
    wait_until(widget.start.isEnabled)
    assert (widget.message.toPlainText(), working()) == ("Cancelled.", True)

    widget.start.click()
    compiled.set()
    wait_until(widget.start.isEnabled)
    assert (len(viewer.layers), working()) == (2, False)


def test_closing_the_widget_ends_its_work(viewer, wait_until, grey, endless):
    from qtpy.QtCore import QCoreApplication, QEvent

    viewer.add_image(grey)
    dock, widget = viewer.window.add_plugin_dock_widget("imgrecon", "Deblur")
    widget.start.click()
    assert working()
    dock.destroyOnClose()
    del dock, widget
    QCoreApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    wait_until(lambda: not working())
    viewer.add_image(grey)
    assert len(viewer.layers) == 2


def test_errors_and_notices_are_plain_text(viewer, widget, run, grey):
    assert run() == "Error: there is no image layer; open an image first"
    viewer.add_image(np.where(np.eye(64, 80), np.nan, grey))
    assert "Notice: 64 values are NaN" in run()
    widget.form.psf_text.setCurrentText("disk:<b>4</b>")
    assert "'<b>4</b>' is not of the form name=value" in run()
    widget.form.weight.setText("much")
    assert "weight must be a finite number" in run()
    widget.form.psf_from.setCurrentText("layer")
    assert "the PSF layer is the image itself" in run()
    assert len(viewer.layers) == 2


def test_the_choices_follow_the_layers(viewer, widget, grey):
    box = widget.form.image
    first, second = viewer.add_image(grey, name="a"), viewer.add_image(grey, name="b")
    viewer.add_points([[1, 1]])
    box.setCurrentText("b")
    second.name = "c"
    assert [box.itemText(index) for index in range(box.count())] == ["a", "c"]
    viewer.layers.remove(first)
    assert (box.count(), widget.form.chosen_image().name) == (1, "c")
