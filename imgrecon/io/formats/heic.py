"""HEIC, through pi-heif, at its full depth."""

import struct
from collections.abc import Mapping
from dataclasses import replace
from io import BytesIO
from typing import Any

import numpy as np
import pi_heif

from imgrecon.io.errors import damaged, tell_of_blank_end
from imgrecon.io.exif import as_upright
from imgrecon.io.metadata import LINEAR_CURVE, Metadata
from imgrecon.io.picture import Picture, from_samples
from imgrecon.io.request import Request

# The codes of ITU-T H.273 that viewers show as sRGB: BT.709, unspecified, BT.601 and sRGB itself.
_USUAL_PRIMARIES, _USUAL_CURVES = {1, 2}, {1, 2, 6, 13}


def read(request: Request) -> Picture:
    data = request.path.read_bytes()
    if _is_cut(data):  # libheif would leave the missing tiles black.
        raise damaged(request.path, "it ends early")
    images = pi_heif.open_heif(BytesIO(data), convert_hdr_to_8bit=False, hdr_to_16bit=False)
    image = images[request.choose([""] * len(images), images.primary_index)]
    request.check_size(image.size[::-1])
    metadata = replace(metadata_of(image.info), premultiplied=image.premultiplied_alpha)
    samples = np.array(image)
    tell_of_blank_end(request.path)
    # libheif has turned the pixels as the container says, which the EXIF only repeats.
    return from_samples(samples, as_upright(metadata))


def _is_cut(data: bytes) -> bool:
    """Whether a box with pixels is longer than the file. Each begins with its length and kind."""
    at = 0
    while at + 16 <= len(data):
        length, kind, long_length = struct.unpack_from(">I4sQ", data, at)
        length = long_length if length == 1 else length
        if length < 8 or at + length > len(data):
            return length >= 8 and kind == b"mdat"
        at += length
    return False


def metadata_of(info: Mapping[str, Any]) -> Metadata:
    """What the container says, which AVIF shares."""
    bits = info["bit_depth"]
    metadata = Metadata(
        bits=bits if bits > 8 else None,
        white=2**bits - 1 if bits > 8 else None,
        icc=info.get("icc_profile") or None,
        exif=info.get("exif") or None,
        xmp=info.get("xmp") or None,
        records=("depth or gain map",) if info.get("depth_images") or info.get("aux") else (),
    )
    codes = info.get("nclx_profile", {})
    primaries, curve = codes.get("color_primaries", 1), codes.get("transfer_characteristics", 1)
    if primaries in _USUAL_PRIMARIES and curve in _USUAL_CURVES:
        return metadata
    # PNG states a wide gamut or an HDR curve by the same codes, for RGB of full range.
    chunk = b"cICP", bytes([primaries, curve, 0, 1])
    records, linear = (*metadata.records, "colour space"), curve == LINEAR_CURVE
    return replace(metadata, png_chunks=(chunk,), records=records, linear=linear)
