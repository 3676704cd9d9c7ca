"""NumPy's .npy: a bare array. Nothing is ever unpickled."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import IO

import numpy as np
from numpy.typing import NDArray

from imgrecon.common.notices import notify
from imgrecon.io.atomic import CheckedFile
from imgrecon.io.errors import about, damaged
from imgrecon.io.metadata import as_text
from imgrecon.io.picture import Picture, check_pixels, join_alpha
from imgrecon.io.record import as_line, from_line
from imgrecon.io.request import Request


def read(request: Request) -> Picture:
    picture = as_picture(request, read_array(request))
    return replace(picture, metadata=replace(picture.metadata, record=read_record(request.path)))


def read_record(path: Path) -> str:
    """It is a second array, of bytes, which `np.load` of the file's name never reaches."""
    with path.open("rb") as file:
        shape, dtype = _header(file)
        file.seek(math.prod(shape) * dtype.itemsize, 1)
        try:
            shape, dtype = _header(file)
        except ValueError:
            return ""
        return from_line(as_text(file.read())) if dtype.kind == "S" and not shape else ""


def read_array(request: Request) -> NDArray:
    with request.path.open("rb") as file:
        return decode(request, file, request.path.stat().st_size)


def as_picture(request: Request, array: NDArray) -> Picture:
    with about(request.path):
        return Picture(array, request.axes or "")


def check_array_size(request: Request, shape: Sequence[int]) -> None:
    request.check_size(shape, "S".rjust(len(shape)) if len(shape) > 2 else "")


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    npy = np.lib.format
    first_version = npy.read_magic(file) == (1, 0)
    header = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
    shape, _, dtype = header(file)
    return shape, dtype


def decode(request: Request, file: IO[bytes], file_size: int) -> NDArray:
    shape, dtype = _header(file)
    with about(request.path):
        check_pixels(shape, dtype)
    check_array_size(request, shape)
    held, needed = file_size - file.tell(), math.prod(shape) * dtype.itemsize
    if held < needed:
        raise damaged(request.path, f"it holds {held} of the {needed} bytes that its header states")
    file.seek(0)
    return np.lib.format.read_array(file, allow_pickle=False)


def write(partial: Path, picture: Picture, path: Path) -> None:
    if picture.alpha is not None:
        notify(f"{path}: alpha is stored as the last channel")
    with CheckedFile(partial) as file:
        np.save(file, join_alpha(picture)[0], allow_pickle=False)
        if record := picture.metadata.record:
            np.save(file, np.array(as_line(record).encode()), allow_pickle=False)
