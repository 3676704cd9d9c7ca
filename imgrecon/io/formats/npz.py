"""Zip archives: NumPy's .npz, and zipped Zarr stores."""

from zipfile import ZipFile

from numpy.typing import NDArray

from imgrecon.io.errors import FileError
from imgrecon.io.formats import npy, zarr
from imgrecon.io.picture import Picture
from imgrecon.io.request import Request
from imgrecon.io.stores import root_in_zip


def read(request: Request) -> Picture:
    if root_in_zip(request.path) is not None:
        return zarr.read(request)
    return npy.as_picture(request, read_array(request))


def read_array(request: Request) -> NDArray:
    if root_in_zip(request.path) is not None:
        return zarr.read(request).image
    with ZipFile(request.path) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        if not members:
            problem = "a zip archive with no NumPy array or Zarr store; unpack it first"
            raise FileError.about(request.path, problem)
        member = members[request.choose_array([m.filename.removesuffix(".npy") for m in members])]
        with archive.open(member) as file:
            return npy.decode(request, file, member.file_size)
