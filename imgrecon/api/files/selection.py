"""The part of a file that is to be restored: a channel, a time point, planes and a crop."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from numbers import Integral
from typing import Any, NamedTuple

from imgrecon import io
from imgrecon.common.geometry import Geometry
from imgrecon.common.messages import keyword
from imgrecon.io.parts import part_of
from imgrecon.options import plain
from imgrecon.pipeline.axes import checked_range

# What is read of a store around the part, in pixels. It bears the halo, and the choice of weight.
_AROUND = {"Z": 64, "Y": 512, "X": 512}


class Part(NamedTuple):
    picture: io.Picture
    """What the solve sees."""
    place: tuple[Any, ...]
    """Where that lies in the file."""
    kept: dict[str, slice]
    """What is restored of it, by axis."""

    def of(self, array: Any, whole: tuple[int, ...]) -> Any:
        """The same of a mask or truth that has the file's shape."""
        return array if array is None or array.shape != whole else array[self.place]

    @property
    def inner(self) -> tuple[slice, ...]:
        return tuple(self.kept.get(letter, slice(None)) for letter in self.picture.axes)


@dataclass(frozen=True)
class Selection:
    """These keywords of `deblur_file`, which documents them."""

    channel: int | str | None = None
    time: int | None = None
    planes: Any = None
    crop: Any = None

    def __bool__(self) -> bool:
        return bool(self.keywords)

    @property
    def keywords(self) -> dict[str, Any]:
        """As JSON can hold them."""
        given = {item.name: getattr(self, item.name) for item in fields(self)}
        return {name: plain(value) for name, value in given.items() if value is not None}

    def part(self, source: io.Picture | io.Store, blurred: str, whole_planes: bool) -> Part:
        """Along the `blurred` axes the surroundings stay, since their light reaches the part."""
        sizes = dict(zip(source.axes, source.shape, strict=True))
        taken: dict[str, Any] = self._frames(source, sizes)
        kept = {}
        for letter, wanted in self._ranges(sizes).items():
            around = _AROUND[letter] if isinstance(source, io.Store) else sizes[letter]
            around = sizes[letter] if whole_planes and letter != "Z" else around
            first = max(wanted.start - around * (letter in blurred), 0)
            taken[letter] = slice(first, wanted.stop + around * (letter in blurred))
            if letter in blurred:
                kept[letter] = slice(wanted.start - first, wanted.stop - first)
        index = tuple(taken.get(letter, slice(None)) for letter in source.axes)
        return Part(part_of(source, index), index, kept)

    def _frames(self, source: io.Picture | io.Store, sizes: Mapping[str, int]) -> dict[str, int]:
        taken: dict[str, int] = {}
        channel, names = self.channel, source.metadata.channel_names
        channel = int(channel) if isinstance(channel, str) and channel.isdecimal() else channel
        # A name may be a number too, such as a wavelength.
        if channel not in range(len(names)) and str(channel) in names:
            channel = names.index(str(channel))
        colours = "C" if "C" in sizes else "S"
        for name, letter, number in (("channel", colours, channel), ("time", "T", self.time)):
            count = sizes.get(letter, 1)
            if number is not None and not (
                isinstance(number, Integral) and 0 <= int(number) < count
            ):
                named = f", or one of {', '.join(names)}" if name == "channel" and names else ""
                raise ValueError(
                    keyword(name) + f" must be a number from 0 to {count - 1}{named}, since the "
                    f"image has the axes {source.axes} and the shape {source.shape}; not {number!r}"
                )
            if number is not None and letter in sizes:
                taken[letter] = int(number)
        return taken

    def _ranges(self, sizes: Mapping[str, int]) -> dict[str, slice]:
        crop, name = self.crop, keyword("crop")
        space = [letter for letter in "ZYX" if letter in sizes]
        if isinstance(crop, str):
            crop = Geometry.parse(name, crop).slices(name, sizes.get("Y", 1), sizes["X"])
            crop = crop[-len(space) :]
        if crop is not None and not (isinstance(crop, list | tuple) and len(crop) <= len(space)):
            raise ValueError(
                name + f" must be a text, or slices for the last of {', '.join(space)}"
            )
        pairs = zip(space[::-1], (crop or ())[::-1], strict=False)
        ranges = {letter: checked_range(name, part, sizes[letter]) for letter, part in pairs}
        if self.planes is not None:
            if "Z" not in sizes:
                raise ValueError(
                    keyword("planes") + " needs a Z axis, and the image has none; name one with "
                    + keyword("axes")
                )  # fmt: skip
            ranges["Z"] = checked_range(keyword("planes"), planes_of(self.planes), sizes["Z"])
        return ranges


def planes_of(given: Any) -> Any:
    """A number or a text such as "10:20" as a pair of ends."""
    if isinstance(given, str):
        ends = given.split(":")
        if len(ends) > 2 or not given or not all(end.isdecimal() for end in ends if end):
            raise ValueError(keyword("planes") + f" must be as in 10:20 or 12, not {given!r}")
        given = int(given) if len(ends) == 1 else [int(end) if end else None for end in ends]
    return (given, int(given) + 1) if isinstance(given, Integral) else given
