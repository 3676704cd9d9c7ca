"""PNG: libpng for the pixels, since Pillow and imageio cut 16-bit colour to 8 bits."""

import struct
import zlib
from io import BytesIO
from pathlib import Path

import imagecodecs
import numpy as np
from numpy.typing import NDArray

from imgrecon.common.notices import notify
from imgrecon.io.atomic import CheckedFile
from imgrecon.io.errors import FileError, complaints_of, damaged
from imgrecon.io.exif import apply_exif
from imgrecon.io.flatten import FlatFormat, check_fits, flatten
from imgrecon.io.formats.png.chunks import SIGNATURE, chunk, chunks_for, chunks_in, metadata_from
from imgrecon.io.picture import Picture, from_samples, join_alpha
from imgrecon.io.request import Request

_FLAT = FlatFormat("PNG", 1_000_000, deepest=np.uint16, alpha=True)
_HEADER_END = 33
_GREY = 0
# Higher levels take several times as long on photos, for files a few percent smaller.
_COMPRESSION_LEVEL = 3


def read(request: Request) -> Picture:
    path = request.path
    with path.open("rb") as file:
        head = file.read(_HEADER_END)
        if len(head) < _HEADER_END or head[12:16] != b"IHDR":
            raise damaged(path, "it has no PNG header")
        width, height, depth, colour_type = struct.unpack_from(">IIBB", head, 16)
        request.check_size((height, width))
    data = path.read_bytes()
    chunks = [(n, bytes(body)) for n, body in chunks_in(path, data) if n not in (b"IDAT", b"fdAT")]
    metadata = metadata_from(path, chunks, depth if depth < 8 and colour_type == _GREY else None)
    if b"acTL" in dict(chunks):
        if depth == 16:
            raise FileError.about(path, "16-bit animated PNG is not read; save it as a TIFF stack")
        from imgrecon.io.formats.pillow import read_frames

        return read_frames(request, BytesIO(_blank_fallback(path, data, width, height)), metadata)
    with complaints_of("imagecodecs"):  # libpng remarks on every interlaced file.
        samples = imagecodecs.png_decode(data)
    return apply_exif(from_samples(samples, metadata))


def _blank_fallback(path: Path, data: bytes, width: int, height: int) -> bytes:
    """An animation without the picture for viewers that cannot play it, if it has one.

    That picture is no frame, but Pillow would let it show through the first one.
    """
    chunks: list[tuple[bytes, bytes | memoryview]] = list(chunks_in(path, data))
    names = [name for name, _ in chunks]
    pixels, first_frame = names.index(b"IDAT"), names.index(b"fcTL")
    if first_frame < pixels:
        return data
    # The last byte says how a frame is blended; 0 replaces what is there.
    chunks[first_frame] = b"fcTL", bytes(chunks[first_frame][1][:-1]) + b"\0"
    # Enough zeros for four samples a pixel, and a filter byte for each row of each pass.
    blank = zlib.compress(bytes((4 * width + 7) * height), 1)
    chunks[pixels : pixels + names.count(b"IDAT")] = [(b"IDAT", blank)]
    return SIGNATURE + b"".join(chunk(n, bytes(body)) for n, body in [*chunks, (b"IEND", b"")])


def check(path: Path, picture: Picture) -> None:
    check_fits(path, picture, _FLAT)


def write(partial: Path, picture: Picture, path: Path) -> None:
    picture = flatten(path, picture, _FLAT)
    bits = picture.metadata.bits
    encoded: bytes | bytearray
    if bits in (1, 2, 4) and picture.axes == "YX" and picture.alpha is None:
        encoded = _encode_shallow(picture.image, bits, path)
    else:
        samples = np.ascontiguousarray(join_alpha(picture)[0])
        encoded = imagecodecs.png_encode(samples, level=_COMPRESSION_LEVEL)
    view = memoryview(encoded)
    with CheckedFile(partial) as file:
        file.write(view[:_HEADER_END])
        file.writelines(chunk(*pair) for pair in chunks_for(picture.metadata))
        file.write(view[_HEADER_END:])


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
            SIGNATURE,
            chunk(b"IHDR", struct.pack(">IIBBBBB", width, height, bits, _GREY, 0, 0, 0)),
            chunk(b"IDAT", zlib.compress(unfiltered.tobytes())),
            chunk(b"IEND", b""),
        ]
    )
