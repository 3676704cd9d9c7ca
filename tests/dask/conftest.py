import numpy as np
import pytest
from scipy.ndimage import gaussian_filter


@pytest.fixture(scope="session")
def picture():
    """Makes blurred, noisy patches in float32, of any shape."""

    def make(*shape, seed=0):
        rng = np.random.default_rng(seed)
        patches = (gaussian_filter(rng.standard_normal(shape), 3) > 0).astype(np.float32)
        noise = 0.01 * rng.standard_normal(shape, np.float32)
        return 0.2 + 0.6 * gaussian_filter(patches, 1.2) + noise

    return make
