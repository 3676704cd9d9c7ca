"""BMP, through Pillow's own class: imageio would add Pillow's limit of 179 megapixels."""

from dataclasses import replace
from pathlib import Path

import imagecodecs
import numpy as np
from PIL.BmpImagePlugin import BmpImageFile

from imgrecon.io.atomic import CheckedFile
from imgrecon.io.flatten import FlatFormat, check_fits, flatten
from imgrecon.io.formats.pillow import GREY_MODES, as_pillow, metadata_from
from imgrecon.io.picture import Picture, from_samples
from imgrecon.io.request import Request

_FLAT = FlatFormat("BMP", 2**31 - 1, alpha=True)


def read(request: Request) -> Picture:
    with request.path.open("rb") as file, BmpImageFile(file) as image:
        request.check_size(image.size[::-1])
        metadata = replace(metadata_from(image.info), bits=1 if image.mode == "1" else None)
        mode = ("L" if image.mode in GREY_MODES else "RGB") + "A" * image.has_transparency_data
        samples = np.array(image if image.mode == mode else image.convert(mode))
    return from_samples(samples, metadata)


def check(path: Path, picture: Picture) -> None:
    check_fits(path, picture, _FLAT)


def write(partial: Path, picture: Picture, path: Path) -> None:
    picture = flatten(path, picture, _FLAT)
    image, dpi = as_pillow(picture), picture.metadata.dpi
    with CheckedFile(partial) as file:
        if picture.alpha is None:
            image.save(file, "BMP", **({"dpi": dpi} if dpi else {}))
        else:
            # Pillow would write a header under which readers ignore the alpha.
            per_metre = round(dpi[0] / 0.0254) if dpi else None
            file.write(imagecodecs.bmp_encode(np.array(image.convert("RGBA")), ppm=per_metre))
