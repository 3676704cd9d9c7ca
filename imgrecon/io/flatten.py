"""Fitting a picture into a format that holds one plane of unsigned grey or colour.

Each change that this takes is told in a notice.
"""

from dataclasses import dataclass, replace
from io import BytesIO
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from imgrecon.common.notices import notify
from imgrecon.common.units import full_scale, saturate
from imgrecon.io.axes import order_like
from imgrecon.io.display import developed, displayed_range, needs_developing
from imgrecon.io.errors import FileError
from imgrecon.io.picture import Picture, from_samples


@dataclass(frozen=True)
class FlatFormat:
    name: str
    longest_side: int
    deepest: type[np.unsignedinteger] = np.uint8
    grey: bool = True
    alpha: bool = False
    cmyk: bool = False


def check_flat(
    path: Path, axes: str, shape: tuple[int, ...], name: str, channels: set[int]
) -> None:
    """Refuse anything but one plane, with one of the given numbers of channels."""
    others = {a: n for a, n in zip(axes, shape, strict=True) if a not in "YX" and n > 1}
    if len(others) > 1 or any(a not in "SC" or n not in channels for a, n in others.items()):
        raise FileError.about(
            path, f"{name} cannot hold axes {axes} of shape {shape}; write .tif, .npy or .zarr"
        )


def check_fits(path: Path, picture: Picture, form: FlatFormat) -> None:
    channels = {3, 4} if picture.metadata.colour == "CMYK" else {3}
    if _is_bare(picture):
        channels |= {2, 4}
    check_flat(path, picture.axes, picture.shape, form.name, channels)
    if max(picture.shape) > form.longest_side:
        problem = f"{form.name} ends at {form.longest_side} pixels a side; write .tif"
        raise FileError.about(path, problem)


def _is_bare(picture: Picture) -> bool:
    """Whether nothing says what the samples are, so that a second or fourth one is alpha."""
    return picture.metadata.colour is None and picture.alpha is None and "S" in picture.axes


def single_plane(array: NDArray, axes: str) -> NDArray:
    """An array that passed `check_flat`, as YX or YXS."""
    array = array.transpose(order_like(axes, "YXSCZTRQ")[1])
    array = array.reshape(*array.shape[:2], -1)
    return array[..., 0] if array.shape[-1] == 1 else array


def flatten(path: Path, picture: Picture, form: FlatFormat) -> Picture:
    """A picture that passed `check_fits`, as the format can hold it."""
    plane = single_plane(picture.image, picture.axes)
    if plane.ndim == 3 and "S" not in picture.axes:
        notify(f"{path}: the three channels are stored as red, green and blue")
    alpha = picture.alpha
    if alpha is not None:
        alpha = single_plane(alpha, picture.axes.replace("S", ""))
    picture = from_samples(plane, picture.metadata)
    if alpha is not None:
        picture = replace(picture, alpha=alpha)
    if picture.alpha is not None and picture.metadata.premultiplied:
        picture = _straight_alpha(path, picture)
    if needs_developing(picture):
        picture = developed(picture, form.deepest, path)
    convert_inks = picture.metadata.colour == "CMYK" and not (form.cmyk and picture.alpha is None)
    picture = _unsigned(path, picture, replace(form, deepest=np.uint8) if convert_inks else form)
    if convert_inks:
        notify(f"{path}: CMYK was converted to RGB for {form.name}; write .tif to keep the inks")
        picture = _as_rgb(picture, _cmyk_to_rgb(picture.image, picture.metadata.icc))
    if picture.alpha is not None and not form.alpha:
        notify(f"{path}: {form.name} has no alpha, so the ground is white; write .png to keep it")
        covered = _opacity(picture)
        image = saturate(picture.image * covered + picture.white * (1 - covered), picture.dtype)
        picture = replace(picture, image=image, alpha=None)
    if picture.axes == "YX" and not form.grey:
        profile = ", without its grey profile" if picture.metadata.icc else ""
        notify(f"{path}: {form.name} stores grey as three equal colours{profile}")
        picture = _as_rgb(picture, np.repeat(picture.image[..., None], 3, axis=-1))
    return picture


def _cmyk_to_rgb(inks: NDArray, icc: bytes | None) -> NDArray:
    """8-bit inks as sRGB, through their profile if there is a usable one."""
    from PIL import Image, ImageCms

    image = Image.frombytes("CMYK", inks.shape[1::-1], inks.tobytes())
    if icc:
        try:
            srgb = ImageCms.createProfile("sRGB")
            return np.array(ImageCms.profileToProfile(image, BytesIO(icc), srgb, outputMode="RGB"))
        except ImageCms.PyCMSError:
            notify("the CMYK profile is unusable, so the inks were converted without it")
    return np.array(image.convert("RGB"))


def _as_rgb(picture: Picture, image: NDArray) -> Picture:
    metadata = replace(picture.metadata, colour="RGB", icc=None)
    return replace(picture, image=image, axes="YXS", metadata=metadata)


def _opacity(picture: Picture) -> NDArray:
    fraction = np.asarray(picture.alpha, np.float32) / np.float32(picture.opaque)
    return fraction[..., None] if "S" in picture.axes else fraction


def _straight_alpha(path: Path, picture: Picture) -> Picture:
    notify(f"{path}: the premultiplied colours were divided by alpha")
    opacity = _opacity(picture)
    image = saturate(picture.image / np.where(opacity > 0, opacity, 1), picture.dtype)
    return replace(picture, image=image, metadata=replace(picture.metadata, premultiplied=False))


def _unsigned(path: Path, picture: Picture, form: FlatFormat) -> Picture:
    """The picture in uint8 or uint16, with white at the type's maximum."""
    image, bits = picture.image, picture.metadata.bits
    if image.dtype in (np.uint8, form.deepest) and picture.white == full_scale(image.dtype):
        return picture
    shallow = image.dtype.itemsize == 1 or 1 < picture.white <= 255
    dtype = np.dtype(np.uint8 if shallow else form.deepest)
    top = full_scale(dtype)
    black, white = displayed_range(picture, top)
    values: NDArray = image.astype(np.float32 if image.dtype.itemsize <= 2 else np.float64)
    if picture.metadata.nodata is not None and image.dtype.kind in "if":
        values[image == picture.metadata.nodata] = black
    values -= black
    values *= top / (white - black)
    lost = values.size - np.count_nonzero((values >= -0.5) & (values <= top + 0.5))
    if image.dtype == bool:
        bits = 1
    else:
        clipped = f", and {lost} that were outside or not finite were clipped" if lost else ""
        exact = ".ome.tif" if bits else ".tif"  # A plain TIFF scales a photo of an odd depth too.
        notify(
            f"{path}: {image.dtype} values {black:g} to {white:g} were stored as 0 to {top:g} in "
            f"{form.name}{clipped}; write {exact} or .npy to keep them exactly"
        )
    alpha = picture.alpha
    if alpha is not None:
        alpha = saturate(alpha * (top / picture.opaque), dtype)
    image = saturate(np.nan_to_num(values, copy=False, posinf=top, neginf=0), dtype)
    metadata = replace(picture.metadata, white=None, bits=bits if bits in (1, 2, 4) else None)
    return replace(picture, image=image, alpha=alpha, metadata=metadata)
