"""WebP: read through imageio, and written losslessly."""

import struct
from dataclasses import replace
from io import BytesIO
from pathlib import Path

from imgrecon.io.atomic import CheckedFile
from imgrecon.io.exif import PREFIX
from imgrecon.io.flatten import FlatFormat, check_fits, flatten
from imgrecon.io.formats.pillow import as_pillow, read_frames
from imgrecon.io.metadata import as_text
from imgrecon.io.picture import Picture
from imgrecon.io.request import Request

_FLAT = FlatFormat("WebP", 16_383, grey=False, alpha=True)
# Without `exact` the encoder alters the colours under zero alpha.
_OPTIONS = {"lossless": True, "exact": True, "method": 2, "quality": 50}
# The container lets a program add chunks of its own, which others pass over.
_RECORD = b"imgr"
_HEADER_SIZE, _HAS_ALPHA = 12, 0x10


def read(request: Request) -> Picture:
    data = request.path.read_bytes()
    picture = read_frames(request, BytesIO(data))
    return replace(picture, metadata=replace(picture.metadata, record=_record_in(data)))


def _record_in(data: bytes) -> str:
    at = _HEADER_SIZE
    while at + 8 <= len(data):
        name, size = struct.unpack_from("<4sI", data, at)
        if name == _RECORD:
            return as_text(data[at + 8 : at + 8 + size])
        at += 8 + size + size % 2
    return ""


def check(path: Path, picture: Picture) -> None:
    check_fits(path, picture, _FLAT)


def write(partial: Path, picture: Picture, path: Path) -> None:
    picture = flatten(path, picture, _FLAT)
    metadata = picture.metadata
    exif = metadata.exif and PREFIX + metadata.exif
    records = {"icc_profile": metadata.icc, "exif": exif, "xmp": metadata.xmp}
    encoded = BytesIO()
    as_pillow(picture).save(encoded, "WEBP", **_OPTIONS, **{k: v for k, v in records.items() if v})
    chunks = encoded.getvalue()[_HEADER_SIZE:]
    if metadata.record:
        if not chunks.startswith(b"VP8X"):  # Only the extended layout may have further chunks.
            flags = struct.pack("<I", _HAS_ALPHA * (picture.alpha is not None))
            size = b"".join((side - 1).to_bytes(3, "little") for side in picture.shape[1::-1])
            chunks = _chunk(b"VP8X", flags + size) + chunks
        chunks += _chunk(_RECORD, metadata.record.encode())
    with CheckedFile(partial) as file:
        file.write(_chunk(b"RIFF", b"WEBP" + chunks))


def _chunk(name: bytes, body: bytes) -> bytes:
    return struct.pack("<4sI", name, len(body)) + body + bytes(len(body) % 2)
