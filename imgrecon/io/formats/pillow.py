"""What the formats that Pillow decodes have in common. This is no format of its own."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np
from PIL import Image

from imgrecon.io.errors import FileError, damaged, silenced
from imgrecon.io.exif import apply_exif
from imgrecon.io.metadata import Metadata, as_text
from imgrecon.io.picture import Picture, from_samples, join_alpha
from imgrecon.io.request import Request

GREY_MODES = ("1", "L", "LA")


def metadata_from(info: Mapping[Any, Any]) -> Metadata:
    dpi = info.get("dpi")
    return Metadata(
        icc=info.get("icc_profile") or None,
        exif=info.get("exif") or None,
        xmp=info.get("xmp") or None,
        resolution=(float(dpi[0]), float(dpi[1]), "inch") if dpi and min(dpi) > 0 else None,
        description=as_text(info.get("comment")),
    )


@contextmanager
def imageio_reader(request: Request, file: BinaryIO) -> Iterator[Any]:
    """imageio's Pillow plugin on an open file, since imageio gives some names a meaning."""
    import imageio.v3 as iio

    with silenced(Image.DecompressionBombWarning):
        try:
            reader = iio.imopen(file, "r", plugin="pillow")
        except OSError as error:
            if isinstance(error.__cause__, Image.DecompressionBombError):
                problem = "more pixels than Pillow decodes in this format; save it as PNG or TIFF"
                raise FileError.about(request.path, problem) from error
            detail = str(error.__cause__ or error)
            if repr(file) in detail:  # It says only that this object could not be opened.
                detail = "its header is cut off or invalid"
            raise damaged(request.path, detail) from error
        with reader:
            yield reader


def read_frames(request: Request, file: BinaryIO, metadata: Metadata | None = None) -> Picture:
    """A picture of 8 bits, or an animation along T."""
    with imageio_reader(request, file) as reader:
        count, height, width = reader.properties(index=...).shape[:3]
        request.check_size((height, width))
        request.check_size((count, height, width))
        info = reader.metadata(index=0)
        indices = range(bool(info.get("default_image")), count)
        frames = np.empty((len(indices), height, width, 4), np.uint8)
        durations = set()
        for index, frame in zip(indices, frames, strict=True):
            frame[...] = reader.read(index=index, mode="RGBA", writeable_output=False)
            durations.add(reader.metadata(index=index).get("duration", 0))
        grey = reader.metadata(index=count - 1)["mode"] in GREY_MODES
    metadata = metadata or metadata_from(info)
    kept = ([0] if grey else [0, 1, 2]) + ([] if frames[..., 3].min() == 255 else [3])
    if len(frames) == 1:
        return apply_exif(from_samples(frames[0][..., kept], metadata))
    step = durations.pop() / 1000 if len(durations) == 1 else None
    metadata = replace(metadata, time_step=step or None)
    return apply_exif(from_samples(frames[..., kept], metadata, leading="T"))


def as_pillow(picture: Picture) -> Image.Image:
    """A picture that `flatten` has made fit."""
    samples = np.ascontiguousarray(join_alpha(picture)[0])
    if picture.metadata.colour == "CMYK":
        return Image.frombuffer("CMYK", samples.shape[1::-1], samples, "raw", "CMYK", 0, 1)
    return Image.fromarray(samples)
