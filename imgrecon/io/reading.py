"""Recognising a file by its content and handing it to its reader."""

from dataclasses import replace
from pathlib import Path

from imgrecon.io._picture import Picture
from imgrecon.io._zarr_read import is_store, read_store
from imgrecon.io.axes import checked_axes
from imgrecon.io.errors import FileError, PathLike, about, local_path, reading

MAX_PIXELS = 2**30
"""The default limit on the pixels of one file, over all its planes."""

READABLE_SUFFIXES = frozenset(
    {".png", ".apng", ".jpg", ".jpeg", ".jpe", ".jfif", ".tif", ".tiff", ".btf"}
    | {".webp", ".bmp", ".gif", ".npy", ".zarr"}
)

_SIGNATURES = {
    "png": (b"\x89PNG\r\n\x1a\n",),
    "jpeg": (b"\xff\xd8\xff",),
    "tiff": (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
    "gif": (b"GIF87a", b"GIF89a"),
    "npy": (b"\x93NUMPY",),
    "npz": (b"PK\x03\x04",),
}


def identify(path: Path) -> str | None:
    """The format of a file by its first bytes, or None if it is none of ours."""
    if path.is_dir():
        if is_store(path):
            return "zarr"
        raise FileError.about(path, "a folder that is not a Zarr store; name a file in it")
    if path.exists() and not path.is_file():
        raise FileError.about(path, "not a regular file; save the data to a file first")
    with path.open("rb") as file:
        head = file.read(128)
    if not head:
        raise FileError.about(path, "the file is empty; copy or save it again")
    if head.startswith(b"RIFF") and head[8:12] == b"WEBP":
        return "webp"
    # A text file may well begin with these letters, but has no zero bytes.
    if head.startswith(b"BM") and b"\0" in head:
        return "bmp"
    if head.startswith(b"MATLAB") and b"\0" in head:
        return "mat"
    return next((kind for kind, marks in _SIGNATURES.items() if head.startswith(marks)), None)


def read(
    path: PathLike, *, axes: str | None = None, max_pixels: int | None = MAX_PIXELS
) -> Picture:
    """Read an image file exactly, the way up that it is shown.

    Parameters
    ----------
    path : str or path
        PNG, JPEG, TIFF, WebP, BMP, GIF, ``.npy``, ``.npz``, ``.mat`` or a Zarr store. The content
        decides, not the extension.
    axes : str, optional
        A letter for each axis, such as ``"TYX"``, in place of what the file states.
    max_pixels : int or None
        Refuse a file whose header claims more pixels than this. None lifts the limit.

    Returns
    -------
    Picture

    Raises
    ------
    ValueError
        If the file is missing, damaged, too large or not an image.
    """
    path = local_path(path)
    with reading(path):
        return read_as(identify(path), path, axes, max_pixels)


def read_as(kind: str | None, path: Path, axes: str | None, max_pixels: int | None) -> Picture:
    # Each reader is imported on demand: a PNG must not pay for Pillow or tifffile.
    if kind == "zarr":
        return read_store(path, axes, max_pixels)
    if kind == "tiff":
        from imgrecon.io._tiff_read import read_tiff

        return read_tiff(path, axes, max_pixels)
    if kind == "png":
        from imgrecon.io._png import read_png

        picture = read_png(path, max_pixels)
    elif kind in ("jpeg", "webp", "bmp", "gif"):
        from imgrecon.io._pillow import read_with_pillow

        picture = read_with_pillow(path, kind, max_pixels)
    elif kind in ("npy", "npz", "mat"):
        from imgrecon.io._arrays import read_array

        array = read_array(path, kind, max_pixels)
        with about(path):
            picture = Picture(array, axes or "")
    else:
        raise FileError.about(
            path, "not an image in a format that imgrecon reads; save it as PNG, TIFF or JPEG"
        )
    return picture if axes is None else _renamed(path, picture, axes)


def _renamed(path: Path, picture: Picture, axes: str) -> Picture:
    with about(path):
        axes = checked_axes(axes, picture.shape)
        if picture.axes.endswith("S") and picture.metadata.colour and "S" not in axes:
            axes = axes.replace("C", "S")  # They are still colours, and alpha goes with them.
        return replace(picture, axes=axes, metadata=replace(picture.metadata, axes_guessed=False))
