import numpy as np
import pytest
from scipy import ndimage

from benchmarks.problems import camera as averaged_camera


@pytest.fixture(scope="session")
def camera():
    return averaged_camera()


@pytest.fixture(scope="session")
def scene(camera):
    """A small sharp picture well inside [0, 1], a lopsided PSF, and their noisy blur."""
    truth = 0.2 + 0.6 * camera[40:100, 90:165]
    psf = np.array([[1, 2, 0, 0], [1, 5, 3, 1], [0, 2, 4, 3]]) / 22
    noise = np.random.default_rng(0).normal(0, 0.003, truth.shape)
    blurred = ndimage.convolve(truth, psf) + noise
    for array in (truth, psf, blurred):
        array.flags.writeable = False
    return truth, psf, blurred
