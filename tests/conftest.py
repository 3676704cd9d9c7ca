import os
from pathlib import Path

import pytest
from hypothesis import settings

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
