"""Choosing the format by the extension, and saying what it cannot keep."""

from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from imgrecon.common.notices import notify
from imgrecon.io._picture import Picture, join_alpha
from imgrecon.io._zarr_write import write_store
from imgrecon.io.atomic import CheckedFile, check_writable, replacing
from imgrecon.io.errors import FileError, PathLike, local_path
from imgrecon.io.flatten import FlatFormat, check_fits, check_flat, flatten, single_plane

_FORMATS = {
    **dict.fromkeys([".jpg", ".jpeg", ".jpe", ".jfif"], "JPEG"),
    **dict.fromkeys([".tif", ".tiff", ".btf"], "TIFF"),
    **dict.fromkeys([".csv", ".txt"], "text"),
    **{".png": "PNG", ".webp": "WebP", ".bmp": "BMP", ".npy": "NumPy", ".zarr": "Zarr"},
}
WRITABLE_SUFFIXES = frozenset(_FORMATS)

_FLAT = {
    "PNG": FlatFormat("PNG", 1_000_000, deepest=np.uint16, alpha=True),
    "JPEG": FlatFormat("JPEG", 65_500, cmyk=True),
    "WebP": FlatFormat("WebP", 16_383, grey=False, alpha=True),
    "BMP": FlatFormat("BMP", 2**31 - 1, alpha=True),
}
_PHOTO = {"ICC profile", "EXIF", "XMP"}
_CALIBRATION = {"voxel size", "time step", "channel names"}
_KEEPS = {
    "PNG": _PHOTO | {"resolution", "gamma"},
    "JPEG": _PHOTO | {"resolution"},
    "WebP": _PHOTO,
    "BMP": {"resolution"},
    "TIFF": _PHOTO | _CALIBRATION | {"resolution", "axes"},
    "Zarr": _CALIBRATION | {"axes"},
    "NumPy": set(),
    "text": set(),
}
_SRGB_GAMMA = 1 / 2.2


def write(path: PathLike, picture: Picture | ArrayLike) -> None:
    """Write an image whole or not at all, keeping all that the format can hold.

    Whatever must be converted or left out is told in a `imgrecon.Notice`.

    Parameters
    ----------
    path : str or path
        The extension chooses the format: ``.png``, ``.jpg``, ``.tif``, ``.ome.tif``, ``.webp``,
        ``.bmp``, ``.npy``, ``.zarr``, ``.ome.zarr``, or ``.csv`` and ``.txt`` for a 2-D PSF.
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
    name = _format_for(path, picture)
    if name == "Zarr":
        write_store(path, picture)
    else:
        with replacing(path) as partial:
            _encode(partial, path, picture, name)
    if lost := [item for item in _stated(picture) if item not in _KEEPS[name]]:
        better = ".png" if "gamma" in lost else ".tif"
        notify(f"{path}: {name} does not keep the {', '.join(lost)}; {better} does")


def check_output(path: PathLike, picture: Picture | None = None) -> None:
    """Refuse now what `write` would refuse after the work is done."""
    path = local_path(path)
    name = _format_for(path, picture)
    check_writable(path, folder=name == "Zarr")
    if name == "Zarr":
        from imgrecon.io._zarr_read import import_zarr

        import_zarr()


def _format_for(path: Path, picture: Picture | None) -> str:
    name = _FORMATS.get(path.suffix.lower())
    if name is None:
        raise FileError.about(
            path,
            "the extension names no format that imgrecon writes; "
            "use .png, .tif, .jpg, .webp, .bmp, .npy or .zarr",
        )
    if picture is not None and name in _FLAT:
        check_fits(path, picture, _FLAT[name])
    if picture is not None and name == "text":
        samples, axes = join_alpha(picture)
        check_flat(path, axes, samples.shape, name, channels=set())
    return name


def _encode(partial: Path, path: Path, picture: Picture, name: str) -> None:
    if name == "TIFF":
        from imgrecon.io._tiff_write import write_tiff

        write_tiff(partial, picture, path)
        return
    with CheckedFile(partial) as file:
        if name == "NumPy":
            if picture.alpha is not None:
                notify(f"{path}: alpha is stored as the last channel")
            np.save(file, join_alpha(picture)[0], allow_pickle=False)
        elif name == "text":
            from imgrecon.io._text import write_table

            delimiter = "," if path.suffix.lower() == ".csv" else " "
            write_table(file, single_plane(picture.image, picture.axes), delimiter)
        elif name == "PNG":
            from imgrecon.io._png import write_png

            write_png(file, flatten(path, picture, _FLAT[name]), path)
        else:
            from imgrecon.io._pillow import write_with_pillow

            write_with_pillow(file, flatten(path, picture, _FLAT[name]), name, path)


def _stated(picture: Picture) -> list[str]:
    """The metadata that would be missed."""
    metadata = picture.metadata
    plain = ("YX", "YXS")
    stated = {
        "ICC profile": metadata.icc,
        "EXIF": metadata.exif,
        "XMP": metadata.xmp,
        "resolution": metadata.dpi,
        # Readers assume sRGB where a file says nothing.
        "gamma": metadata.gamma and abs(metadata.gamma - _SRGB_GAMMA) > 0.01,
        "axes": picture.axes not in plain and not metadata.axes_guessed,
        "voxel size": picture.voxel_size,
        "time step": metadata.time_step,
        "channel names": metadata.channel_names,
    }
    return [item for item, value in stated.items() if value]
