"""From a DICOM file's stored bytes to the values that were measured."""

from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
from numpy.typing import NDArray
from pydicom import uid
from pydicom.encaps import generate_frames
from pydicom.pixels import apply_color_lut, apply_modality_lut, get_decoder

from imgrecon.io.errors import FileError, damaged
from imgrecon.io.formats.dicom.frames import Frame

# Scanners often use these, for which pydicom would need further libraries.
_CODECS: dict[str, Any] = {
    **dict.fromkeys((uid.JPEGExtended12Bit, uid.JPEGLossless, uid.JPEGLosslessSV1), "jpeg8"),
    **dict.fromkeys(uid.JPEGLSTransferSyntaxes, "jpegls"),
}


def decoded(path: Path, dataset: Any) -> NDArray:
    """As stored, but with colours as RGB."""
    syntax, model = dataset.file_meta.TransferSyntaxUID, dataset.get("PhotometricInterpretation")
    if not any(kind + "PixelData" in dataset for kind in ("", "Float", "DoubleFloat")):
        raise damaged(path, "it ends before its pixels")
    if syntax in uid.JPEG2000TransferSyntaxes and model in ("RGB", "YBR_RCT", "YBR_ICT"):
        pixels = _through_imagecodecs(path, dataset, "jpeg2k")  # Pillow has no deep colour.
    elif syntax in _CODECS and not str(model).startswith("YBR"):
        pixels = _through_imagecodecs(path, dataset, _CODECS[syntax])
    elif _has_decoder(syntax):
        pixels = dataset.pixel_array
    else:
        problem = f"its compression ({syntax.name}) is not read; export it uncompressed"
        raise FileError.about(path, problem)
    pixels = pixels.astype(pixels.dtype.newbyteorder("="), copy=False)
    return apply_color_lut(pixels, dataset) if model == "PALETTE COLOR" else pixels


def _has_decoder(syntax: uid.UID) -> bool:
    try:
        return get_decoder(syntax).is_available
    except NotImplementedError:
        return False


def _through_imagecodecs(path: Path, dataset: Any, codec: str) -> NDArray:
    count, planes = int(dataset.get("NumberOfFrames") or 1), []
    for data in generate_frames(dataset.PixelData, number_of_frames=count):
        if b"\xff\xd9" not in data[-16:]:  # The decoder would fill in the rest.
            raise damaged(path, "a frame ends early")
        planes.append(getattr(imagecodecs, f"{codec}_decode")(data))
    pixels = np.stack(planes).astype(f"u{dataset.BitsAllocated // 8}")
    if pixels.shape[1:3] != (dataset.Rows, dataset.Columns):
        raise damaged(path, "its frames are not of the size that it states")
    if dataset.PixelRepresentation:  # JPEG knows no sign, which is the highest stored bit.
        spare = dataset.BitsAllocated - dataset.BitsStored
        pixels = (pixels << spare).view(f"i{pixels.itemsize}") >> spare
    return pixels if count > 1 else pixels[0]


def rescaled(stored: NDArray, frame: Frame) -> NDArray:
    if frame.header.get("ModalityLUTSequence"):
        return apply_modality_lut(stored, frame.header)
    return stored.astype(np.float64) * frame.slope + frame.intercept


def padding(frame: Frame) -> float | None:
    """The value of the pixels outside the scanner's field."""
    mark = frame.header.get("PixelPaddingValue")
    if not isinstance(mark, int):
        return None
    if frame.header.get("PixelRepresentation") and mark >= 2**15:  # Its sign is often left out.
        mark -= 2**16
    return float(rescaled(np.array([mark]), frame)[0])
