"""JPEG, WebP, BMP, GIF and animations, through Pillow."""

from dataclasses import replace
from importlib import import_module
from io import BytesIO
from pathlib import Path
from typing import Any, BinaryIO

import imagecodecs
import numpy as np
from numpy.typing import NDArray
from PIL import Image

from imgrecon.common.notices import notify
from imgrecon.io._exif import PREFIX, X_RESOLUTION, apply_exif
from imgrecon.io._picture import Metadata, Picture, from_samples, join_alpha
from imgrecon.io.errors import FileError, check_size, damaged

_PLUGINS = {"jpeg": "Jpeg", "webp": "WebP", "bmp": "Bmp", "gif": "Gif", "png": "Png"}
_OPTIONS: dict[str, dict[str, Any]] = {
    # Chroma subsampling would blur the colours again.
    "JPEG": {"quality": 95, "subsampling": 0},
    # Without `exact` the encoder alters the colours under zero alpha.
    "WebP": {"lossless": True, "exact": True, "method": 2, "quality": 50},
    "BMP": {},
}
_LONGEST_JPEG_RECORD = 65_500


def read_with_pillow(
    path: Path, kind: str, max_pixels: int | None, metadata: Metadata | None = None
) -> Picture:
    # Image.open would apply Pillow's own pixel limit, which only a global setting can lift.
    name = _PLUGINS[kind]
    opener = getattr(import_module(f"PIL.{name}ImagePlugin"), f"{name}ImageFile")
    try:
        with path.open("rb") as file, opener(file) as image:
            check_size(path, image.size[::-1], max_pixels)
            count = getattr(image, "n_frames", 1)
            check_size(path, (count, *image.size[::-1]), max_pixels)
            metadata = metadata or _metadata(image)
            if count > 1:
                return apply_exif(_animation(image, metadata))
            samples = _jpeg_samples(path, image, file) if kind == "jpeg" else _samples(image)
    except Image.DecompressionBombError as error:
        problem = f"more pixels than Pillow decodes in {name.upper()}; save it as PNG or TIFF"
        raise FileError.about(path, problem) from error
    return apply_exif(from_samples(samples, metadata))


def _metadata(image: Image.Image) -> Metadata:
    info = image.info
    dpi = info.get("dpi")
    from_exif = image.format == "JPEG" and info.get("jfif_unit") not in (1, 2)
    if from_exif and X_RESOLUTION not in image.getexif():
        dpi = None  # Pillow makes up 72.
    return Metadata(
        bits=1 if image.mode == "1" else None,
        colour="CMYK" if image.mode == "CMYK" else None,
        icc=info.get("icc_profile") or None,
        exif=info.get("exif") or None,
        xmp=info.get("xmp") or None,
        resolution=(float(dpi[0]), float(dpi[1]), "inch") if dpi and min(dpi) > 0 else None,
    )


def _samples(image: Image.Image) -> NDArray:
    mode = "L" if image.mode in ("1", "L", "LA") else "RGB"
    if image.has_transparency_data:
        mode += "A"
    return np.array(image if image.mode == mode else image.convert(mode))


def _jpeg_samples(path: Path, image: Any, file: BinaryIO) -> NDArray:
    scan_start = file.tell()
    file.seek(0)
    data = file.read()
    # libjpeg would fill what is missing with grey.
    if data.find(b"\xff\xd9", scan_start) < 0:
        raise damaged(path, "it ends early")
    if "mp" in image.info:
        notify(f"{path}: only the main picture is read, not the previews or views stored with it")
    if image.mode == "CMYK":
        return np.array(image)  # Pillow knows Adobe's inverted inks.
    # Straight into the array: by way of Pillow it would take three more copies.
    return imagecodecs.jpeg8_decode(data, outcolorspace="GRAYSCALE" if image.mode == "L" else "RGB")


def _animation(image: Any, metadata: Metadata) -> Picture:
    frames = np.empty((image.n_frames, image.height, image.width, 4), np.uint8)
    durations = set()
    for index, frame in enumerate(frames):
        image.seek(index)
        frame[...] = np.asarray(image.convert("RGBA"))
        durations.add(image.info.get("duration", 0))
    grey = image.mode in ("1", "L", "LA")
    kept = ([0] if grey else [0, 1, 2]) + ([] if frames[..., 3].min() == 255 else [3])
    step = durations.pop() / 1000 if len(durations) == 1 else None
    return from_samples(frames[..., kept], replace(metadata, time_step=step or None), leading="T")


def write_with_pillow(file: BinaryIO, picture: Picture, name: str, path: Path) -> None:
    """Encode a picture that `flatten` has made fit."""
    metadata = picture.metadata
    samples = np.ascontiguousarray(join_alpha(picture)[0])
    if name == "BMP" and picture.alpha is not None:
        # Pillow would write a header under which readers ignore the alpha.
        rgba = np.array(Image.fromarray(samples).convert("RGBA"))
        per_metre = round(metadata.dpi[0] / 0.0254) if metadata.dpi else None
        file.write(imagecodecs.bmp_encode(rgba, ppm=per_metre))
        return
    if metadata.colour == "CMYK":
        image = Image.frombuffer("CMYK", samples.shape[1::-1], samples, "raw", "CMYK", 0, 1)
    else:
        image = Image.fromarray(samples)
    records = {"EXIF": metadata.exif and PREFIX + metadata.exif, "XMP": metadata.xmp}
    options = {"icc_profile": metadata.icc, "dpi": metadata.dpi}
    for label, record in records.items():
        if name == "JPEG" and record and len(record) > _LONGEST_JPEG_RECORD:
            notify(f"{path}: the {label} record is too long for JPEG; write .png to keep it")
        else:
            options[label.lower()] = record
    if name == "JPEG" and metadata.dpi and not all(1 <= dots < 2**16 for dots in metadata.dpi):
        notify(f"{path}: the resolution is beyond JPEG's range; write .tif to keep it")
        del options["dpi"]
    stated = {key: value for key, value in options.items() if value}
    import_module(f"PIL.{_PLUGINS[name.lower()]}ImagePlugin")  # Or Pillow loads all its plugins.
    image.save(file, name, **_OPTIONS[name], **stated)


def cmyk_to_rgb(inks: NDArray, icc: bytes | None) -> NDArray:
    """8-bit inks as sRGB, through their profile if there is a usable one."""
    image = Image.frombytes("CMYK", inks.shape[1::-1], inks.tobytes())
    if icc:
        from PIL import ImageCms

        try:
            srgb = ImageCms.createProfile("sRGB")
            return np.array(ImageCms.profileToProfile(image, BytesIO(icc), srgb, outputMode="RGB"))
        except ImageCms.PyCMSError:
            notify("the CMYK profile is unusable, so the inks were converted without it")
    return np.array(image.convert("RGB"))
