"""Reading an input with the user's corrections to what its file says."""

from dataclasses import dataclass, replace
from typing import TypeVar

from imgrecon import io
from imgrecon.common.messages import keyword
from imgrecon.io.axes import complete_axes
from imgrecon.io.errors import PathLike
from imgrecon.pipeline.axes import checked_axis

Source = TypeVar("Source", io.Picture, io.Store)
_HDR_CURVES = {16: "PQ", 18: "HLG"}  # by their codes in ITU-T H.273


@dataclass(frozen=True)
class Reader:
    """The keywords of `deblur_file` that say how to read. It documents them."""

    axes: str | None = None
    channel_axis: int | None = None
    series: int | str | None = None
    max_pixels: int | None = io.MAX_PIXELS

    def read(self, path: PathLike) -> io.Picture:
        picture = io.read(path, axes=self.axes, series=self.series, max_pixels=self.max_pixels)
        return self._with_channels(picture)

    def open_store(self, path: PathLike) -> io.Store:
        return self._with_channels(io.open_store(path, axes=self.axes, series=self.series))

    def _with_channels(self, source: Source) -> Source:
        """Follow `channel_axis`, where the file's own names for its axes leave room."""
        if self.channel_axis is None:
            return source
        axis = checked_axis(self.channel_axis, len(source.axes))
        if source.axes[axis] in "SC":
            return source
        if len(source.axes) < 3 or not source.metadata.axes_guessed:
            raise ValueError(
                keyword("channel_axis", axis)
                + f" is {source.axes[axis]} of its axes {source.axes}; rename them with "
                + keyword("axes")
                + ", using C for the channels"
            )
        others = complete_axes("YX".rjust(len(source.axes) - 1, "?"))
        return replace(source, axes=others[:axis] + "C" + others[axis:])


def needs_decoding(source: io.Picture | io.Store, linear: bool) -> bool:
    """The keyword `linear` for `deblur`: a file in linear light is left as it is."""
    if linear and source.metadata.colour == "CMYK":
        raise ValueError(keyword("linear", True) + " is for sRGB, and this is CMYK; leave it out")
    if linear and (curve := _HDR_CURVES.get(source.metadata.curve or 0)):
        raise ValueError(
            keyword("linear", True)
            + f" is for sRGB, and this has the HDR curve {curve}; leave it out"
        )
    return linear and not source.metadata.linear
