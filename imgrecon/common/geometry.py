"""A rectangle or a point of a picture, as ImageMagick and X11 write them: WIDTHxHEIGHT+X+Y."""

import re
from typing import NamedTuple

_FORM = re.compile(r"(?:(\d+)[x×](\d+))?\+(\d+)\+(\d+)")


class Geometry(NamedTuple):
    """In pixels from the top left corner. A point is one pixel.

    >>> Geometry.parse("crop", "40x30+5+2").slices("crop", 100, 100)
    (slice(2, 32, None), slice(5, 45, None))
    """

    width: int
    height: int
    left: int
    top: int

    @classmethod
    def parse(cls, name: str, text: str, point: bool = False) -> "Geometry":
        """With `point`, +X+Y is allowed too."""
        match = _FORM.fullmatch(text.strip().lower())
        if match and (match[1] or point):
            found = cls(*(int(number or 1) for number in match.groups()))
            if found.width and found.height:
                return found
        forms = "+X+Y as in +120+80, or " * point + "WIDTHxHEIGHT+X+Y as in 400x300+120+80"
        raise ValueError(name + f" must be {forms}, in pixels from the top left; not {text!r}")

    def slices(self, name: str, height: int, width: int) -> tuple[slice, slice]:
        """Its rows and columns in a picture of this size."""
        bottom, right = self.top + self.height, self.left + self.width
        if bottom > height or right > width:
            raise ValueError(
                name + f" {self} reaches outside the picture, which is {width} pixels wide and "
                f"{height} high"
            )
        return slice(self.top, bottom), slice(self.left, right)

    def __str__(self) -> str:
        size = f"{self.width}x{self.height}" if self.width * self.height > 1 else ""
        return f"{size}+{self.left}+{self.top}"
