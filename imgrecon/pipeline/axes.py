"""Which of a user's axes are frames, channels and space."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np

from imgrecon.common.geometry import Geometry
from imgrecon.common.messages import keyword

Shape = tuple[int, ...]
_MOST_COLOURS = 4


class _Absent(Enum):
    NO_CHANNELS = auto()


NO_CHANNELS: Any = _Absent.NO_CHANNELS
"""The `channel_axis` of an image that is known to have none, however short its last axis is."""


@dataclass(frozen=True)
class Layout:
    """Maps arrays of the user's `shape` to (*frames, channel, depth, height, width), as views."""

    shape: Shape
    channel_axis: int | None
    dimensions: int
    """How many axes the blur acts along."""

    @classmethod
    def infer(cls, shape: Shape, dimensions: int, channel_axis: int | None) -> "Layout":
        if channel_axis is NO_CHANNELS:
            channel_axis = None
        elif channel_axis is not None:
            channel_axis = checked_axis(channel_axis, len(shape))
        elif len(shape) > dimensions and shape[-1] <= _MOST_COLOURS:
            channel_axis = len(shape) - 1
        available = len(shape) - (channel_axis is not None)
        if dimensions > min(available, 3):
            beside = " beside its channels" if channel_axis is not None else ""
            raise ValueError(
                f"the PSF has {dimensions} axes and the image {available}{beside}; "
                f"give a PSF with at most {min(available, 3)}"
            )
        return cls(shape, channel_axis, dimensions)

    @cached_property
    def plain_shape(self) -> Shape:
        """The shape without the channel axis."""
        return tuple(n for axis, n in enumerate(self.shape) if axis != self.channel_axis)

    @property
    def frames(self) -> Shape:
        return self.plain_shape[: -self.dimensions]

    @property
    def channels(self) -> int:
        return 1 if self.channel_axis is None else self.shape[self.channel_axis]

    @cached_property
    def space(self) -> Shape:
        return (1,) * (3 - self.dimensions) + self.plain_shape[-self.dimensions :]

    def of_one_frame(self) -> "Layout":
        """The same without the frames' axes."""
        space = self.plain_shape[-self.dimensions :]
        if self.channel_axis is None:
            return Layout(space, None, self.dimensions)
        axis = max(self.channel_axis - len(self.frames), 0)
        return Layout((*space[:axis], self.channels, *space[axis:]), axis, self.dimensions)

    def of_space(self, space: Shape) -> "Layout":
        """The same axes, with these lengths along depth, height and width."""
        shape = [*self.frames, *space[-self.dimensions :]]
        if self.channel_axis is not None:
            shape.insert(self.channel_axis, self.channels)
        return Layout(tuple(shape), self.channel_axis, self.dimensions)

    def box(self, crop: Any) -> tuple[slice, ...]:
        """The keyword `crop` as a slice with both ends for each of depth, height and width."""
        name = keyword("crop")
        parts = (
            Geometry.parse(name, crop).slices(name, *self.space[1:])
            if isinstance(crop, str)
            else crop
        )
        parts = () if parts is None else [parts] if isinstance(parts, slice) else parts
        if not isinstance(parts, Sequence) or len(parts) > max(
            self.dimensions, 2 * isinstance(crop, str)
        ):
            raise ValueError(
                name + f" must be a text such as '400x300+120+80', or up to {self.dimensions} "
                "slices for the last of the axes that the blur acts along"
            )
        whole = [slice(None)] * (3 - len(parts))
        return tuple(
            checked_range(name, *pair) for pair in zip([*whole, *parts], self.space, strict=True)
        )

    def arrange(self, array: Any) -> Any:
        """Takes NumPy and Dask arrays alike."""
        whole = (slice(None),) * self.dimensions
        if self.channel_axis is None:
            return array[(..., *(None,) * (4 - self.dimensions), *whole)]
        array = np.moveaxis(array, self.channel_axis, len(self.frames))
        return array[(..., *(None,) * (3 - self.dimensions), *whole)]

    def unarrange(self, array: Any) -> Any:
        whole = (slice(None),) * self.dimensions
        if self.channel_axis is None:
            return array[(..., *(0,) * (4 - self.dimensions), *whole)]
        array = array[(..., *(0,) * (3 - self.dimensions), *whole)]
        return np.moveaxis(array, len(self.frames), self.channel_axis)

    def arrange_mask(self, mask: Any) -> Any:
        """A mask may leave out the channel axis, and the frames' axes too."""
        if mask.shape != self.shape:
            if mask.shape not in (self.plain_shape, self.plain_shape[-self.dimensions :]):
                raise ValueError(
                    f"the mask has shape {mask.shape} and the image {self.shape}; they must be "
                    "equal, but for the channel axis"
                )
            mask = np.broadcast_to(mask, self.plain_shape)
            if self.channel_axis is not None:
                mask = np.broadcast_to(
                    mask[(slice(None),) * self.channel_axis + (None,)], self.shape
                )
        return self.arrange(mask)

    def per_axis(self, name: str, values: Any, absent: Any) -> tuple[Any, Any, Any]:
        """One value, or one for each blurred axis, as (depth, height, width)."""
        listed = np.ravel(values).tolist()
        if len(listed) == 1:
            listed *= self.dimensions
        if not self.dimensions <= len(listed) <= len(self.plain_shape):
            raise ValueError(
                keyword(name)
                + f" has {len(listed)} values, but the blur has {self.dimensions} axes; "
                "give one for each"
            )
        return tuple([absent] * (3 - self.dimensions) + listed[-self.dimensions :])


def check_image(image: Any, name: str = "the image") -> None:
    """Refuse what is no picture. Takes NumPy and Dask arrays alike."""
    if image.dtype.kind not in "biuf":
        found = {"c": "complex numbers", "U": "text", "S": "text"}.get(image.dtype.kind, "objects")
        hint = "; read a file with imgrecon.io.read" if image.ndim == 0 else ""
        raise TypeError(f"{name} holds {found}, but must be an array of real numbers{hint}")
    if image.ndim == 0 or image.size == 0:
        raise ValueError(f"{name} is empty (its shape is {image.shape}); it needs a pixel or more")


def checked_range(name: str, part: Any, length: int) -> slice:
    """A slice or a pair of ends, which must lie within the length."""
    ends = [part.start, part.stop] if isinstance(part, slice) and part.step in (None, 1) else part
    if isinstance(ends, Sequence) and len(ends) == 2:
        start, stop = (
            own if end is None else end for end, own in zip(ends, (0, length), strict=True)
        )
        if isinstance(start, Integral) and isinstance(stop, Integral):
            start, stop = (int(end) + length * (int(end) < 0) for end in (start, stop))
            if 0 <= start < stop <= length:
                return slice(start, stop)
            part = f"{start}:{stop}"
    raise ValueError(name + f" must lie within 0:{length} and have no step, unlike {part}")


def checked_axis(axis: Any, ndim: int) -> int:
    if not isinstance(axis, Integral) or not -ndim <= int(axis) < ndim:
        raise ValueError(
            keyword("channel_axis") + f" must be one of the image's {ndim} axes, not {axis!r}"
        )
    return int(axis) % ndim
