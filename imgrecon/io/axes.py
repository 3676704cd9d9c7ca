"""The letters that name axes."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from imgrecon.common.messages import keyword

# R (positions) and Q (anything else) hold separate frames, as T does.
LETTERS = "QRTZCYXS"
SPATIAL = "ZYX"
FRAMES = "QRT"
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
    if len(set(letters)) < len(letters) or not set("YX") <= set(letters) <= set(LETTERS):
        raise ValueError(
            keyword("axes")
            + f" {axes!r} are not valid; use Y, X and any of T, Z, C, S, R, Q, each once"
        )
    return letters


def complete_axes(stated: str, spare: str = "ZTRQ") -> str:
    """Give each axis that has no letter of ours one of the `spare` ones, from the innermost on."""
    free = [letter for letter in spare if letter not in stated]
    letters: list[str] = []
    for letter in reversed(stated):
        if letter not in LETTERS or letter in letters:
            if not free:
                raise ValueError(f"{len(stated)} axes are too many; split the data into parts")
            letter = free.pop(0)
        letters.append(letter)
    return "".join(reversed(letters))


def guess_axes(shape: Sequence[int]) -> str:
    """The axes of a bare array: only a short last axis is colour."""
    if len(shape) < 2:
        raise ValueError(f"an image needs at least two axes, and the shape is {tuple(shape)}")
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
