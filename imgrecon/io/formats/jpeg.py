"""JPEG: Pillow for the records, and for the pixels simplejpeg, which notices a short scan.

Pillow, imageio and imagecodecs fill what is missing with grey, and say nothing.
"""

import re
import struct
from dataclasses import replace
from io import BytesIO
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
import simplejpeg
from numpy.typing import NDArray
from PIL.JpegImagePlugin import JpegImageFile

from imgrecon.common.notices import notify
from imgrecon.io.atomic import CheckedFile
from imgrecon.io.errors import damaged
from imgrecon.io.exif import PREFIX, X_RESOLUTION, apply_exif
from imgrecon.io.flatten import FlatFormat, check_fits, flatten
from imgrecon.io.formats.pillow import as_pillow, metadata_from
from imgrecon.io.metadata import Metadata, as_text
from imgrecon.io.picture import Picture, from_samples
from imgrecon.io.record import MARK, as_line, from_line
from imgrecon.io.request import Request

_FLAT = FlatFormat("JPEG", 65_500, cmyk=True)
# Chroma subsampling would blur the colours again.
_OPTIONS = {"quality": 95, "subsampling": 0}
_LONGEST_RECORD = 65_500
_END, _CAPTIONS, _COMMENT = b"\xff\xd9", b"\xff\xed", b"\xff\xfe"
# The start of a frame with another depth than 8 bits, up to that depth.
_ODD_FRAME = re.compile(rb"\xff[\xc1-\xc3\xc9-\xcb]\0[\x0b\x11\x14][\x02-\x07\x09-\x10]")
# Phones append a short film to the picture.
_VIDEO = re.compile(rb"ftyp(mp4[12]|isom|qt  )")
_DAMAGE = re.compile("premature|bad (huffman|arithmetic)|instead of RST", re.IGNORECASE)


def read(request: Request) -> Picture:
    data = request.path.read_bytes()
    image, bits = _header(data)
    request.check_size(image.size[::-1])
    if "mp" in image.info:
        notify(
            f"{request.path}: only the main picture is read, "
            "not the previews or views stored with it"
        )
    metadata = _metadata(image)
    if _VIDEO.search(data):
        metadata = replace(metadata, records=(*metadata.records, "motion photo's video"))
    if bits != 8:
        metadata = replace(metadata, bits=bits, white=2**bits - 1)
    return apply_exif(from_samples(_samples(request.path, data, image), metadata))


def _header(data: bytes) -> tuple[Any, int]:
    """Pillow's view of the file, and the depth. Its class has no pixel limit, unlike Image.open."""
    file = BytesIO(data)
    try:
        return JpegImageFile(file), 8
    except SyntaxError:
        # Pillow gives up at a 12-bit frame, so it is shown a copy that claims 8 bits.
        frames = list(_ODD_FRAME.finditer(data, 0, file.tell()))
        if not frames:
            raise
        depth = frames[-1].end() - 1
        return JpegImageFile(BytesIO(data[:depth] + b"\x08" + data[depth + 1 :])), data[depth]


def _metadata(image: Any) -> Metadata:
    info = dict(image.info)
    if info.get("jfif_unit") not in (1, 2) and X_RESOLUTION not in image.getexif():
        info["dpi"] = None  # Pillow makes up 72.
    captions = [body for name, body in image.applist if name == "APP13"]
    comments = [as_text(body) for name, body in image.applist if name == "COM"]
    own = "".join(text.removeprefix(MARK) for text in comments if text.startswith(MARK))
    return replace(
        metadata_from(info),
        colour="CMYK" if image.mode == "CMYK" else None,
        description="\n".join(text for text in comments if not text.startswith(MARK)),
        record=from_line(MARK + own),
        records=("IPTC captions",) if captions else (),
        native={"captions": captions},
    )


def _samples(path: Path, data: bytes, image: Any) -> NDArray:
    end = data.find(_END, image.fp.tell())
    if end < 0:
        raise damaged(path, "it ends early")
    space = {"L": "GRAY", "CMYK": "CMYK"}.get(image.mode, "RGB")
    try:
        samples = simplejpeg.decode_jpeg(data, space)
    except ValueError as complaint:
        if _DAMAGE.search(str(complaint)):
            raise damaged(path, str(complaint)) from complaint
        samples = _decode_leniently(path, data, end, space)
        if "corrupt" in str(complaint).lower():
            notify(f"{path}: it was read in spite of a flaw ({complaint})")
    return np.array(image) if space == "CMYK" else samples  # Pillow knows Adobe's inverted inks.


def _decode_leniently(path: Path, data: bytes, end: int, space: str) -> NDArray:
    """For what simplejpeg refuses: 12 bits, rare subsampling, stray bytes between the records."""
    space = space.replace("GRAY", "GRAYSCALE")
    samples = imagecodecs.jpeg8_decode(data, outcolorspace=space)
    # A whole scan is finished before its end marker, so bytes put there change nothing.
    longer = data[:end] + bytes(range(255)) + data[end:]
    if not np.array_equal(samples, imagecodecs.jpeg8_decode(longer, outcolorspace=space)):
        raise damaged(path, "its scan ends early")
    return samples


def check(path: Path, picture: Picture) -> None:
    check_fits(path, picture, _FLAT)


def write(partial: Path, picture: Picture, path: Path) -> None:
    picture = flatten(path, picture, _FLAT)
    metadata = picture.metadata
    options: dict[str, Any] = {"icc_profile": metadata.icc, "dpi": metadata.dpi}
    records = {
        "EXIF": metadata.exif and PREFIX + metadata.exif,
        "XMP": metadata.xmp,
        "comment": metadata.description.encode(),
    }
    for label, record in records.items():
        if record and len(record) > _LONGEST_RECORD:
            notify(f"{path}: the {label} record is too long for JPEG; write .png to keep it")
        else:
            options[label.lower()] = record
    if metadata.dpi and not all(1 <= dots < 2**16 for dots in metadata.dpi):
        notify(f"{path}: the resolution is beyond JPEG's range; write .tif to keep it")
        del options["dpi"]
    segments = [(_CAPTIONS, body) for body in metadata.native.get("captions", ())]
    own = as_line(metadata.record).removeprefix(MARK)
    for at in range(0, len(own), _LONGEST_RECORD):
        segments.append((_COMMENT, (MARK + own[at : at + _LONGEST_RECORD]).encode()))
    options["extra"] = b"".join(
        marker + struct.pack(">H", len(body) + 2) + body for marker, body in segments
    )
    with CheckedFile(partial) as file:
        as_pillow(picture).save(file, "JPEG", **_OPTIONS, **{k: v for k, v in options.items() if v})
