"""Choosing the format by the extension, and saying what it cannot keep."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from imgrecon.common.notices import notify
from imgrecon.common.units import full_scale
from imgrecon.io.atomic import check_writable, replacing
from imgrecon.io.axes import SIGNAL
from imgrecon.io.errors import FileError, PathLike, local_path
from imgrecon.io.formats import (
    BY_SUFFIX,
    FORMATS,
    WRITTEN_LIST,
    Format,
    suffix_of,
)
from imgrecon.io.formats.zarr.reading import import_zarr
from imgrecon.io.formats.zarr.writing import write_store
from imgrecon.io.picture import Picture

_STORE = BY_SUFFIX[".zarr"]
_SRGB_GAMMA = 1 / 2.2


def write(path: PathLike, picture: Picture | ArrayLike) -> None:
    """Write an image whole or not at all, keeping all that the format can hold.

    Whatever must be converted or left out is told in a `imgrecon.Notice`.

    Parameters
    ----------
    path : str or path
        The extension chooses the format: ``.png``, ``.jpg``, ``.tif``, ``.ome.tif``, ``.webp``,
        ``.bmp``, ``.npy``, ``.zarr``, ``.ome.zarr``, ``.fits``, ``.mrc``, ``.nii``, ``.nii.gz``,
        or ``.csv`` and ``.txt`` for a 2-D PSF or a 1-D signal.
    picture : Picture or array_like
        In a bare array only a last axis of up to four is colour.

    Raises
    ------
    ValueError
        If the format cannot hold the axes, or the file cannot be written. An existing file is
        then left as it was.

    Examples
    --------
    >>> import tempfile
    >>> from imgrecon import io
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     io.write(f"{folder}/stack.tif", np.zeros((3, 8, 8), "uint16"))
    ...     io.read(f"{folder}/stack.tif").axes
    'ZYX'
    """
    path = local_path(path)
    if not isinstance(picture, Picture):
        picture = Picture(np.asarray(picture))
    form = _format_for(path, picture)
    lost = [item for item in stated(picture) if item not in (form.keeps or ())]
    if "pixel scale" in lost:  # Its arcseconds would be stored as micrometres.
        metadata = replace(picture.metadata, length_unit="µm")
        picture = replace(picture, voxel_size={}, metadata=metadata)
    if form is _STORE:
        write_store(path, picture)
    else:
        with replacing(path) as partial:
            form.load(path).write(partial, picture, path)
    if lost:
        notify(f"{path}: {form.name} does not keep the {', '.join(lost)}{_advice(lost)}")


def check_output(path: PathLike, picture: Picture | None = None) -> None:
    """Refuse now what `write` would refuse after the work is done."""
    path = local_path(path)
    form = _format_for(path, picture)
    check_writable(path, folder=form is _STORE)
    if form is _STORE:
        import_zarr()


def _format_for(path: Path, picture: Picture | None) -> Format:
    form = BY_SUFFIX.get(suffix_of(path))
    if form is None or form.keeps is None:
        problem = f"the extension names no format that imgrecon writes; use one of {WRITTEN_LIST}"
        raise FileError.about(path, problem)
    if picture is not None and picture.axes == SIGNAL and form.module not in ("npy", "text"):
        raise FileError.about(path, f"{form.name} cannot hold a 1-D signal; write .npy or .csv")
    module = form.load(path)
    if picture is not None and hasattr(module, "check"):
        module.check(path, picture)
    return form


def _advice(lost: list[str]) -> str:
    """Name the format that keeps most of what was lost, if any keeps some."""
    best = max(FORMATS, key=lambda form: len(set(lost) & (form.keeps or set())))
    kept, suffix = [item for item in lost if item in (best.keeps or ())], best.suffixes.split()[0]
    if kept == lost:
        return f"; {suffix} does"
    return f"; {suffix} keeps the {', '.join(kept)}" if kept else ""


def stated(picture: Picture) -> list[str]:
    """The metadata that would be missed."""
    metadata = picture.metadata
    plain = (SIGNAL, "YX", "YXS")
    items = {
        "ICC profile": metadata.icc,
        "EXIF": metadata.exif,
        "XMP": metadata.xmp,
        "resolution": metadata.dpi,
        # Readers assume sRGB where a file says nothing.
        "gamma": metadata.gamma and abs(metadata.gamma - _SRGB_GAMMA) > 0.01,
        "axes": picture.axes not in plain and not metadata.axes_guessed,
        "pixel scale" if metadata.angular else "voxel size": picture.voxel_size,
        "time step": metadata.time_step,
        "channel names": metadata.channel_names,
        "optics": metadata.optics,
        "white level": picture.dtype.kind == "u" and picture.white != full_scale(picture.dtype),
        "description": metadata.description,
        "nodata value": metadata.nodata is not None,
    }
    return [item for item, value in items.items() if value] + list(metadata.records)
