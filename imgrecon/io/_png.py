"""PNG: libpng for the pixels, since Pillow cuts 16-bit colour to 8 bits, and the chunks by hand."""

import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import imagecodecs
import numpy as np
from numpy.typing import NDArray

from imgrecon.common.notices import notify
from imgrecon.io._exif import apply_exif
from imgrecon.io._picture import Metadata, Picture, from_samples, join_alpha
from imgrecon.io.errors import FileError, check_size, complaints_of, damaged

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_HEADER_END = 33
_GREY = 0
_CARRIED = {b"gAMA", b"cHRM", b"sRGB", b"cICP", b"tEXt", b"zTXt", b"iTXt"}
_XMP = b"XML:com.adobe.xmp\0"
_LARGEST_RECORD = 2**26
# Higher levels take several times as long on photos, for files a few percent smaller.
_COMPRESSION_LEVEL = 3


def read_png(path: Path, max_pixels: int | None) -> Picture:
    with path.open("rb") as file:
        head = file.read(_HEADER_END)
        if len(head) < _HEADER_END or head[12:16] != b"IHDR":
            raise damaged(path, "it has no PNG header")
        width, height, depth, colour_type = struct.unpack_from(">IIBB", head, 16)
        check_size(path, (height, width), max_pixels)
    data = path.read_bytes()
    chunks = list(_ancillary_chunks(path, data))
    metadata = _metadata(path, chunks, depth if depth < 8 and colour_type == _GREY else None)
    if b"acTL" in dict(chunks):
        if depth == 16:
            raise FileError.about(path, "16-bit animated PNG is not read; save it as a TIFF stack")
        from imgrecon.io._pillow import read_with_pillow

        return read_with_pillow(path, "png", max_pixels, metadata)
    with complaints_of("imagecodecs"):  # libpng remarks on every interlaced file.
        samples = imagecodecs.png_decode(data)
    return apply_exif(from_samples(samples, metadata))


def _ancillary_chunks(path: Path, data: bytes) -> Iterator[tuple[bytes, bytes]]:
    at = len(_SIGNATURE)
    while at + 12 <= len(data):
        length, name = struct.unpack_from(">I4s", data, at)
        if name == b"IEND":
            return
        if name not in (b"IDAT", b"fdAT"):
            yield name, data[at + 8 : at + 8 + length]
        at += 12 + length
    raise damaged(path, "it ends early")


def _metadata(path: Path, chunks: list[tuple[bytes, bytes]], bits: int | None) -> Metadata:
    icc = xmp = resolution = None
    carried = []
    for name, body in chunks:
        try:
            if name == b"iCCP":
                icc = _inflate(body.partition(b"\0")[2][1:])
            elif name == b"pHYs":
                x, y, metric = struct.unpack(">IIB", body)
                if x and y:
                    resolution = (x / 100, y / 100, "cm") if metric else (x, y, "")
            elif name == b"iTXt" and body.startswith(_XMP):
                text = body[len(_XMP) + 2 :].split(b"\0", 2)[2]
                xmp = _inflate(text) if body[len(_XMP)] else text
            elif name in _CARRIED:
                carried.append((name, body))
        except (zlib.error, struct.error, IndexError):
            notify(f"{path}: its {name.decode()} chunk is damaged and was left out")
    exif = dict(chunks).get(b"eXIf")
    return Metadata(
        bits=bits, icc=icc, exif=exif, xmp=xmp, resolution=resolution, png_chunks=tuple(carried)
    )


def _inflate(data: bytes) -> bytes:
    inflater = zlib.decompressobj()
    record = inflater.decompress(data, _LARGEST_RECORD)
    if not inflater.eof:
        raise zlib.error("incomplete or oversized")
    return record


def write_png(file: BinaryIO, picture: Picture, path: Path) -> None:
    """Encode a picture that `flatten` has made fit."""
    bits = picture.metadata.bits
    encoded: bytes | bytearray
    if bits in (1, 2, 4) and picture.axes == "YX" and picture.alpha is None:
        encoded = _encode_shallow(picture.image, bits, path)
    else:
        samples = np.ascontiguousarray(join_alpha(picture)[0])
        encoded = imagecodecs.png_encode(samples, level=_COMPRESSION_LEVEL)
    view = memoryview(encoded)
    file.write(view[:_HEADER_END])
    file.writelines(_chunk(*chunk) for chunk in _chunks_for(picture.metadata))
    file.write(view[_HEADER_END:])


def _chunks_for(metadata: Metadata) -> Iterator[tuple[bytes, bytes]]:
    if metadata.icc:
        yield b"iCCP", b"ICC profile\0\0" + zlib.compress(metadata.icc)
    if metadata.resolution:
        x, y, _ = metadata.resolution
        if metadata.dpi:
            x, y = (dots / 0.0254 for dots in metadata.dpi)
        x, y = (min(max(round(dots), 1), 2**31 - 1) for dots in (x, y))
        yield b"pHYs", struct.pack(">IIB", x, y, bool(metadata.dpi))
    if metadata.exif:
        yield b"eXIf", metadata.exif
    if metadata.xmp:
        yield b"iTXt", _XMP + b"\0\0\0\0" + metadata.xmp
    yield from metadata.png_chunks


def _chunk(name: bytes, body: bytes) -> bytes:
    return struct.pack(">I4s", len(body), name) + body + struct.pack(">I", zlib.crc32(name + body))


def _encode_shallow(image: NDArray, bits: int, path: Path) -> bytes:
    """Grey of 1, 2 or 4 bits, from values spread over 0 to 255; no encoder at hand writes all."""
    step = 255 // (2**bits - 1)
    levels = ((image.astype(np.uint16) + step // 2) // step).astype(np.uint8)
    if not np.array_equal(levels * np.uint8(step), image):
        notify(f"{path}: rounded to the original's {bits}-bit depth; write .tif to keep 8 bits")
    height, width = image.shape
    digits = np.unpackbits(levels[..., None], axis=-1)[..., -bits:]
    rows = np.packbits(digits.reshape(height, -1), axis=-1)
    unfiltered = np.pad(rows, ((0, 0), (1, 0)))
    return b"".join(
        [
            _SIGNATURE,
            _chunk(b"IHDR", struct.pack(">IIBBBBB", width, height, bits, _GREY, 0, 0, 0)),
            _chunk(b"IDAT", zlib.compress(unfiltered.tobytes())),
            _chunk(b"IEND", b""),
        ]
    )
