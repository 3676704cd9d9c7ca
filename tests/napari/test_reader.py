from importlib.resources import files

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from imgrecon import io
from imgrecon.io.formats import BY_SUFFIX


def test_the_manifest_lists_the_suffixes_of_the_table():
    npe2 = pytest.importorskip("npe2")
    manifest = npe2.PluginManifest.from_file(files("imgrecon.napari") / "napari.yaml")
    [reader] = manifest.contributions.readers
    expected = {f"*{suffix}" for suffix in BY_SUFFIX.keys() - {".csv", ".txt"}}
    assert set(reader.filename_patterns) == expected


def test_each_channel_is_a_layer_with_its_scale_and_optics(viewer, stack_file):
    layers, stored = viewer.open(stack_file, plugin="imgrecon"), io.read(stack_file)
    assert [layer.name for layer in layers] == ["cells.ome DAPI", "cells.ome <b>RFP</b>"]
    assert [layer.colormap.name for layer in layers] == ["blue", "magenta"]
    for number, (layer, light) in enumerate(zip(layers, (0.45, 0.6), strict=True)):
        assert_array_equal(layer.data, stored.image.take(number, stored.axes.index("C")))
        assert_allclose(layer.scale, (30, 0.8, 0.2, 0.2))
        assert [str(unit) for unit in layer.units] == ["second", *["micrometer"] * 3]
        assert layer.axis_labels == tuple("TZYX")
        assert layer.metadata["imgrecon_origin"].metadata.optics.wavelengths == (light,)


def test_axes_are_put_in_the_order_that_napari_shows(viewer, tmp_path):
    pytest.importorskip("nibabel")
    pixels, sizes = np.arange(210, dtype=np.int16).reshape(5, 6, 7), {"X": 1e3, "Y": 2e3, "Z": 3e3}
    io.write(tmp_path / "HEAD.NII.GZ", io.Picture(pixels, "XYZ", None, sizes))
    [layer] = viewer.open(tmp_path / "HEAD.NII.GZ", plugin="imgrecon")
    assert layer.name == "HEAD"
    assert_array_equal(layer.data, pixels.T)
    steps = [(s * unit).to("mm").m for s, unit in zip(layer.scale, layer.units, strict=True)]
    assert_allclose(steps, (3, 2, 1))


@pytest.mark.parametrize("colours", [1, 3])
def test_a_photo_is_one_layer_with_its_alpha(viewer, tmp_path, grey, colours):
    pixels = np.dstack([grey, grey // 2, grey // 3][:colours]).squeeze()
    io.write(tmp_path / "photo.png", io.Picture(pixels, alpha=255 - grey))
    [layer] = viewer.open(tmp_path / "photo.png", plugin="imgrecon")
    assert (layer.rgb, layer.contrast_limits) == (True, [0, 255])
    assert_array_equal(layer.data[..., :colours].squeeze(), pixels)
    assert_array_equal(layer.data[..., 3], 255 - grey)


def test_the_contrast_passes_over_missing_pixels(viewer, tmp_path, grey):
    pixels = np.where(np.eye(64, 80), -9999, grey.astype(np.int16))
    io.write(tmp_path / "map.tif", io.Picture(pixels, metadata=io.Metadata(nodata=-9999)))
    [layer] = viewer.open(tmp_path / "map.tif", plugin="imgrecon")
    assert_allclose(layer.contrast_limits, (grey.min(), grey.max()), atol=2)


def test_a_pyramid_stays_lazy(viewer, tmp_path):
    zarr = pytest.importorskip("zarr")
    group = zarr.open_group(tmp_path / "slide.zarr", mode="w", zarr_format=2)
    datasets = []
    for level, side in enumerate((256, 128)):
        group.create_array(str(level), shape=(2, side, side), chunks=(1, 64, 64), dtype="u2")
        step = {"type": "scale", "scale": [1, 128 / side, 128 / side]}
        datasets.append({"path": str(level), "coordinateTransformations": [step]})
    space = [{"name": name, "type": "space", "unit": "micrometer"} for name in "yx"]
    axes = [{"name": "c", "type": "channel"}, *space]
    group.attrs["multiscales"] = [{"version": "0.4", "axes": axes, "datasets": datasets}]
    _, layer = viewer.open(tmp_path / "slide.zarr", plugin="imgrecon")
    assert layer.multiscale
    assert isinstance(layer.data[0], da.Array)
    assert (layer.data[0].shape, tuple(layer.scale)) == ((256, 256), (0.5, 0.5))


def test_what_is_not_ours_is_left_to_other_readers(display, tmp_path, stack_file):
    from imgrecon.napari._reader import reader_for

    (tmp_path / "points.csv").write_text("1,2\n")
    others = [str(tmp_path), str(tmp_path / "points.csv"), str(tmp_path / "absent.tif")]
    assert [reader_for(path) for path in [*others, [str(stack_file)] * 2]] == [None] * 4


def test_a_file_that_cannot_be_shown_is_named(viewer, tmp_path):
    (tmp_path / "empty.tif").touch()
    np.save(tmp_path / "signal.npy", np.arange(9.0))
    for name, cause in (("empty.tif", "the file is empty"), ("signal.npy", "1-D signal")):
        with pytest.raises(ValueError, match=f"{name}.*{cause}"):
            viewer.open(tmp_path / name, plugin="imgrecon")


def test_the_widget_opens_another_image_of_the_file(viewer, widget, tmp_path, grey):
    import tifffile

    with tifffile.TiffWriter(tmp_path / "two.tif") as file:
        file.write(grey)
        file.write(grey[:30])
    with pytest.warns(UserWarning, match="of its 2 images"):
        viewer.open(tmp_path / "two.tif", plugin="imgrecon")
    widget.form.series.setText("7")
    widget.form.series.returnPressed.emit()
    assert "does not single out an image" in widget.message.toPlainText()
    widget.form.series.setText("1")
    widget.form.series.returnPressed.emit()
    assert widget.form.chosen_image().name == "two 1"
    assert_array_equal(viewer.layers[-1].data, grey[:30])
