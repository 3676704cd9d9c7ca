"""FITS, through astropy. Rows stay in their stored order, so a FITS PSF fits a FITS image."""

from dataclasses import dataclass
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.utils.exceptions import AstropyWarning
from numpy.typing import NDArray

import imgrecon
from imgrecon.common.notices import notify
from imgrecon.io import gzipped
from imgrecon.io.errors import FileError, about, damaged, silenced
from imgrecon.io.formats.fits.header import axes_of, cards_for, pixel_size
from imgrecon.io.formats.volumes import as_type, in_order, own_header
from imgrecon.io.metadata import Metadata
from imgrecon.io.picture import Picture
from imgrecon.io.record import as_cards, from_cards
from imgrecon.io.request import Request

_TYPES = (
    *("uint8", "int8", "int16", "uint16", "int32", "uint32", "int64", "uint64"),
    *("float32", "float64"),
)
# These describe the stored numbers, which change.
_OUTDATED = ("BSCALE", "BZERO", "BLANK", "DATAMIN", "DATAMAX", "CHECKSUM", "DATASUM")
_HISTORY_WIDTH = 72


@dataclass(frozen=True)
class _Source:
    """An image's header, and the other parts of its file (tables, error maps) byte for byte."""

    header: Any
    before: bytes = b""
    after: bytes = b""


def read(request: Request) -> Picture:
    path = request.path
    with (
        silenced(AstropyWarning),
        gzipped.opened(path) as file,
        fits.open(file, memmap=False) as parts,
    ):
        images = [
            part for part in parts if part.is_image and len(part.shape) > 1 and all(part.shape)
        ]
        image = images[request.choose([part.name for part in images])]
        with about(path):
            axes, guessed = axes_of(path, image.header, len(image.shape), bool(request.axes))
        request.check_size(image.shape)
        source = _source(path, image, parts.fileinfo(parts.index(image)))
        pixels = image.data
    voxel_size, unit = pixel_size(path, source.header, request.letters(axes))
    if len(axes) == 2 and (pattern := str(source.header.get("BAYERPAT", "")).strip()):
        notify(
            f"{path}: its header names the colour mosaic {pattern}, which deblurring would take "
            "for detail; demosaic it first"
        )
    # Where astropy has not turned blank integers into NaN, they keep their mark.
    blank = source.header.get("BLANK") if pixels.dtype.kind in "iu" else None
    metadata = Metadata(
        length_unit=unit,
        axes_guessed=guessed,
        nodata=blank + source.header.get("BZERO", 0) if isinstance(blank, int) else None,
        record=_take_record(source.header),
        records=("FITS header",),
        native={"FITS": (pixels.shape, source)},
    )
    return Picture(pixels, axes, None, voxel_size, metadata)


def _take_record(header: Any) -> str:
    """Remove the record from the history, so that the next one replaces it."""
    record, own = from_cards([str(text) for text in header.get("HISTORY", ())], _HISTORY_WIDTH)
    for index in reversed(own):
        del header["HISTORY", index]
    return record


def _source(path: Path, image: Any, place: dict[str, Any]) -> _Source:
    with gzipped.opened(path) as file:
        before = file.read(place["hdrLoc"])
        # Some writers leave out the padding that fills the last block.
        needed = place["datSpan"] if isinstance(image, fits.CompImageHDU) else image.size
        file.seek(place["datLoc"] + needed - 1)
        if not file.read(1):
            raise damaged(path, "it ends early")
        file.seek(place["datLoc"] + place["datSpan"])
        return _Source(image.header.copy(), before, file.read())


def write(partial: Path, picture: Picture, path: Path) -> None:
    pixels, source = picture.image, own_header(picture, "FITS")
    if source is None or picture.alpha is not None:
        if "FITS header" in picture.metadata.records:
            notify(f"{path}: the input's header does not fit these pixels, and is left out")
        pixels, axes = in_order(path, picture, "QRTCSZYX", "FITS")
        source = _Source(fits.Header(cards_for(picture, axes)))
    pixels = as_type(path, pixels, _TYPES, "FITS")
    with silenced(AstropyWarning):
        image = _image(pixels, source, picture.metadata, compressed=path.suffix.lower() == ".fz")
        primary = isinstance(image, fits.PrimaryHDU)
        if primary and source.after:
            image.header.set("EXTEND", True, after=f"NAXIS{pixels.ndim}")
        parts, encoded = fits.HDUList([image] if primary else [fits.PrimaryHDU(), image]), BytesIO()
        try:
            parts.writeto(encoded, output_verify="silentfix+ignore")
        except (ValueError, fits.VerifyError) as error:
            raise FileError.about(
                path, f"astropy cannot write its header ({error}); write .tif"
            ) from error
    with gzipped.created(partial, path) as file:
        # The input's own first parts take the place of the empty one.
        skipped = len(parts[0].header.tostring()) if source.before else 0
        file.writelines([source.before, encoded.getbuffer()[skipped:], source.after])


def _image(pixels: NDArray, source: _Source, metadata: Metadata, compressed: bool) -> Any:
    header = source.header.copy()
    for key in _OUTDATED:
        header.remove(key, ignore_missing=True, remove_all=True)
    for line in metadata.description.splitlines():
        header.add_comment(line.encode("unicode_escape").decode())
    header.add_history(f"Written by imgrecon {imgrecon.__version__}")
    for card in as_cards(metadata.record, _HISTORY_WIDTH):
        header.add_history(card)
    # astropy would swap the bytes of the caller's own array, and back again.
    pixels = np.array(pixels, order="C")
    if compressed:
        # Without quantising, this is lossless for floats too.
        image = fits.CompImageHDU(pixels, header, compression_type="GZIP_2", quantize_level=0)
    else:
        image = (fits.ImageHDU if source.before else fits.PrimaryHDU)(pixels, header)
    if metadata.nodata is not None and pixels.dtype.kind in "iu" and np.isfinite(metadata.nodata):
        image.header["BLANK"] = int(metadata.nodata) - image.header.get("BZERO", 0)
    elif metadata.nodata is not None and pixels.dtype.kind == "f":  # FITS marks floats by NaN.
        image.data = np.where(pixels == metadata.nodata, np.nan, pixels).astype(pixels.dtype)
    return image
