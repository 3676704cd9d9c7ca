"""Recognising a file by its content and handing it to its reader."""

from pathlib import Path

from imgrecon.io import gzipped
from imgrecon.io.errors import FileError, PathLike, about, local_path, reading
from imgrecon.io.formats import BY_SUFFIX, FORMATS, HEAD_SIZE, Format, suffix_of
from imgrecon.io.formats.folders import dicom_files
from imgrecon.io.picture import Picture, renamed
from imgrecon.io.request import Request
from imgrecon.io.stores import is_store

_TEXT = BY_SUFFIX[".txt"]
MAX_PIXELS = 2**30
"""The default limit on the pixels of one file, over all its planes."""


def identify(path: Path) -> Format | None:
    """The format of a file by its first bytes, or None if it is none of ours."""
    if path.is_dir():
        if is_store(path):
            return BY_SUFFIX[".zarr"]
        if dicom_files(path):
            return BY_SUFFIX[".dcm"]
        problem = "a folder that is not a Zarr store and holds no DICOM; name a file in it"
        raise FileError.about(path, problem)
    if path.exists() and not path.is_file():
        raise FileError.about(path, "not a regular file; save the data to a file first")
    with path.open("rb") as file:
        head = file.read(HEAD_SIZE)
    if not head:
        raise FileError.about(path, "the file is empty; copy or save it again")
    candidates: tuple[Format, ...] = FORMATS
    if head.startswith(gzipped.SIGNATURE):
        candidates = tuple(form for form in FORMATS if ".gz" in form.suffixes)
        with gzipped.opened(path) as file:
            head = file.read(HEAD_SIZE)
    named = BY_SUFFIX.get(suffix_of(path))
    fallback = named if named and (named is _TEXT or (named.unmarked and b"\0" in head)) else None
    return next((form for form in candidates if form.marks(head)), fallback)


def read(
    path: PathLike,
    *,
    axes: str | None = None,
    series: int | str | None = None,
    max_pixels: int | None = MAX_PIXELS,
) -> Picture:
    """Read an image file exactly, the way up that it is shown.

    Parameters
    ----------
    path : str or path
        A photo, a TIFF, a microscope's, telescope's or scanner's file, an array, a signal in
        text, a Zarr store or a folder of DICOM slices. The content decides, not the extension.
    axes : str, optional
        A letter for each axis, such as ``"TYX"``, in place of what the file states.
    series : int or str, optional
        Which of the file's images to read: its number, counting from 0, or its name.
    max_pixels : int or None
        Refuse a file whose header claims more pixels than this. None lifts the limit.

    Returns
    -------
    Picture

    Raises
    ------
    ValueError
        If the file is missing, damaged, too large or not an image.
    ImportError
        If its format needs an extra that is not installed.
    """
    request = Request(local_path(path), axes, series, max_pixels)
    with reading(request.path):
        return read_as(identify(request.path), request)


def read_as(form: Format | None, request: Request) -> Picture:
    if form is None:
        problem = "not an image in a format that imgrecon reads; save it as PNG, TIFF or JPEG"
        raise FileError.about(request.path, problem)
    if not form.several:
        request.choose([""])
    picture: Picture = form.load(request.path).read(request)
    # TIFF and Zarr follow the user's axes while they read, since more depends on them there.
    if request.axes is None or picture.metadata.native.get("axes given"):
        return picture
    with about(request.path):
        return renamed(picture, request.axes)
