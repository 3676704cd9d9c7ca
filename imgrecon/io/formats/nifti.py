"""NIfTI, through nibabel. The voxels stay in their stored order, so the affine still holds."""

import math
from pathlib import Path
from typing import Any

import nibabel
import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured, unstructured_to_structured
from numpy.typing import NDArray

from imgrecon.common.notices import notify
from imgrecon.io import gzipped
from imgrecon.io.axes import SPATIAL
from imgrecon.io.calibration import in_unit, seconds, symbol, voxel_size_from
from imgrecon.io.errors import FileError, about, complaints_of, damaged
from imgrecon.io.formats.volumes import as_type, in_order, own_header
from imgrecon.io.metadata import Metadata, as_text
from imgrecon.io.picture import Picture, check_pixels, join_alpha, split_alpha
from imgrecon.io.record import as_line, from_line
from imgrecon.io.request import Request

_AXES = "XYZTCRQ"
_TYPES = (
    *("uint8", "int8", "int16", "uint16", "int32", "uint32", "int64", "uint64"),
    *("float32", "float64"),
)
_LONGEST_SIDE_OF_VERSION_1 = 2**15 - 1
_COMMENT = 6  # The code of an extension that holds plain text.
_UNIT_BITS = 0o07, 0o70  # Of lengths and of times. The other bits are spare.
_LOG = "nibabel.global"


def read(request: Request) -> Picture:
    with complaints_of(_LOG), gzipped.opened(request.path) as file:
        second = nibabel.Nifti2Header.may_contain_header(file.read(nibabel.Nifti2Header.sizeof_hdr))
        file.seek(0)
        kind: Any = nibabel.Nifti2Image if second else nibabel.Nifti1Image
        # nibabel's checks turn a step of 0, which is unknown, into 1.
        stored = kind.header_class(file.read(kind.header_class.sizeof_hdr), check=False)
        stepless = [number for number in (1, 2, 3) if not stored["pixdim"][number]]
        file.seek(0)
        image = kind.from_file_map({"image": nibabel.FileHolder(fileobj=file)}, mmap=False)
        request.check_size(image.shape)
        voxels = image.dataobj
        file.seek(voxels.offset + math.prod(voxels.shape) * voxels.dtype.itemsize - 1)
        if not file.read(1):
            raise damaged(request.path, "it holds fewer voxels than its header states")
        pixels = np.asarray(voxels)
    header, axes, alpha = image.header, _AXES[: pixels.ndim], None
    steps = {letter: f"{step:.7g}" for letter, step in zip(axes, header.get_zooms(), strict=True)}
    if pixels.dtype.names:
        pixels, axes = structured_to_unstructured(pixels), axes + "S"
        pixels, alpha = split_alpha(pixels, -1 if pixels.shape[-1] == 4 else None)
    codes, labels = int(header["xyzt_units"]), nibabel.nifti1.unit_codes.label
    length_unit, time_unit = (
        str(labels.get(codes & bits, f"code {codes & bits}")) for bits in _UNIT_BITS
    )
    # A step belongs to its stored axis, whatever the user calls that.
    names = zip(axes, request.letters(axes), strict=True)
    known = set(SPATIAL) - {_AXES[number - 1] for number in stepless}
    stated = {new: steps[old] for old, new in names if old in known and new in SPATIAL}
    # By the custom of the field, lengths without a unit are millimetres; a bare 1 is no length.
    if length_unit == "unknown":
        length_unit, stated = "mm", {} if set(stated.values()) == {"1"} else stated
    sizes = voxel_size_from(request.path, {a: (step, length_unit) for a, step in stated.items()})
    record = "".join(map(_record_in, header.extensions))
    header.extensions[:] = [part for part in header.extensions if not _record_in(part)]
    metadata = Metadata(
        record=record,
        colour="RGB" if "S" in axes else None,
        length_unit=length_unit if symbol(length_unit) else "mm",
        time_step=seconds(steps.get("T"), time_unit),
        time_unit=time_unit if symbol(time_unit) else "s",
        records=("affine",),
        native={"NIfTI": (pixels.shape, header), "stepless": stepless},
    )
    with about(request.path):
        check_pixels(pixels.shape, pixels.dtype)
        return Picture(pixels, axes, alpha, sizes, metadata)


def _record_in(extension: Any) -> str:
    return from_line(as_text(extension.content)) if extension.get_code() == _COMMENT else ""


def check(path: Path, picture: Picture) -> None:
    if "C" in picture.axes and ("S" in picture.axes or picture.alpha is not None):
        problem = f"NIfTI cannot hold axes {picture.axes}; write .tif, .npy or .zarr"
        raise FileError.about(path, problem)


def write(partial: Path, picture: Picture, path: Path) -> None:
    header = own_header(picture, "NIfTI")
    if header is None or "S" in picture.axes or picture.alpha is not None:
        pixels = _arranged(path, picture)
    else:
        pixels = as_type(path, picture.image, _TYPES, "NIfTI")
    second = (
        isinstance(header, nibabel.Nifti2Header) or max(pixels.shape) > _LONGEST_SIDE_OF_VERSION_1
    )
    kind: Any = nibabel.Nifti2Image if second else nibabel.Nifti1Image
    if header is not None:
        image = kind(pixels, None, header, dtype=pixels.dtype)
        image.header["pixdim"][picture.metadata.native["stepless"]] = 0
    else:
        if "affine" in picture.metadata.records:
            notify(f"{path}: the input's affine does not fit these pixels, and is left out")
        image = _new_image(path, kind, pixels, picture)
    if record := picture.metadata.record:
        comment = nibabel.nifti1.Nifti1Extension(_COMMENT, as_line(record).encode())
        image.header.extensions.append(comment)
    with gzipped.created(partial, path) as file:
        image.to_stream(file)


def _arranged(path: Path, picture: Picture) -> NDArray:
    """Each axis in its fixed place, with length 1 for those between that the picture lacks."""
    pixels, axes = join_alpha(picture)
    # A fourth band of a colour picture must not become opacity.
    counts = (3,) if picture.metadata.colour and picture.alpha is None else (3, 4)
    if "S" in axes and pixels.dtype == np.uint8 and pixels.shape[axes.index("S")] in counts:
        pixels, axes = in_order(path, Picture(pixels, axes), _AXES + "S", "NIfTI")
        axes = axes.removesuffix("S")
        colours = np.dtype([(name, "u1") for name in "RGBA"[: pixels.shape[-1]]])
        pixels = unstructured_to_structured(pixels, colours)
    else:
        pixels, axes = in_order(path, picture, "XYZTCSRQ", "NIfTI")
        pixels, axes = as_type(path, pixels, _TYPES, "NIfTI"), axes.replace("S", "C")
    places = _AXES[: _AXES.index(axes[-1]) + 1]
    return pixels[tuple(slice(None) if letter in axes else None for letter in places)]


def _new_image(path: Path, kind: Any, pixels: NDArray, picture: Picture) -> Any:
    metadata = picture.metadata
    unit = "mm" if symbol(metadata.length_unit) in ("mm", "cm", "m") else "micron"
    steps = [in_unit(picture.voxel_size[a], unit) if a in picture.voxel_size else 1 for a in "XYZ"]
    image = kind(pixels, np.diag([*steps, 1]), dtype=pixels.dtype)
    image.header.set_xyzt_units(
        unit if picture.voxel_size else None, "sec" if metadata.time_step else None
    )
    if picture.voxel_size:
        unknown = [letter for letter in "XYZ" if letter not in picture.voxel_size]
        image.header["pixdim"][[_AXES.index(letter) + 1 for letter in unknown]] = 0
        if missed := ", ".join(letter for letter in unknown if letter in picture.axes):
            notify(f"{path}: the step along {missed} is unknown; other programs will take 1 {unit}")
    if metadata.time_step:
        image.header["pixdim"][4] = metadata.time_step
    return image
