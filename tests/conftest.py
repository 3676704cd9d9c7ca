import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings
from scipy import ndimage

from benchmarks.problems import camera as averaged_camera

settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def public_data():
    """The folder of public pictures, which their licences keep out of the repository."""
    beside_checkout = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("IMGRECON_DATA", beside_checkout))
    if not folder.is_dir():
        pytest.skip("the public pictures are absent; point IMGRECON_DATA at their folder")
    return folder


@pytest.fixture(scope="session")
def camera():
    return averaged_camera()


@pytest.fixture(scope="session")
def scene(camera):
    """A small sharp picture well inside [0, 1], an asymmetric PSF, and their noisy blur."""
    truth = 0.2 + 0.6 * camera[40:100, 90:165]
    psf = np.array([[1, 2, 0, 0], [1, 5, 3, 1], [0, 2, 4, 3]]) / 22
    noise = np.random.default_rng(0).normal(0, 0.003, truth.shape)
    blurred = ndimage.convolve(truth, psf) + noise
    for array in (truth, psf, blurred):
        array.flags.writeable = False
    return truth, psf, blurred
