import threading

import dask
import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import imgrecon

PSF = "gaussian:sigma=2"
BOX = slice(10, 41), slice(20, 61)


@pytest.fixture
def preview(widget, run):
    return lambda: run(widget.preview)


@pytest.fixture
def draw(viewer, widget):
    """Draws a rectangle round `BOX` of a layer, and has the widget preview that."""

    def rectangle(layer, **placement):
        corners = np.array([[10, 20], [10, 60], [40, 60], [40, 20]])
        own = {name: getattr(layer, name)[-2:] for name in ("scale", "translate", "units")}
        widget.form.preview_of.setCurrentText("the rectangle")
        return viewer.add_shapes([corners], shape_type="rectangle", **own | placement)

    return rectangle


def test_a_rectangle_shows_what_the_whole_would_give_there(viewer, preview, draw, grey):
    old = viewer.add_image(grey, name="man", scale=(0.5, 2), translate=(7, -3), rotate=30)
    shapes = draw(old, rotate=30)
    preview()
    new, whole = viewer.layers["man preview"], imgrecon.deblur(grey, PSF, spacing=(0.5, 2))
    assert_allclose(new.data_to_world((3, 4)), old.data_to_world((13, 24)))
    assert new.metadata["imgrecon"]["weight"] == whole.weight
    assert np.abs(new.data.astype(float) - whole.image[BOX]).mean() < 1
    repeated = imgrecon.deblur(grey, PSF, **new.metadata["imgrecon"]["keywords"])
    assert_array_equal(new.data, repeated.image)
    assert new.contrast_limits == old.contrast_limits
    assert viewer.layers.selection.active is shapes


def test_the_rectangle_may_have_other_units(viewer, preview, draw, grey):
    old = viewer.add_image(grey, scale=(0.2, 0.2), units=("um", "um"))
    draw(old, scale=(200, 200), units=("nm", "nm"))
    preview()
    assert viewer.layers[-1].data.shape == (31, 41)
    assert_allclose(viewer.layers[-1].translate, (2, 4))


def test_the_visible_part_is_what_the_canvas_shows(viewer, preview, grey):
    viewer.add_image(grey)
    camera, size = viewer.scene.camera, np.array(viewer.canvas.size)
    camera.center, camera.zoom = (0, 30, 40), size.max() / 30
    preview()
    new = viewer.layers[-1]
    assert_allclose(new.data.shape, size / camera.zoom + 1, atol=1)
    assert_allclose(new.translate + (np.array(new.data.shape) - 1) / 2, (30, 40))
    camera.center = (0, 500, 500)
    assert "the view holds nothing of the layer" in preview()


def test_a_preview_gives_way_to_the_next_and_to_the_result(viewer, widget, preview, run, grey):
    viewer.add_image(grey, name="man")
    preview()
    preview()
    assert [layer.name for layer in viewer.layers] == ["man", "man preview"]
    assert widget.form.image.count() == 1
    run()
    assert [layer.name for layer in viewer.layers] == ["man", "man deblurred"]


@pytest.mark.parametrize(
    ("psf", "depth", "corner"),
    [(PSF, 1, (1, 4, 10, 20)), ("gaussian:sigma=1,1,1", 6, (1, 0, 10, 20))],
)
def test_it_has_the_frame_on_the_sliders(viewer, widget, preview, draw, grey, psf, depth, corner):
    stack = np.stack([np.roll(grey, 3 * n, 1) for n in range(12)]).reshape(2, 6, 64, 80)
    draw(viewer.add_image(stack))
    viewer.dims.point = (1, 4, 0, 0)
    widget.form.psf_text.setCurrentText(psf)
    widget.form.weight.setText("0.01")
    preview()
    new, frame = viewer.layers[-1], stack[1:, corner[1] : corner[1] + depth]
    assert tuple(new.translate) == corner
    assert_array_equal(new.data, imgrecon.deblur(frame, psf, weight=0.01, crop=BOX).image)


def test_of_a_lazy_layer_only_the_surroundings_are_loaded(viewer, widget, preview, draw, grey):
    tile, loaded = np.tile(grey, (8, 8)), set()

    def chunk(_, block_id):
        if threading.current_thread().name == "imgrecon-napari":
            loaded.add(block_id)
        return tile

    lazy = da.zeros((6 * 512, 6 * 640), chunks=tile.shape).map_blocks(chunk, meta=tile[:0, :0])
    draw(viewer.add_image(lazy, contrast_limits=(0, 255)), translate=(1600, 2000))
    widget.form.weight.setText("0.01")
    with dask.config.set(scheduler="synchronous"):
        preview()
    assert loaded == {(row, column) for row in (2, 3, 4) for column in (2, 3, 4)}
    new, inner = viewer.layers[-1], (slice(74, 105), slice(100, 141))
    assert new.metadata["imgrecon"]["keywords"]["crop"] == ((1610, 1641), (2020, 2061))
    assert_allclose(new.data, imgrecon.deblur(tile, PSF, weight=0.01, crop=inner).image, atol=1)


def test_a_missing_rectangle_is_explained(viewer, widget, preview, draw, grey):
    old = viewer.add_image(grey)
    widget.form.preview_of.setCurrentText("the rectangle")
    assert "there is no rectangle" in preview()
    draw(old, translate=(900, 0))
    assert "the rectangle holds nothing of the layer" in preview()


def test_the_rectangle_tells_an_estimate_where_to_look(viewer, widget, draw, grey):
    from imgrecon.napari._request import job_of

    draw(viewer.add_image(grey))
    widget.form.psf_from.setCurrentText("estimate")
    widget.form.look_at.setCurrentText("the rectangle")
    widget.form.force.setChecked(True)
    assert job_of(widget.form, viewer, False).psf == "blind:force,region=41x31+20+10"
