"""From a file's named axes to the order that the solver takes, with the PSF that fits them."""

import threading
from argparse import Namespace
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from imgrecon import io
from imgrecon.cli._errors import usage
from imgrecon.io.axes import MOST_COLOURS, SPATIAL, complete_axes
from imgrecon.pipeline.axes import checked_axis
from imgrecon.psf.arguments import listed
from imgrecon.psf.loading import Loaded, load_with_channels
from imgrecon.psf.spec import is_spec, parse

Source = TypeVar("Source", io.Picture, io.Store)
Spacing = tuple[float, ...] | None


def read(path: Path | str, arguments: Namespace) -> io.Picture:
    picture = io.read(path, axes=arguments.axes, max_pixels=pixel_limit(arguments))
    return with_channel_axis(picture, arguments.channel_axis)


def pixel_limit(arguments: Namespace) -> int | None:
    return io.MAX_PIXELS if arguments.max_pixels is None else arguments.max_pixels or None


def with_channel_axis(source: Source, axis: int | None) -> Source:
    """Follow --channel-axis, where the file's own names for its axes leave room."""
    if axis is None or source.axes[axis := checked_axis(axis, len(source.axes))] in "SC":
        return source
    if len(source.axes) < 3 or not source.metadata.axes_guessed:
        raise ValueError(
            f"--channel-axis {axis} is {source.axes[axis]} of its axes {source.axes}; "
            "rename them with --axes, using C for the channels"
        )
    others = complete_axes("YX".rjust(len(source.axes) - 1, "?"))
    return replace(source, axes=others[:axis] + "C" + others[axis:])


def check_srgb(source: io.Picture | io.Store) -> None:
    if source.metadata.colour == "CMYK":
        raise ValueError("--linear is for sRGB, and this is CMYK; leave it out")


def stated_spacing(source: io.Picture | io.Store, given: Any) -> Spacing:
    """The voxel size along (Z,) Y, X, from --spacing or else from the file."""
    if given is not None:
        sizes = tuple(listed(given))
        return sizes * len(source.spatial_axes) if len(sizes) == 1 else sizes
    for letters in ("ZYX", "YX"):
        if set(letters) <= set(source.voxel_size):
            return tuple(source.voxel_size[letter] for letter in letters)
    return None


class Psf:
    """What --psf names. It is built once for each voxel size, and refused as early as it can be."""

    def __init__(self, text: str, mended: bool = False) -> None:
        self.text, self._mended = text, mended
        self._built: dict[Spacing, Loaded] = {}
        self._lock = threading.Lock()
        with usage():
            self.spec = parse(text) if is_spec(text) else None
        self.estimated = self.spec is not None and self.spec.estimated
        if self.spec is None:
            self.on_grid(None)
        elif not self.estimated and (self.own_spacing or "na" not in self.spec.parameters):
            with usage(f"PSF {text!r}: "):
                self.on_grid(None)

    @property
    def own_spacing(self) -> Any:
        return None if self.spec is None else self.spec.parameters.get("spacing")

    def on_grid(self, spacing: Spacing) -> Loaded:
        with self._lock:
            if spacing not in self._built:
                self._built[spacing] = load_with_channels(self.text, spacing, mended=self._mended)
            return self._built[spacing]


@dataclass(frozen=True)
class Scene:
    """The solver blurs along the last axes that are not channels, and takes the rest for frames."""

    stored: str
    solved: str
    """The axes in the solver's order. A last letter that `stored` lacks has length 1."""
    space: str
    channel: str | None
    psf: Loaded | str
    spacing: Spacing

    @classmethod
    def of(cls, source: io.Picture | io.Store, psf: Psf, given_spacing: Any) -> "Scene":
        sizes = dict(zip(source.axes, source.shape, strict=True))
        spacing = stated_spacing(source, given_spacing)
        kernel = psf.text if psf.estimated else psf.on_grid(spacing)
        space, channels = "YX", [letter for letter in "SC" if letter in sizes]
        if isinstance(kernel, Loaded):
            space = SPATIAL[kernel.has_channels - kernel.array.ndim :]
            if kernel.has_channels:
                channels.sort(key=lambda letter: sizes[letter] != kernel.array.shape[-1])
        if not set(space) <= set(sizes):
            raise ValueError(
                f"the PSF is 3-D, but the image's axes {source.axes} have no Z; "
                "give a 2-D PSF, or name the Z axis with --axes"
            )
        if given_spacing is not None and len(spacing or ()) < len(space):
            raise ValueError("--spacing has 2 values, but the PSF is 3-D; give Z,Y,X")
        if spacing is None and psf.own_spacing is not None:
            spacing = tuple(listed(psf.own_spacing))
        spacing = spacing[-len(space) :] if spacing and len(spacing) >= len(space) else None

        channel, solved = channels[0] if channels else None, source.axes
        if not solved.replace(channel or "", "").endswith(space):
            solved = "".join(letter for letter in solved if letter not in space) + space
        if channel is None and len(solved) > len(space) and sizes["X"] <= MOST_COLOURS:
            channel, solved = "C", solved + "C"  # or the solver would take X for the colours
        return cls(source.axes, solved, space, channel, kernel, spacing)

    @property
    def keywords(self) -> dict[str, Any]:
        axis = None if self.channel is None else self.solved.index(self.channel)
        return {"channel_axis": axis, "spacing": self.spacing}

    def arrange(self, array: Any) -> Any:
        """A view in the solver's order, of a NumPy or Dask array; None stays None."""
        if array is None or self.solved == self.stored:
            return array
        array = array.transpose([self.stored.index(a) for a in self.solved if a in self.stored])
        return array[..., None] if len(self.solved) > len(self.stored) else array

    def unarrange(self, array: NDArray) -> NDArray:
        if len(self.solved) > len(self.stored):
            array = array[..., 0]
        return array.transpose([self.solved.index(letter) for letter in self.stored])

    def restack(self, per_axis: tuple[Any, ...]) -> tuple[Any, ...]:
        """Something for each of the solver's axes, in the stored order."""
        return tuple(per_axis[self.solved.index(letter)] for letter in self.stored)

    def spread(self, mask: Any, shape: tuple[int, ...]) -> Any:
        """A mask over the stored `shape`, from one that may lack the channels, frames or Z."""
        for left_out in ("", "S", "SC", "TRQ", "SCTRQ", "SCTRQZ"):
            kept = [letter not in left_out for letter in self.stored]
            if mask.shape == tuple(n for n, keep in zip(shape, kept, strict=True) if keep):
                index = tuple(slice(None) if keep else None for keep in kept)
                return np.broadcast_to(mask[index], shape)
        raise ValueError(
            f"the mask has shape {mask.shape} and the image {shape}; give it the image's size"
        )
