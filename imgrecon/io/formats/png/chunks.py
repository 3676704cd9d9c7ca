"""The chunks around a PNG's pixels, which libpng's bindings do not hand over."""

import struct
import zlib
from collections.abc import Iterator
from pathlib import Path

from imgrecon.common.notices import notify
from imgrecon.io.errors import damaged
from imgrecon.io.metadata import LINEAR_CURVE, Metadata, as_text
from imgrecon.io.record import KEY

SIGNATURE = b"\x89PNG\r\n\x1a\n"
_TEXTS = {b"tEXt", b"zTXt", b"iTXt"}
_CARRIED = {b"gAMA", b"cHRM", b"sRGB", b"cICP", *_TEXTS}
_XMP = b"XML:com.adobe.xmp\0"
_RECORD = KEY.encode() + b"\0"
_CAPTIONS = (b"Description\0", b"Comment\0", b"comment\0")
# Programs stamp these on every file, so nobody misses them.
_STAMPS = (b"Software\0", b"Creation Time\0", b"date:")
_LINEAR_GAMMA = (100_000).to_bytes(4)
_SRGB_CODES = bytes([1, 13, 0, 1])
_LARGEST_RECORD = 2**26


def chunks_in(path: Path, data: bytes) -> Iterator[tuple[bytes, memoryview]]:
    at = len(SIGNATURE)
    while at + 12 <= len(data):
        length, name = struct.unpack_from(">I4s", data, at)
        if name == b"IEND":
            return
        yield name, memoryview(data)[at + 8 : at + 8 + length]
        at += 12 + length
    raise damaged(path, "it ends early")


def metadata_from(path: Path, chunks: list[tuple[bytes, bytes]], bits: int | None) -> Metadata:
    icc = xmp = resolution = None
    carried, description, record, records = [], "", "", set()
    for name, body in chunks:
        try:
            if name == b"iCCP":
                icc = _inflate(body.partition(b"\0")[2][1:])
            elif name == b"pHYs":
                x, y, metric = struct.unpack(">IIB", body)
                if x and y:
                    resolution = (x / 100, y / 100, "cm") if metric else (x, y, "")
            elif name == b"iTXt" and body.startswith(_XMP):
                xmp = _text(name, body)
            elif name in _TEXTS and body.startswith(_RECORD):
                record = as_text(_text(name, body))
            elif name in _TEXTS and body.startswith(_CAPTIONS) and not description:
                description = as_text(_text(name, body))
                carried.append((name, body))
            elif name in _CARRIED:
                carried.append((name, body))
                if name in _TEXTS and not body.startswith(_STAMPS):
                    records.add("PNG text")
                elif name == b"cICP" and body != _SRGB_CODES:
                    records.add("colour space")
        except (zlib.error, struct.error, IndexError):
            notify(f"{path}: its {name.decode()} chunk is damaged and was left out")
    named = dict(chunks)
    overridden = named.keys() & {b"iCCP", b"sRGB", b"cICP"}
    return Metadata(
        bits=bits,
        icc=icc,
        exif=named.get(b"eXIf"),
        xmp=xmp,
        resolution=resolution,
        png_chunks=tuple(carried),
        linear=(named.get(b"gAMA") == _LINEAR_GAMMA and not overridden)
        or named.get(b"cICP", b"")[1:2] == bytes([LINEAR_CURVE]),
        description=description,
        records=tuple(sorted(records)),
        record=record,
    )


def _text(name: bytes, body: bytes) -> bytes:
    """What follows the keyword of a text chunk."""
    rest = body.partition(b"\0")[2]
    if name != b"iTXt":
        return _inflate(rest[1:]) if name == b"zTXt" else rest
    text = rest[2:].split(b"\0", 2)[2]
    return _inflate(text) if rest[0] else text


def _inflate(data: bytes) -> bytes:
    inflater = zlib.decompressobj()
    record = inflater.decompress(data, _LARGEST_RECORD)
    if not inflater.eof:
        raise zlib.error("incomplete or oversized")
    return record


def chunks_for(metadata: Metadata) -> Iterator[tuple[bytes, bytes]]:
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
    captioned = any(body.startswith(_CAPTIONS) for _, body in metadata.png_chunks)
    if metadata.description and not captioned:
        yield b"iTXt", _CAPTIONS[0] + b"\0\0\0\0" + metadata.description.encode()
    yield from metadata.png_chunks
    if metadata.record:
        yield b"iTXt", _RECORD + b"\0\0\0\0" + metadata.record.encode()


def chunk(name: bytes, body: bytes) -> bytes:
    return struct.pack(">I4s", len(body), name) + body + struct.pack(">I", zlib.crc32(name + body))
