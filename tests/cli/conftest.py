import json
from typing import NamedTuple

import numpy as np
import pytest
from scipy import ndimage

from imgrecon import io, psf
from imgrecon.cli import main


class Ran(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def records(self):
        def refuse(constant):
            raise AssertionError(f"{constant} is not JSON")

        return [json.loads(line, parse_constant=refuse) for line in self.out.splitlines()]


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Run a command line, and further words that may hold spaces, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def command(line, *words):
        status = main([*line.split(), *words])
        out, err = capsys.readouterr()
        said = [line for line in err.splitlines(True) if "compiling" not in line]
        return Ran(status, out, "".join(said))

    return command


@pytest.fixture(scope="session")
def sharp():
    blocks = np.random.default_rng(0).integers(30, 220, (6, 8))
    return np.kron(blocks, np.ones((8, 8))).astype(np.uint8)


@pytest.fixture
def blurred(run, sharp):
    """Saved as in.png, beside truth.png. The blur is disk:radius=2."""
    image = ndimage.convolve(sharp.astype(float), psf.disk(2)).round().astype(np.uint8)
    io.write("in.png", image)
    io.write("truth.png", sharp)
    return image
