"""Folders that are one image, where any other is a batch. This is no format of its own."""

import os
from pathlib import Path

from imgrecon.io.formats import BY_SUFFIX, HEAD_SIZE, READABLE_SUFFIXES, suffix_of
from imgrecon.io.stores import is_store

_DICOM = BY_SUFFIX[".dcm"]


def is_one_image(path: str | os.PathLike[str]) -> bool:
    """Whether `path` is a Zarr store, or holds the slices of a DICOM volume and no other images."""
    folder = Path(path)
    if is_store(folder):
        return True
    try:
        slices = dicom_files(folder)
        others = set(_visible_files(folder)) - set(slices) if slices else ()
        if not slices or any(suffix_of(file) in READABLE_SUFFIXES for file in others):
            return False
        return _DICOM.load(folder).has_slices(slices)
    except ImportError:
        return True  # Reading it will say what to install.
    except (OSError, ValueError):
        return False  # Taken one by one, the file at fault will be named.


def dicom_files(folder: Path) -> list[Path]:
    """Scanners give them all kinds of names, mostly without an extension."""
    return [file for file in _visible_files(folder) if _is_dicom(file)]


def _visible_files(folder: Path) -> list[Path]:
    paths = (folder / entry.name for entry in os.scandir(folder) if entry.is_file())
    return sorted(path for path in paths if not path.name.startswith("."))


def _is_dicom(path: Path) -> bool:
    if named := BY_SUFFIX.get(suffix_of(path)):
        return named is _DICOM
    with path.open("rb") as file:
        return _DICOM.marks(file.read(HEAD_SIZE))
