import warnings

import numpy as np
import pytest

from imgrecon import Notice, io


@pytest.fixture(autouse=True)
def _unexpected_notices_fail(request):
    with warnings.catch_warnings():
        if not request.node.get_closest_marker("filterwarnings"):
            warnings.simplefilter("error", Notice)
        yield


@pytest.fixture
def noise():
    """Makes random pixels over the whole range of a type."""
    rng = np.random.default_rng(0)

    def make(shape, dtype="uint8"):
        if np.dtype(dtype).kind == "f":
            return rng.random(shape).astype(dtype)
        limits = np.iinfo(dtype)
        return rng.integers(limits.min, limits.max, shape, dtype, endpoint=True)

    return make


@pytest.fixture
def rewrite(tmp_path):
    """Reads a file, writes it under another name, and gives the new path."""

    def run(source, name=None):
        target = tmp_path / (name or f"copy of {source.name}")
        io.write(target, io.read(source))
        return target

    return run


@pytest.fixture(scope="session")
def icc():
    from PIL import ImageCms

    return ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
