"""Saving a PSF so that `psf` reads it back."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from imgrecon import io
from imgrecon.common.units import saturate
from imgrecon.io.axes import SPATIAL
from imgrecon.io.errors import FileError
from imgrecon.psf.loading import Loaded

_SUFFIXES = (".npy", ".tif", ".tiff", ".png", ".csv", ".txt")


def check_psf_suffix(path: Path) -> None:
    if path.suffix.lower() not in _SUFFIXES:
        raise FileError.about(path, "a PSF is saved as .npy, .tif, .png, .csv or .txt; use one")


def psf_picture(path: Path, psf: Loaded, spacing: Sequence[float] | None) -> io.Picture:
    """The PSF as the format of `path` keeps it best."""
    array, suffix = psf.array, path.suffix.lower()
    space = SPATIAL[psf.has_channels - array.ndim :]
    axes = space + "C" * psf.has_channels
    if suffix == ".png":
        pixels = saturate(array * (65535 / array.max()), np.uint16)
        return io.Picture(pixels, axes.replace("C", "S"))
    if suffix in (".tif", ".tiff"):
        voxel_size = dict(zip(space[::-1], (spacing or ())[::-1], strict=False))
        return io.Picture(array.astype(np.float32), axes, voxel_size=voxel_size)
    return io.Picture(array, axes, metadata=io.Metadata(axes_guessed=True))


def save_psf(path: Path, psf: Loaded, spacing: Sequence[float] | None) -> None:
    io.write(path, psf_picture(path, psf, spacing))
