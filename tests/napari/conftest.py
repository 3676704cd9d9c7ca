import os
import shutil
import subprocess
import sys
import time

import numpy as np
import pytest
from skimage import data

import imgrecon
from imgrecon import io


@pytest.fixture(scope="session")
def display():
    """The desktop's own, or else a virtual one."""
    pytest.importorskip("napari", reason='napari is absent; pip install ".[napari]"')
    if sys.platform != "linux" or os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"):
        return
    if not shutil.which("Xvfb"):
        pytest.skip("there is no display, and no Xvfb to start one")
    # Qt aborts if its server ends first, so the server ends itself when its last client has gone.
    command = ["Xvfb", "-displayfd", "1", "-screen", "0", "1280x800x24", "-terminate", "5"]
    server = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True)
    with server.stdout:
        os.environ["DISPLAY"] = f":{int(server.stdout.readline())}"
    try:
        from napari.qt import get_qapp

        get_qapp()
    except BaseException:
        server.terminate()
        raise
    return server


@pytest.fixture(scope="session")
def window(display):
    import napari

    viewer = napari.Viewer()
    yield viewer
    viewer.close()


@pytest.fixture
def viewer(window):
    yield window
    window.layers.clear()


@pytest.fixture
def widget(viewer):
    """Opened as the Plugins menu does it."""
    dock, opened = viewer.window.add_plugin_dock_widget("imgrecon", "Deblur")
    yield opened
    viewer.window.remove_dock_widget(dock)


@pytest.fixture
def wait_until(display):
    from qtpy.QtWidgets import QApplication

    def wait(condition):
        patience = time.monotonic() + 300
        while not condition():
            assert time.monotonic() < patience, "the widget hangs"
            QApplication.processEvents()
            time.sleep(0.005)

    return wait


@pytest.fixture
def run(widget, wait_until):
    """Presses a button, waits, and gives the widget's message."""

    def press(button=widget.start):
        button.click()
        wait_until(widget.start.isEnabled)
        return widget.message.toPlainText()

    return press


@pytest.fixture
def grey():
    """Blurred by the PSF that the widget opens with."""
    sharp = data.camera()[100:164, 200:280]
    return imgrecon.blur(sharp, "gaussian:sigma=2", noise_level=0.01, seed=0)


@pytest.fixture
def stack_file(tmp_path, grey):
    """Two time points of two channels, as a microscope would describe them."""
    planes = np.stack([np.roll(grey[:20, :24], step, 1) for step in range(24)])
    pixels = planes.reshape(2, 6, 2, 20, 24).astype(np.uint16) * 9
    optics = io.Optics(na=0.8, index=1.0, wavelengths=(0.45, 0.6))
    metadata = io.Metadata(optics=optics, channel_names=("DAPI", "<b>RFP</b>"), time_step=30)
    path = tmp_path / "cells.ome.tif"
    io.write(path, io.Picture(pixels, "TZCYX", None, {"Z": 0.8, "Y": 0.2, "X": 0.2}, metadata))
    return path
