"""JPEG 2000: imagecodecs for the pixels, since Pillow cuts deep colour to 8 bits."""

import struct
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from io import BytesIO
from typing import Any

import imagecodecs
from numpy.typing import NDArray
from PIL.Jpeg2KImagePlugin import BoxReader, Jpeg2KImageFile

from imgrecon.common.notices import notify
from imgrecon.io.axes import MOST_COLOURS
from imgrecon.io.errors import damaged
from imgrecon.io.exif import apply_exif
from imgrecon.io.formats import BY_SUFFIX
from imgrecon.io.formats.pillow import metadata_from
from imgrecon.io.metadata import Metadata
from imgrecon.io.picture import Picture, from_samples, split_alpha
from imgrecon.io.request import Request

_CODESTREAM, _END = b"\xff\x4f\xff\x51", b"\xff\xd9"
_OPACITY, _PREMULTIPLIED = 1, 2
# From the codestream's start: the grid's size and offset, the components, the first one's depth.
_SIZES = ">8x4I16xHB"
_RECORDS = {
    b"JpgTiffExif->JP2": "exif",
    bytes.fromhex("be7acfcb97a942e89c71999491e3afac"): "xmp",
}
_PROFILE_METHODS = (2, 3)
# Nikon's first format begins like JPEG 2000, and ends with this.
_OLD_ND2 = b"LABORATORY IMAGING ND BOX MAP"


def read(request: Request) -> Picture:
    data = request.path.read_bytes()
    if _OLD_ND2 in data[-64:]:
        return BY_SUFFIX[".nd2"].load(request.path).read(request)
    if (count := data.count(b"jp2c" + _CODESTREAM)) > 1:
        notify(f"{request.path}: only the first of its {count} pictures is read")
    start = 0 if data.startswith(_CODESTREAM) else data.find(b"jp2c")
    if start < 0 or (start := data.find(_CODESTREAM, start)) < 0:
        raise damaged(request.path, "it has no codestream")
    right, bottom, left, top, components, depth = struct.unpack_from(_SIZES, data, start)
    request.check_size((bottom - top, right - left, components), "YXS")
    if data.rfind(_END, start) < 0:  # The decoder would take zeros for the rest.
        raise damaged(request.path, "its end marker is missing")
    boxes = [] if data.startswith(_CODESTREAM) else list(_boxes(data))
    metadata, bits = _metadata(data, boxes), (depth & 0x7F) + 1
    # Shown the profile, the decoder would convert the colours to sRGB.
    samples = imagecodecs.jpeg2k_decode(data[start:] if metadata.icc else data, planar=False)
    has_palette = components == 1 and samples.ndim == 3
    if samples.dtype.kind == "u" and bits < 8 * samples.itemsize and not has_palette:
        metadata = replace(metadata, bits=bits, white=2**bits - 1)
    if components > MOST_COLOURS:
        return apply_exif(Picture(samples, "YXC", metadata=metadata))
    if samples.ndim == 2:
        return apply_exif(from_samples(samples, metadata))
    return apply_exif(_from_bands(samples, dict(boxes).get(b"cdef", b""), metadata))


def _from_bands(samples: NDArray, definitions: bytes, metadata: Metadata) -> Picture:
    """A band is opacity only if the file defines it so; a fourth one may well be infrared."""
    roles = sorted(struct.iter_unpack(">3H", definitions[2:]), key=lambda role: role[1:])
    if metadata.icc and len(roles) == samples.shape[-1]:  # Else the decoder has sorted them.
        samples = samples[..., [band for band, _, _ in roles]]
    kinds = [kind for _, kind, _ in roles if kind in (_OPACITY, _PREMULTIPLIED)]
    image, alpha = split_alpha(samples, -1 if kinds else None)
    colour = metadata.colour or ("RGB" if image.shape[2:] >= (3,) else "grey")
    metadata = replace(metadata, colour=colour, premultiplied=_PREMULTIPLIED in kinds)
    return Picture(image, "YXS"[: image.ndim], alpha, {}, metadata)


def _metadata(data: bytes, boxes: list[tuple[bytes, bytes]]) -> Metadata:
    info: dict[Any, Any] = {}
    mode = None
    # Pillow knows at most four components.
    with suppress(SyntaxError), Jpeg2KImageFile(BytesIO(data)) as image:
        info, mode = dict(image.info), image.mode
    if info.get("comment", b"").startswith((b"Created by OpenJPEG", b"Kakadu")):
        del info["comment"]
    for kind, body in boxes:
        if kind == b"colr" and body[0] in _PROFILE_METHODS:
            info["icc_profile"] = body[3:]
        elif kind == b"uuid":
            info[_RECORDS.get(body[:16], "other")] = body[16:]
    if b"pclr" in dict(boxes):  # A palette needs the whole file, which then gives sRGB.
        info.pop("icc_profile", None)
    records = ("map position or other records",) if "other" in info else ()
    return replace(metadata_from(info), colour="CMYK" if mode == "CMYK" else None, records=records)


def _boxes(data: bytes) -> Iterator[tuple[bytes, bytes]]:
    """The boxes that may hold records, also those within the header's box."""
    reader = BoxReader(BytesIO(data), len(data))
    with suppress(SyntaxError):  # The last box need not state its length.
        while reader.has_next_box():
            kind = reader.next_box_type()
            if kind in (b"jp2h", b"colr", b"pclr", b"cdef", b"uuid"):
                body = reader.read_boxes().fp.read()
                yield from _boxes(body) if kind == b"jp2h" else [(kind, body)]
