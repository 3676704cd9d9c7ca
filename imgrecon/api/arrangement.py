"""From the named axes of a file or an array to the solver's order, with a PSF that fits."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from imgrecon import io
from imgrecon.api.psf_source import PsfSource, Spacing
from imgrecon.common.messages import keyword
from imgrecon.io.axes import SPATIAL
from imgrecon.pipeline.axes import NO_CHANNELS
from imgrecon.psf.arguments import listed
from imgrecon.psf.loading import Loaded


@dataclass(frozen=True)
class Arrangement:
    """`deblur` blurs along the last axes that are not channels, and takes the rest for frames."""

    stored: str
    """The file's axes."""
    solved: str
    """The same axes in the order that `deblur` takes."""
    space: str
    """Those along which the PSF blurs."""
    channel: str | None
    """The one that TV couples."""
    psf: Any
    """The kernels for this file, or the text that asks for an estimate."""
    spacing: Spacing
    angular: bool
    """Whether `spacing` is in arcseconds."""

    @classmethod
    def of(
        cls,
        source: io.Picture | io.Store,
        psf: PsfSource,
        given_spacing: Any,
        taken: tuple[int, int] | None = None,
    ) -> "Arrangement":
        """`taken` says which channel of how many the source is, if it is one alone."""
        sizes = dict(zip(source.axes, source.shape, strict=True))
        spacing = stated_spacing(source, given_spacing)
        angular = source.metadata.angular if given_spacing is None else None
        kernels = psf.given if psf.estimated else psf.kernels(spacing, source, angular)
        space, channels = "YX", [letter for letter in "SC" if letter in sizes]
        if isinstance(kernels, Loaded):
            if taken and kernels.has_channels and kernels.array.shape[-1] == taken[1]:
                texts = kernels.texts[taken[0] : taken[0] + 1] or kernels.texts
                kernels = Loaded(kernels.array[..., taken[0]], False, texts)
            space = SPATIAL[kernels.has_channels - kernels.array.ndim :]
            if kernels.has_channels:
                channels = channels_for(kernels.array.shape[-1], channels, sizes)
        if not set(space) <= set(sizes):
            raise ValueError(
                f"the PSF is 3-D, but the image's axes {source.axes} have no Z; "
                "give a 2-D PSF, or name the Z axis: a file's with " + keyword("axes")
            )
        if given_spacing is not None and len(spacing or ()) < len(space):
            raise ValueError(keyword("spacing") + " has 2 values, but the PSF is 3-D; give Z,Y,X")
        if spacing is None and psf.own_spacing is not None:
            spacing = tuple(listed(psf.own_spacing))
        spacing = spacing[-len(space) :] if spacing and len(spacing) >= len(space) else None

        channel, solved = channels[0] if channels else None, source.axes
        if not solved.replace(channel or "", "").endswith(space):
            solved = "".join(letter for letter in solved if letter not in space) + space
        return cls(source.axes, solved, space, channel, kernels, spacing, bool(angular))

    @property
    def keywords(self) -> dict[str, Any]:
        if self.channel is not None:
            axis: Any = self.solved.index(self.channel)
        else:  # With frames, `deblur` would take a narrow X for the colours.
            axis = None if self.solved == self.space else NO_CHANNELS
        return {"channel_axis": axis, "spacing": self.spacing}

    def arrange(self, array: Any) -> Any:
        """A view in the solver's order, of a NumPy or Dask array; None stays None."""
        if array is None or self.solved == self.stored:
            return array
        return array.transpose([self.stored.index(letter) for letter in self.solved])

    def unarrange(self, array: Any) -> Any:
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


def channels_for(count: int, letters: list[str], sizes: dict[str, int]) -> list[str]:
    """Those of the channel axes that have an index for each of `count` kernels."""
    if fitting := [letter for letter in letters if sizes[letter] == count]:
        return fitting
    raise ValueError(
        f"the PSF has {count} channels and the image {sizes[letters[0]] if letters else 1}; "
        "give one PSF, or one for each channel"
    )


def stated_spacing(source: io.Picture | io.Store, given: Any) -> Spacing:
    """The voxel size along (Z,) Y, X: the `given` one, or else the file's."""
    if given is not None:
        sizes = tuple(listed(given))
        return sizes * len(source.spatial_axes) if len(sizes) == 1 else sizes
    for letters in ("ZYX", "YX"):
        if set(letters) <= set(source.voxel_size):
            return tuple(source.voxel_size[letter] for letter in letters)
    return None
