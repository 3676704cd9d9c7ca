"""A camera's raw file, developed by LibRaw (rawpy) to 16-bit linear light in sRGB's primaries."""

from pathlib import Path

import imagecodecs
import rawpy
import tifffile

from imgrecon.io.errors import FileError, complaints_of, damaged, tell_of_blank_end
from imgrecon.io.formats.tiff.exif import read_exif
from imgrecon.io.metadata import Metadata
from imgrecon.io.picture import Picture, from_samples
from imgrecon.io.request import Request

_D65, _SRGB_PRIMARIES = (0.3127, 0.329, 1.0), (0.64, 0.33, 1.0, 0.3, 0.6, 1.0, 0.15, 0.06, 1.0)


def read(request: Request) -> Picture:
    path = request.path
    with path.open("rb") as file, rawpy.RawPy() as raw:
        try:
            raw.open_buffer(file)
            request.check_size((raw.sizes.height, raw.sizes.width))
            # White stays at the sensor's saturation, so that clipped highlights are known as such.
            samples = raw.postprocess(
                gamma=(1, 1), no_auto_bright=True, output_bps=16, use_camera_wb=True
            )
        except rawpy.LibRawFileUnsupportedError as error:
            problem = "not a raw file that LibRaw knows; convert it to DNG, or develop it to a TIFF"
            raise FileError.about(path, problem) from error
        except rawpy.LibRawError as error:
            raise damaged(path, type(error).__name__) from error
    tell_of_blank_end(path)
    exif = _exif(path)
    # With this profile, viewers show a linear TIFF at the right brightness.
    icc = imagecodecs.cms_profile(
        "rgb" if samples.shape[-1] == 3 else "gray",
        whitepoint=_D65,
        primaries=_SRGB_PRIMARIES,
        gamma=1.0,
    )
    records = () if exif else ("camera's records",)
    return from_samples(samples, Metadata(icc=icc, exif=exif, linear=True, records=records))


def _exif(path: Path) -> bytes | None:
    """Most makers build their files on TIFF, and keep the EXIF as it does."""
    try:
        with complaints_of("tifffile"), tifffile.TiffFile(path) as tiff:
            return read_exif(path, tiff.pages.first)
    except (tifffile.TiffFileError, IndexError):
        return None
