"""What a caller asks of a file, as it is handed to the reader of each format."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path

from imgrecon.common.messages import keyword
from imgrecon.common.notices import notify
from imgrecon.io.axes import MOST_COLOURS
from imgrecon.io.errors import FileError, check_size

_MOST_LISTED = 12


@dataclass(frozen=True)
class Request:
    """The arguments of `read`. `preferred` names are taken first among a file's arrays."""

    path: Path
    axes: str | None = None
    series: int | str | None = None
    max_pixels: int | None = None
    preferred: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if isinstance(self.series, bool) or not isinstance(self.series, Integral | str | None):
            kind = type(self.series).__name__
            raise TypeError(keyword("series") + f" must be a number or a name, not {kind}")

    def check_size(self, shape: Sequence[int], axes: str = "") -> None:
        """Call this before decoding. The colours of a pixel, along S, count as one."""
        sizes = zip(axes.ljust(len(shape)), shape, strict=True)
        counted = [int(n) for letter, n in sizes if letter != "S" or n > MOST_COLOURS]
        check_size(self.path, counted, self.max_pixels)

    def letters(self, stated: str) -> str:
        """The user's axes if they could stand for the `stated` ones, or else those."""
        fits = isinstance(self.axes, str) and len(self.axes) == len(stated)
        return str(self.axes).upper() if fits else stated

    def choose(self, names: Sequence[str], default: int = 0) -> int:
        """The index of the image to read, given a name or "" for each that the file holds."""
        if not names:
            raise FileError.about(self.path, "it holds no image; name another file")
        if self.series is None:
            if len(preferred := self._preferred(names)) == 1:
                return preferred[0]
            if len(names) > 1:
                notify(
                    f"{self.path}: of its {len(names)} images ({listing(names)}), number "
                    f"{default} is read; " + self._remedy()
                )
            return default
        wanted = str(self.series)
        if isinstance(self.series, str) and wanted:
            named = [index for index, name in enumerate(names) if name == wanted]
            named = named or [i for i, name in enumerate(names) if name.lower() == wanted.lower()]
            if len(named) == 1:
                return named[0]
        if wanted.isdecimal() and int(wanted) < len(names):
            return int(wanted)
        held = f"{listing(names)}; give a number" if len(names) > 1 else "one image; leave it out"
        problem = keyword("series", self.series) + f" does not single out an image: it holds {held}"
        raise FileError.about(self.path, problem)

    def choose_array(self, names: Sequence[str]) -> int:
        """As `choose`, where nothing says that the first array is the image."""
        if not names:
            raise FileError.about(
                self.path, "it holds no array of numbers; save the array by itself"
            )
        if self.series is None and len(names) > 1 and len(self._preferred(names)) != 1:
            listed = ", ".join(names[:_MOST_LISTED])
            raise FileError.about(
                self.path, f"it holds several arrays ({listed}); " + self._remedy()
            )
        return self.choose(names)

    def _preferred(self, names: Sequence[str]) -> list[int]:
        return [index for index, name in enumerate(names) if name.lower() in self.preferred]

    def _remedy(self) -> str:
        if self.preferred:
            return f"save the wanted one by itself, or name it {self.preferred[0]!r}"
        return "choose with " + keyword("series")


def listing(names: Sequence[str]) -> str:
    """The numbers and names by which a file's images can be chosen."""
    if not any(names):
        return f"0 to {len(names) - 1}"
    shown = [f"{index}: {name or 'unnamed'}" for index, name in enumerate(names[:_MOST_LISTED])]
    return ", ".join(shown) + (f", up to {len(names) - 1}" if len(names) > len(shown) else "")
