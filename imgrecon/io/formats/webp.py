"""WebP: read through imageio, and written losslessly."""

from pathlib import Path

from imgrecon.io.atomic import CheckedFile
from imgrecon.io.exif import PREFIX
from imgrecon.io.flatten import FlatFormat, check_fits, flatten
from imgrecon.io.formats.pillow import as_pillow, read_frames
from imgrecon.io.picture import Picture
from imgrecon.io.request import Request

_FLAT = FlatFormat("WebP", 16_383, grey=False, alpha=True)
# Without `exact` the encoder alters the colours under zero alpha.
_OPTIONS = {"lossless": True, "exact": True, "method": 2, "quality": 50}


def read(request: Request) -> Picture:
    with request.path.open("rb") as file:
        return read_frames(request, file)


def check(path: Path, picture: Picture) -> None:
    check_fits(path, picture, _FLAT)


def write(partial: Path, picture: Picture, path: Path) -> None:
    picture = flatten(path, picture, _FLAT)
    metadata = picture.metadata
    exif = metadata.exif and PREFIX + metadata.exif
    records = {"icc_profile": metadata.icc, "exif": exif, "xmp": metadata.xmp}
    with CheckedFile(partial) as file:
        as_pillow(picture).save(file, "WEBP", **_OPTIONS, **{k: v for k, v in records.items() if v})
