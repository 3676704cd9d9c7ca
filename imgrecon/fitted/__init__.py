"""Fitted numbers, as data. A command in `training/` writes each file; see docs/fitting.md."""

from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

FOLDER = Path(__file__).parent


@cache
def load(name: str) -> dict[str, NDArray]:
    """The arrays of one file, in single precision. Do not write to them."""
    with np.load(FOLDER / f"{name}.npz") as file:
        return {key: file[key].astype(np.float32) for key in file}
