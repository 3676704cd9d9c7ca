"""A grid's file: NumPy's .npz with an array named ``grid``, of (row, column, y, x).

The name tells it from a bare 4-D array, which is a 3-D PSF for each channel.
"""

import os
import zipfile
from pathlib import Path

import numpy as np

from imgrecon.psf.arguments import MAX_SAMPLES
from imgrecon.psf.grid import Grid

SUFFIX = ".npz"


def holds_grid(path: str | os.PathLike) -> bool:
    """False also for a file that cannot be opened; its reader will say why."""
    if not os.path.isfile(path):
        return False
    try:
        with zipfile.ZipFile(path) as archive:
            return "grid.npy" in archive.namelist()
    except (OSError, zipfile.BadZipFile):
        return False


def read_grid(path: str | os.PathLike) -> Grid:
    from imgrecon.io.errors import about, reading
    from imgrecon.io.formats.npz import read_array
    from imgrecon.io.request import Request

    with reading(Path(path)):
        kernels = read_array(Request(Path(path), max_pixels=MAX_SAMPLES, preferred=("grid",)))
    with about(Path(path)):
        return Grid(kernels)


def write_grid(path: Path, grid: Grid) -> None:
    from imgrecon.io.atomic import CheckedFile, replacing

    with replacing(path) as partial, CheckedFile(partial) as file:
        np.savez(file, grid=grid.kernels)
