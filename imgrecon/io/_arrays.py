"""Bare arrays: NumPy's .npy and .npz, and MATLAB's .mat. Nothing is ever unpickled."""

from collections.abc import Sequence
from pathlib import Path
from typing import IO

import numpy as np
from numpy.typing import NDArray

from imgrecon.io._picture import check_pixels
from imgrecon.io.axes import MOST_COLOURS
from imgrecon.io.errors import FileError, about, check_size

_NOT_NUMBERS = {"char", "cell", "struct", "object", "function", "opaque", "sparse", "unknown"}


def read_array(
    path: Path, kind: str, max_pixels: int | None, preferred: Sequence[str] = ()
) -> NDArray:
    """The one array in a file; among several, the one with a `preferred` name."""
    if kind == "mat":
        return _read_mat(path, max_pixels, preferred)
    if kind == "npy":
        with path.open("rb") as file:
            return _read_npy(path, file, max_pixels)
    import zipfile

    with zipfile.ZipFile(path) as archive:
        names = [name[:-4] for name in archive.namelist() if name.endswith(".npy")]
        with archive.open(_choose(path, names, preferred) + ".npy") as member:
            return _read_npy(path, member, max_pixels)


def _check_array_size(path: Path, shape: Sequence[int], max_pixels: int | None) -> None:
    coloured = len(shape) > 2 and shape[-1] <= MOST_COLOURS
    check_size(path, shape[:-1] if coloured else shape, max_pixels)


def _read_npy(path: Path, file: IO[bytes], max_pixels: int | None) -> NDArray:
    npy = np.lib.format
    first_version = npy.read_magic(file) == (1, 0)
    header = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
    shape, _, dtype = header(file)
    with about(path):
        check_pixels(shape, dtype)
    _check_array_size(path, shape, max_pixels)
    file.seek(0)
    return npy.read_array(file, allow_pickle=False)


def _read_mat(path: Path, max_pixels: int | None, preferred: Sequence[str]) -> NDArray:
    from scipy.io import loadmat, whosmat

    with path.open("rb") as file:
        try:
            listing = whosmat(file)
        except NotImplementedError as error:
            problem = "MATLAB's format 7.3 is not read; save it with the option '-v7'"
            raise FileError.about(path, problem) from error
        shapes = {name: shape for name, shape, kind in listing if kind not in _NOT_NUMBERS}
        # Scalars are parameters that were saved along with the array.
        arrays = [name for name, shape in shapes.items() if max(shape) > 1] or list(shapes)
        name = _choose(path, arrays, preferred)
        _check_array_size(path, shapes[name], max_pixels)
        file.seek(0)
        return loadmat(file, variable_names=[name])[name]


def _choose(path: Path, names: list[str], preferred: Sequence[str]) -> str:
    if not names:
        raise FileError.about(path, "it holds no array of numbers; save the array by itself")
    chosen = [name for name in names if name.lower() in preferred] or names
    if len(chosen) > 1:
        listed = ", ".join(chosen[:8])
        raise FileError.about(path, f"it holds several arrays ({listed}); save one by itself")
    return chosen[0]
