"""Saving a PSF so that `psf` reads it back."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from imgrecon import io
from imgrecon.common.notices import notify
from imgrecon.common.units import saturate
from imgrecon.io.axes import SPATIAL
from imgrecon.io.calibration import ARCSECOND
from imgrecon.io.errors import FileError
from imgrecon.io.psf import bare_axes
from imgrecon.io.writing import check_output
from imgrecon.psf import grid_file
from imgrecon.psf.estimated import as_record, verdict_of
from imgrecon.psf.grid import Grid
from imgrecon.psf.loading import Loaded

_SUFFIXES = (".npy", ".tif", ".tiff", ".png", ".csv", ".txt", ".fits", ".mrc", grid_file.SUFFIX)


def check_psf_suffix(path: Path) -> None:
    if path.suffix.lower() not in _SUFFIXES:
        raise FileError.about(
            path,
            "a PSF is saved as .npy, .tif, .fits, .mrc, .png, .csv or .txt, and a grid as .npz",
        )


def check_psf_fits(path: Path, psf: Loaded | Grid) -> None:
    """Refuse now what `save_psf` would refuse."""
    if isinstance(psf, Grid) != (path.suffix.lower() == grid_file.SUFFIX):
        wanted = (
            "a grid of PSFs is saved as .npz"
            if isinstance(psf, Grid)
            else ".npz is for a grid; use .npy"
        )
        raise FileError.about(path, wanted)
    if isinstance(psf, Loaded):
        check_output(path, _as_picture(path, psf, None, False))


def save_psf(
    path: Path, psf: Loaded | Grid, spacing: Sequence[float] | None, angular: bool = False
) -> None:
    check_psf_fits(path, psf)
    if isinstance(psf, Grid):
        grid_file.write_grid(path, psf)
        return
    picture = _as_picture(path, psf, spacing, angular)
    record = as_record(verdict_of(psf.array))
    io.write(path, replace(picture, metadata=replace(picture.metadata, record=record)))
    taken_for = bare_axes(picture.shape).replace("S", "C")
    if path.suffix.lower() == ".npy" and taken_for != picture.axes:
        notify(
            f"{path}: .npy names no axes, so these {picture.axes} would be read back as "
            f"{taken_for}; save the PSF as .tif"
        )


def _as_picture(
    path: Path, psf: Loaded, spacing: Sequence[float] | None, angular: bool
) -> io.Picture:
    """The PSF as the format of `path` keeps it best."""
    array, suffix = psf.array, path.suffix.lower()
    space = SPATIAL[psf.has_channels - array.ndim :]
    axes = space + "C" * psf.has_channels
    if suffix == ".png":
        pixels = saturate(array * (65535 / array.max()), np.uint16)
        return io.Picture(pixels, axes.replace("C", "S"))
    if suffix in (".tif", ".tiff", ".fits", ".mrc"):
        if angular and suffix != ".fits":  # The others have no unit for it.
            spacing = None
        voxel_size = dict(zip(space[::-1], (spacing or ())[::-1], strict=False))
        metadata = io.Metadata(length_unit=ARCSECOND) if angular and spacing else io.Metadata()
        return io.Picture(array.astype(np.float32), axes, voxel_size=voxel_size, metadata=metadata)
    return io.Picture(array, axes, metadata=io.Metadata(axes_guessed=True))
