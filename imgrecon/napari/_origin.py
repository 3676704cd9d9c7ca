"""What a layer keeps of its file, beyond what napari has a place for."""

from dataclasses import dataclass, field, fields, replace
from typing import Any
from uuid import uuid4

from imgrecon.io import Metadata

KEY = "imgrecon_origin"
"""Of the `Origin` in a layer's metadata."""
# napari copies a layer's metadata deeply, which the other formats' own objects may not bear.
_KEPT = ("white", "colour", "linear", "nodata", "optics", "channel_names", "record")


@dataclass(frozen=True)
class Origin:
    metadata: Metadata = field(default_factory=Metadata)
    """Of this layer's channel alone."""
    dtype: str = ""
    """The type whose values `metadata` speaks of."""
    group: str = ""
    """The same for the channels of one image."""
    channel: int = 0
    path: str = ""
    """Of the file, for a layer that our reader made."""


def new_group() -> str:
    return uuid4().hex


def essentials(metadata: Metadata) -> Metadata:
    """What bears on deblurring."""
    curves = tuple(chunk for chunk in metadata.png_chunks if chunk[0] in (b"gAMA", b"cICP"))
    return Metadata(png_chunks=curves, **{name: getattr(metadata, name) for name in _KEPT})


def joined(channels: list[Metadata]) -> Metadata:
    """For these channels of one image, stacked."""
    first = channels[0]
    if first.optics is None:
        return first
    lists: dict[str, Any] = {}
    for item in fields(first.optics):
        each = [getattr(channel.optics, item.name, ()) for channel in channels]
        if isinstance(each[0], tuple) and any(each):
            lists[item.name] = tuple(own[0] if own else None for own in each)
    return replace(first, optics=replace(first.optics, **lists))
