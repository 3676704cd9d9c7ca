"""The letters that name axes."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from imgrecon.common.messages import keyword
from imgrecon.common.notices import notify

# R (positions) and Q (anything else) hold separate frames, as T does.
LETTERS = "QRTZCYXS"
SPATIAL = "ZYX"
FRAMES = "QRT"
SIGNAL = "X"
NOT_SPACE = "*"
"""Marks an axis that a file names, but as none of ours: a wavelength, an angle. "?" has no name."""
MOST_COLOURS = 4


def checked_axes(axes: str, shape: Sequence[int]) -> str:
    """`axes` in upper case, if it gives each axis of `shape` a letter of its own."""
    if not isinstance(axes, str):
        raise TypeError(keyword("axes") + f" must be text such as 'ZYX', not {type(axes).__name__}")
    letters = axes.upper()
    if len(letters) != len(shape):
        raise ValueError(
            keyword("axes")
            + f" {axes!r} do not fit the shape {tuple(shape)}; give one letter for each axis"
        )
    needed = SIGNAL if len(shape) == 1 else "YX"
    if len(set(letters)) < len(letters) or not set(needed) <= set(letters) <= set(LETTERS):
        raise ValueError(
            keyword("axes")
            + f" {axes!r} are not valid; use Y, X and any of T, Z, C, S, R, Q, each once"
        )
    return letters


def complete_axes(stated: str) -> str:
    """Give each axis that has no letter of ours a free one, from the innermost on.

    Only an axis without a name, "?", may become Z. Any other holds frames.
    """
    letters: list[str] = []
    for letter in reversed(stated):
        if letter not in LETTERS or letter in letters:
            spare = "ZTRQ" if letter == "?" else FRAMES + "C"
            free = [other for other in spare if other not in stated and other not in letters]
            if not free:
                raise ValueError(f"{len(stated)} axes are too many; split the data into parts")
            letter = free[0]
        letters.append(letter)
    return "".join(reversed(letters))


def tell_of_no_plane(path: Path, names: Sequence[object], letters: str) -> None:
    """For a file that names fewer than two axes of space, such as a slit's spectrum."""
    notify(
        f"{path}: its axes {', '.join(map(str, names))} are not two of space, but are taken for "
        f"{letters}; confirm or change that with " + keyword("axes")
    )


def guess_axes(shape: Sequence[int]) -> str:
    """The axes of a bare array: only a short last axis is colour."""
    if not shape:
        raise ValueError("an image needs axes, and this is a single number")
    if len(shape) == 1:
        return SIGNAL
    plane = "YXS" if len(shape) > 2 and shape[-1] <= MOST_COLOURS else "YX"
    return complete_axes(plane.rjust(len(shape), "?"))


def order_like(axes: str, template: str) -> tuple[str, list[int]]:
    """`axes` in the order of `template`, and the transposition that puts them so."""
    ordered = "".join(letter for letter in template if letter in axes)
    return ordered, [axes.index(letter) for letter in ordered]


class NamedAxes:
    """What follows from the axis letters, for pictures and stores alike."""

    if TYPE_CHECKING:

        @property
        def axes(self) -> str: ...
        @property
        def voxel_size(self) -> Mapping[str, float]: ...

    @property
    def channel_axis(self) -> int | None:
        """The index of the colour axis S, failing that of the channel axis C, or None."""
        return next((self.axes.index(letter) for letter in "SC" if letter in self.axes), None)

    @property
    def spatial_axes(self) -> tuple[int, ...]:
        """The indices of the Z, Y and X axes, ascending."""
        return tuple(index for index, letter in enumerate(self.axes) if letter in SPATIAL)

    @property
    def spacing(self) -> tuple[float, ...] | None:
        """The voxel size in µm along each of `spatial_axes`; None unless all are stated."""
        letters = [self.axes[index] for index in self.spatial_axes]
        if not all(letter in self.voxel_size for letter in letters):
            return None
        return tuple(self.voxel_size[letter] for letter in letters)
