"""DICOM, through pydicom: a slice, a file of frames, or a folder of slices.

Only the pixels and their calibration are taken, so nothing about the patient reaches an output.
"""

from pathlib import Path
from typing import Any

import numpy as np
import pydicom
from pydicom.uid import UID, ExplicitVRBigEndian, ExplicitVRLittleEndian, ImplicitVRLittleEndian

from imgrecon.common.notices import notify
from imgrecon.io.errors import FileError, damaged, reading, silenced
from imgrecon.io.formats.dicom.frames import Frame, Stack, frames_of, stack_of
from imgrecon.io.formats.dicom.pixels import decoded, padding, rescaled
from imgrecon.io.formats.folders import dicom_files
from imgrecon.io.metadata import Metadata
from imgrecon.io.picture import Picture, with_depth
from imgrecon.io.request import Request

# By whether the types are implicit, and whether the bytes are little-endian.
_BARE_SYNTAXES = {
    (True, True): ImplicitVRLittleEndian,
    (False, True): ExplicitVRLittleEndian,
    (False, False): ExplicitVRBigEndian,
}


def read(request: Request) -> Picture:
    path = request.path
    images: dict[object, list[tuple[Path, Any]]] = {}
    for file in dicom_files(path) if path.is_dir() else [path]:
        if (header := _header(file)) is not None:
            images.setdefault(_image_key(file, header), []).append((file, header))
    groups = list(images.values())
    names = [str(group[0][1].get("SeriesDescription") or "") for group in groups]
    largest = max(range(len(groups)), key=lambda index: len(groups[index]), default=0)
    files = groups[request.choose(names, largest)]
    header = files[0][1]
    request.check_size((len(files) * _count(header), header.Rows, header.Columns))
    with silenced(UserWarning):
        stored = [pixels for file, _ in files for pixels in _stored(file)]
        frames = [frame for _, own in files for frame in frames_of(own, _count(own))]
    stack = stack_of(path, frames)
    return _picture(path, [stored[i] for i in stack.order], [frames[i] for i in stack.order], stack)


def has_slices(files: list[Path]) -> bool:
    """Whether any two of the files belong to one image."""
    seen = set()
    for file in files:
        if (header := _header(file)) is not None:
            if (key := _image_key(file, header)) in seen:
                return True
            seen.add(key)
    return False


def _header(path: Path) -> Any:
    """None for a file that is no image, such as a report or the index of a disc."""
    with reading(path), silenced(UserWarning):  # pydicom remarks on each value against the rules.
        header = pydicom.dcmread(path, stop_before_pixels=True, force=True)
        if header.get("Rows") and header.get("Columns"):
            return header
        kind = header.get("SOPClassUID") or header.file_meta.get("MediaStorageSOPClassUID")
        if not kind or "Image Storage" in UID(kind).name:
            raise damaged(path, "its header is cut off or invalid")
    return None


def _count(header: Any) -> int:
    return int(header.get("NumberOfFrames") or 1)


def _image_key(path: Path, header: Any) -> object:
    """Equal for the slices of one volume. A series may also hold a survey in another plane."""
    with reading(path), silenced(UserWarning):
        if _count(header) > 1:
            return path
        [frame] = frames_of(header, 1)
        layout = "SeriesInstanceUID", "Rows", "Columns", "PhotometricInterpretation"
        turn = tuple(np.round(frame.orientation, 2))
        return *map(header.get, layout), turn, tuple(np.round(frame.spacing, 4))


def _stored(path: Path) -> np.ndarray:
    with reading(path):
        dataset = pydicom.dcmread(path, force=True)
        if "TransferSyntaxUID" not in dataset.file_meta:
            dataset.file_meta.TransferSyntaxUID = _BARE_SYNTAXES[dataset.original_encoding]  # type: ignore[index]
        pixels = decoded(path, dataset)
    count = _count(dataset)
    if count > 1 and len(pixels) != count:
        raise damaged(path, f"it holds {len(pixels)} frames and states {count}")
    return pixels if count > 1 else pixels[None]


def _picture(path: Path, stored: list[np.ndarray], frames: list[Frame], stack: Stack) -> Picture:
    header = frames[0].header
    scaled = any(frame.is_scaled for frame in frames)
    dtype = np.result_type(*{plane.dtype for plane in stored}, *[np.float32] * scaled)
    pixels = np.empty((len(stored), *stored[0].shape), dtype)
    for place, plane, frame in zip(pixels, stored, frames, strict=True):
        place[...] = rescaled(plane, frame) if scaled else plane
    if header.get("PhotometricInterpretation") == "MONOCHROME1":
        notify(f"{path}: it shows its lowest values as white; they are kept, so it looks inverted")
    if "TotalPixelMatrixColumns" in header and len(frames) > 1:
        raise FileError.about(path, "the tiles of a whole slide are not read; export it as TIFF")
    colour = pixels.ndim == 4
    marks = {padding(frame) for frame in frames}
    metadata = Metadata(
        colour="RGB" if colour else None,
        length_unit="mm",
        time_step=stack.time_step,
        axes_guessed=stack.guessed,
        nodata=marks.pop() if len(marks) == 1 else None,
        records=("DICOM header",),
    )
    pixels = pixels.reshape(*stack.sizes.values(), *pixels.shape[1:])
    axes = "".join(stack.sizes) + "YX" + "S" * colour
    picture = Picture(pixels, axes, None, stack.voxel_size, metadata)
    return with_depth(picture, None if colour else header.get("BitsStored"))
