"""Turning a picture the way its EXIF says, and marking the record as upright.

The record is patched in place: encoding it anew would break the offsets in maker notes.
"""

import re
import struct
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from imgrecon.io.metadata import Metadata
from imgrecon.io.picture import Picture

PREFIX = b"Exif\0\0"
EXIF_DIRECTORY, GPS_DIRECTORY = 34665, 34853
ORIENTATION, X_RESOLUTION, _Y_RESOLUTION = 274, 282, 283
_WIDTH, _HEIGHT, _PIXELS_X, _PIXELS_Y = 256, 257, 40962, 40963
_LONG = 4
_ENTRY_SIZE = 12
_MIRRORED = {2: "X", 3: "YX", 4: "Y", 5: "", 6: "Y", 7: "YX", 8: "X"}
_XMP_ORIENTATION = re.compile(rb"""(tiff:Orientation(?:\s*=\s*["']|>))\d""")


def apply_exif(picture: Picture) -> Picture:
    """The picture as its EXIF record says to show it."""
    if not picture.metadata.exif:
        return picture
    orientation, exif = _mark_upright(picture.metadata.exif.removeprefix(PREFIX))
    return turn(replace(picture, metadata=replace(picture.metadata, exif=exif)), orientation)


def as_upright(metadata: Metadata) -> Metadata:
    """The records for pixels that their decoder has already turned."""
    exif, xmp = metadata.exif, metadata.xmp
    return replace(
        metadata,
        exif=_mark_upright(exif.removeprefix(PREFIX))[1] if exif else None,
        xmp=_XMP_ORIENTATION.sub(rb"\g<1>1", xmp) if xmp else None,
    )


def turn(picture: Picture, orientation: int) -> Picture:
    """The picture as shown, given the EXIF or TIFF orientation in which it is stored."""
    if orientation not in _MIRRORED:
        return picture
    transposed = orientation >= 5

    def turned(array: NDArray, axes: str) -> NDArray:
        array = np.flip(array, tuple(map(axes.index, _MIRRORED[orientation])))
        if transposed:
            array = array.swapaxes(axes.index("Y"), axes.index("X"))
        return np.ascontiguousarray(array)

    metadata, voxel_size, alpha = picture.metadata, picture.voxel_size, picture.alpha
    if metadata.xmp:
        metadata = replace(metadata, xmp=_XMP_ORIENTATION.sub(rb"\g<1>1", metadata.xmp))
    if transposed:
        voxel_size = {{"X": "Y", "Y": "X"}.get(a, a): size for a, size in voxel_size.items()}
        if metadata.resolution:
            x, y, unit = metadata.resolution
            metadata = replace(metadata, resolution=(y, x, unit))
    if alpha is not None:
        alpha = turned(alpha, picture.axes.replace("S", ""))
    return Picture(turned(picture.image, picture.axes), picture.axes, alpha, voxel_size, metadata)


def _mark_upright(exif: bytes) -> tuple[int, bytes]:
    """The stored orientation, and the record for the picture once it is turned."""
    record, order = bytearray(exif), "<" if exif.startswith(b"II") else ">"

    def number(code: str, at: int) -> int:
        return struct.unpack_from(order + code, exif, at)[0]

    def entries(pointer: int) -> dict[int, int]:
        start = number("I", pointer)
        first = start + 2
        stop = min(first + number("H", start) * _ENTRY_SIZE, len(exif) - _ENTRY_SIZE + 1)
        return {number("H", at): at for at in range(first, stop, _ENTRY_SIZE)}

    def swap(directory: dict[int, int], *tags: int) -> None:
        if all(tag in directory for tag in tags):
            a, b = (slice(directory[tag] + 2, directory[tag] + _ENTRY_SIZE) for tag in tags)
            record[a], record[b] = exif[b], exif[a]

    orientation = 1
    try:
        main = entries(4)
        if ORIENTATION in main:
            at = main[ORIENTATION]
            code = "I" if number("H", at + 2) == _LONG else "H"
            orientation = number(code, at + 8)
            struct.pack_into(order + code, record, at + 8, 1)
        if orientation in _MIRRORED:
            # Unlink the thumbnail, which would now show the wrong way up.
            struct.pack_into("I", record, max(main.values()) + _ENTRY_SIZE, 0)
        if 5 <= orientation <= 8:
            swap(main, X_RESOLUTION, _Y_RESOLUTION)
            swap(main, _WIDTH, _HEIGHT)
            if EXIF_DIRECTORY in main:
                swap(entries(main[EXIF_DIRECTORY] + 8), _PIXELS_X, _PIXELS_Y)
    except struct.error:
        pass  # Viewers, too, use a broken record as far as it goes.
    return orientation, bytes(record)
