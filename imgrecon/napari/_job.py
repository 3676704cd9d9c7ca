"""From snapshots of layers to a restored picture, by the steps that a file takes."""

import json
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import psutil
from numpy.typing import NDArray

import imgrecon
from imgrecon import io
from imgrecon.api.arrangement import Arrangement
from imgrecon.api.files import output_type
from imgrecon.api.files.masks import visible_part, with_holes_of
from imgrecon.api.files.reader import needs_decoding
from imgrecon.api.files.record import record_of
from imgrecon.api.files.selection import Part, Selection
from imgrecon.api.files.white import Stretch
from imgrecon.api.psf_source import PsfSource
from imgrecon.common.notices import notify
from imgrecon.io.axes import SPATIAL, checked_axes
from imgrecon.io.calibration import ARCSECOND
from imgrecon.io.parts import part_of
from imgrecon.io.picture import split_alpha
from imgrecon.napari._layers import Snapshot
from imgrecon.napari._origin import joined
from imgrecon.napari._region import Region
from imgrecon.options import Options
from imgrecon.psf.kernel_file import on_image_grid
from imgrecon.psf.preparation import real_array

_COPIES_IN_MEMORY = 3


class Outcome(NamedTuple):
    result: imgrecon.Result
    picture: io.Picture
    """In the layers' axes. Several layers lie along a first one."""
    corner: tuple[int, ...]
    """Where it begins in each layer."""
    record: dict[str, Any]


@dataclass(frozen=True, eq=False)
class Job:
    """`keywords` are for `deblur`. The three after them are as for `deblur_file`."""

    channels: list[Snapshot]
    psf: list[Snapshot] | str | Path
    keywords: dict[str, Any]
    axes: str | None = None
    spacing: tuple[float, ...] | None = None
    dtype: np.dtype | None = None
    region: Region | None = None

    def run(self, progress: Callable[[float], None]) -> Outcome:
        Options(**self.keywords)  # A wrong one is refused before pixels are loaded.
        whole = self._described()
        psf = PsfSource(self._kernels(), self.keywords.get("mend_psf", False))
        arrangement = Arrangement.of(whole, psf, self.spacing)
        if whole.metadata.record:
            notify("imgrecon has already deblurred this picture")
        box = self._box(whole, arrangement.space)
        points = psf.points_at_picture
        part = self._loaded(whole, box, arrangement.space, points)
        picture, kept = part.picture, part_of(part.picture, part.inner)

        stretch, dtype = Stretch(picture), output_type.working_type(picture, self.dtype)
        pixels, mask = visible_part(picture, arrangement)
        if (unmasked := self._unmasked(box, arrangement.space)) is not None:
            mask = unmasked if mask is None else mask & unmasked
        keywords = self.keywords | arrangement.keywords
        keywords["linear"] = needs_decoding(picture, keywords.get("linear", False))
        if part.kept:
            keywords["crop"] = [part.kept[letter] for letter in arrangement.space]
        result = imgrecon.deblur(
            arrangement.arrange(pixels),
            arrangement.psf,
            mask=arrangement.arrange(mask),
            progress=progress,
            **stretch.keywords(keywords, dtype),
        )
        image = stretch.undo(arrangement.unarrange(result.image), dtype)
        finished = with_holes_of(kept, output_type.finished(kept, image, self.dtype))

        repeating = stretch.undo_keywords(result.keywords)
        if part.kept:  # Of a lazy layer only the surroundings were loaded.
            repeating["crop"] = tuple((box[a].start, box[a].stop) for a in arrangement.space)
        result = replace(result, image=finished.image, keywords=repeating)
        record = record_of(result, psf, arrangement.psf, {}, whole.metadata.record)
        finished = replace(finished, metadata=replace(finished.metadata, record=json.dumps(record)))
        return Outcome(result, finished, tuple(box[a].start for a in self._own_axes), record)

    @property
    def _own_axes(self) -> str:
        """Those of each layer, without its colours."""
        first = self.channels[0]
        if self.axes is None:
            return first.axes
        axes = checked_axes(self.axes, first.data.shape[: len(first.axes)])
        if ("C" in axes and len(self.channels) > 1) or ("S" in axes and first.rgb):
            raise ValueError(f"the axes {axes} name channels, but the image has those already")
        return axes

    def _described(self) -> io.Picture:
        """All but the pixels, which may be too many to load."""
        first, axes = self.channels[0], self._own_axes
        steps = zip(axes, first.steps, strict=True)
        voxel_size = {letter: step for letter, step in steps if step and letter in SPATIAL}
        shape, metadata = first.data.shape[: len(axes)], first.origin.metadata
        if first.rgb:
            shape, axes = (*shape, 3), axes + "S"
        if len(self.channels) > 1:
            shape, axes = (len(self.channels), *shape), "C" + axes
            metadata = joined([channel.origin.metadata for channel in self.channels])
        if first.angular:
            metadata = replace(metadata, length_unit=ARCSECOND)
        blank = np.broadcast_to(np.zeros((), first.data.dtype.newbyteorder("=")), shape)
        return io.Picture(blank, axes, None, voxel_size, metadata)

    def _box(self, whole: io.Picture, space: str) -> dict[str, slice]:
        """A preview has the frame on the sliders, and all of a volume's depth."""
        box = {a: slice(0, n) for a, n in zip(whole.axes, whole.shape, strict=True)}
        for letter, part in zip(self._own_axes, self.region or (), strict=False):
            if isinstance(part, slice):
                box[letter] = part
            elif letter not in space + "CS":
                box[letter] = slice(part, part + 1)
        return box

    def _frames(self, box: dict[str, slice], space: str) -> tuple[slice, ...]:
        return tuple(slice(None) if a in space else box[a] for a in self._own_axes)

    def _unmasked(self, box: dict[str, slice], space: str) -> NDArray | None:
        """For layers that hold NumPy's masked arrays."""
        if not all(np.ma.isMaskedArray(channel.data) for channel in self.channels):
            return None
        frames = self._frames(box, space)
        masks = [~np.ma.getmaskarray(channel.data)[frames] for channel in self.channels]
        mask = masks[0] if len(masks) == 1 else np.stack(masks)
        return mask[..., :3] if self.channels[0].rgb else mask

    def _loaded(self, whole: io.Picture, box: dict[str, slice], space: str, planes: bool) -> Part:
        """The box and what surrounds it, which with `planes` is all of Y and X."""
        first, frames = self.channels[0], self._frames(box, space)
        is_lazy = not all(_is_loaded(channel.data) for channel in self.channels)
        arrays = [(_lazy(c.data) if is_lazy else c.data)[frames] for c in self.channels]
        stacked = arrays[0] if len(arrays) == 1 else (da if is_lazy else np).stack(arrays)
        if is_lazy:
            needed = box | {a: slice(0, whole.shape[whole.axes.index(a)]) for a in "YX" * planes}
            _check_memory(first, math.prod(part.stop - part.start for part in needed.values()))

        kind: Any = io.Store if is_lazy else io.Picture
        source = kind(stacked, whole.axes, voxel_size=whole.voxel_size, metadata=whole.metadata)
        crop = [box[a] if a in space else slice(None) for a in SPATIAL if a in whole.axes]
        part = Selection(crop=crop if self.region else None).part(source, space, planes)
        if not (first.rgb and first.data.shape[-1] == 4):
            return part
        colours, alpha = split_alpha(part.picture.image, -1)
        return part._replace(picture=replace(part.picture, image=colours, alpha=alpha))

    def _kernels(self) -> Any:
        if not isinstance(self.psf, list):
            return self.psf
        image, first = self.channels[0], self.psf[0]
        arrays = [real_array("the PSF", _pixels(layer)) for layer in self.psf]
        planes = list(np.moveaxis(arrays[0][..., :3], -1, 0)) if first.rgb else arrays
        if all(np.array_equal(plane, planes[0]) for plane in planes[1:]):
            del planes[1:]
        spacing = self.spacing or image.spacing
        if first.spacing is None or spacing is None or first.angular != image.angular:
            return planes
        # A camera offset is easier to tell before resampling has smeared it.
        if self.keywords.get("mend_psf", False):
            planes = [imgrecon.psf.mend(plane) for plane in planes]
        unit = "arcseconds" if first.angular else "µm"
        return on_image_grid(planes, first.spacing, spacing, first.name, unit)


def _is_loaded(data: Any) -> bool:
    return isinstance(data, np.ndarray) and not isinstance(data, np.memmap)


def _lazy(data: Any) -> Any:
    # Without a name of its own, Dask would read all of a mapped file to make one.
    return data if isinstance(data, da.Array) else da.from_array(data, name=False)


def _pixels(layer: Snapshot) -> NDArray:
    if not _is_loaded(layer.data):
        _check_memory(layer, math.prod(layer.data.shape))
    return np.asanyarray(layer.data)


def _check_memory(layer: Snapshot, values: int) -> None:
    size = values * layer.data.dtype.itemsize
    if _COPIES_IN_MEMORY * size > psutil.virtual_memory().available:
        raise ValueError(
            f"{size / 1e9:.1f} GB of the layer {layer.name!r} are too much to deblur in memory; "
            "preview a small part, or run `imgrecon deblur` on its Zarr store and open the result"
        )
