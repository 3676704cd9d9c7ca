"""MATLAB's .mat, through SciPy."""

from numpy.typing import NDArray
from scipy.io import loadmat, whosmat

from imgrecon.io.errors import FileError
from imgrecon.io.formats.npy import as_picture, check_array_size
from imgrecon.io.picture import Picture
from imgrecon.io.request import Request

_NOT_NUMBERS = {"char", "cell", "struct", "object", "function", "opaque", "sparse", "unknown"}


def read(request: Request) -> Picture:
    return as_picture(request, read_array(request))


def read_array(request: Request) -> NDArray:
    with request.path.open("rb") as file:
        try:
            listing = whosmat(file)
        except NotImplementedError as error:
            problem = "MATLAB's format 7.3 is not read; save it with the option '-v7'"
            raise FileError.about(request.path, problem) from error
        shapes = {name: shape for name, shape, kind in listing if kind not in _NOT_NUMBERS}
        # Scalars are parameters that were saved along with the array.
        arrays = [name for name, shape in shapes.items() if max(shape) > 1] or list(shapes)
        name = arrays[request.choose_array(arrays)]
        check_array_size(request, shapes[name])
        file.seek(0)
        return loadmat(file, variable_names=[name])[name]
