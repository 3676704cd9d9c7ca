"""AVIF: imagecodecs for the pixels, since Pillow cuts them to 8 bits.

pi-heif cannot decode it, but tells the depth and colour space; imageio tells the orientation.
"""

from dataclasses import replace
from io import BytesIO

import imagecodecs
import pi_heif

from imgrecon.io.errors import tell_of_blank_end
from imgrecon.io.exif import apply_exif
from imgrecon.io.formats.heic import metadata_of
from imgrecon.io.formats.pillow import imageio_reader
from imgrecon.io.picture import Picture, from_samples
from imgrecon.io.request import Request


def read(request: Request) -> Picture:
    data = request.path.read_bytes()
    with imageio_reader(request, BytesIO(data)) as reader:
        shape = reader.properties(index=...).shape[:3]
        request.check_size(shape[1:] if shape[0] == 1 else shape)
        # Pillow puts the container's rotation, which is the one that counts, into the EXIF.
        exif = reader.metadata(index=0).get("exif")
    metadata = replace(metadata_of(pi_heif.open_heif(BytesIO(data)).info), exif=exif)
    samples = imagecodecs.avif_decode(data)
    tell_of_blank_end(request.path)
    return apply_exif(from_samples(samples, metadata, leading="T" if shape[0] > 1 else ""))
