"""Joining a TIFF file's images of one shape, without losing what each says of itself."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from imgrecon.common.messages import keyword
from imgrecon.common.notices import notify
from imgrecon.io.metadata import Metadata
from imgrecon.io.picture import Picture

# What may differ among stacked images, and is then written back for each.
_OWN_FIELDS = ("resolution", "time_step", "channel_names", "optics", "icc", "nodata")


def stacked(path: Path, pictures: list[Picture], axis: int) -> Picture:
    first = pictures[0]
    owns = [(picture.voxel_size, picture.metadata) for picture in pictures]
    alike = all(_says_the_same(picture, first) for picture in pictures)
    common = {
        letter: size
        for letter, size in first.voxel_size.items()
        if all(sizes.get(letter) == size for sizes, _ in owns)
    }
    if any(sizes != common for sizes, _ in owns):
        notify(
            f"{path}: its {len(pictures)} images differ in pixel size, so none is assumed; "
            "take one at a time with " + keyword("series")
        )
    metadata, native = first.metadata, dict(first.metadata.native)
    # OME's images stay separate ones; other pages only if each has something of its own to say.
    if not alike or (metadata.flavour == "ome" and first.axes[0] == "R"):
        native["parts"] = owns
    differing = {name for name in _OWN_FIELDS for _, own in owns if _differs(own, metadata, name)}
    unstated = {name: getattr(Metadata(), name) for name in differing}
    if len({own.white for _, own in owns}) > 1:
        unstated["white"] = None
    records = metadata.records + (() if alike else ("tags of each page",))
    metadata = replace(metadata, **unstated, records=records, native=native)
    alpha = None
    if first.alpha is not None:
        where = first.axes.replace("S", "").index(first.axes[axis])
        alpha = np.concatenate([np.asarray(picture.alpha) for picture in pictures], where)
    return Picture(_joined(pictures, axis), first.axes, alpha, common, metadata)


def _differs(own: Metadata, first: Metadata, name: str) -> bool:
    """Many writers describe the first page alone, and mean it for all."""
    value = getattr(own, name)
    return value not in (None, "", (), getattr(first, name))


def _says_the_same(picture: Picture, first: Picture) -> bool:
    own, shared = picture.metadata, first.metadata
    return (
        picture.voxel_size == first.voxel_size
        and not any(_differs(own, shared, name) for name in (*_OWN_FIELDS, "description"))
        and all(
            own.native.get(key) in (None, [], {}, shared.native.get(key))
            for key in ("tags", "json", "ome")
        )
    )


def _joined(pictures: list[Picture], axis: int) -> np.ndarray:
    """The pixels in one array. The list is emptied on the way, so that memory does not double."""
    dtype = np.result_type(*{picture.dtype for picture in pictures})
    shape = list(pictures[0].shape)
    shape[axis] = len(pictures)
    image = np.empty(shape, dtype)
    for place in np.split(image, len(pictures), axis)[::-1]:
        place[...] = part = pictures.pop().image
        if part.dtype != dtype:  # A palette of 8 bits among those of 16.
            place *= 257
    return image
