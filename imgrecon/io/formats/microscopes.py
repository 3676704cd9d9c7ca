"""What the readers of microscopes' own files have in common. This is no format of its own."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path

from numpy.typing import NDArray

from imgrecon.io.axes import NOT_SPACE, complete_axes
from imgrecon.io.errors import FileError, about
from imgrecon.io.metadata import Metadata
from imgrecon.io.picture import Picture, with_depth


def letters_for(path: Path, names: Iterable[str], own: Mapping[str, str]) -> str:
    """Our letters for a maker's axes. Those that we have no word for hold frames, and are not Z."""
    stated = "".join(own.get(name, name if name in {*"TZCYXS"} else NOT_SPACE) for name in names)
    if not set("YX") <= set(stated):
        raise FileError.about(path, f"its axes {stated} have no XY plane; export it as TIFF")
    with about(path):
        return complete_axes(stated)


def exciting_line(lines: Iterable[float], emission: float | None) -> float | None:
    """Of the lines that were on, the nearest one under the emitted wavelength."""
    return max((line for line in lines if line < (emission or 0)), default=None)


def as_picture(
    pixels: NDArray,
    axes: str,
    sizes: Mapping[str, float | None],
    metadata: Metadata,
    bits: float | None,
) -> Picture:
    """The picture, with what was said of its axes and channels as far as it has them."""
    voxel_size = {letter: size for letter, size in sizes.items() if size and letter in axes}
    count = pixels.shape[axes.index("C")] if "C" in axes else 1
    lengths = {len(metadata.channel_names), len(getattr(metadata.optics, "wavelengths", ()))}
    metadata = replace(
        metadata if lengths <= {0, count} else metadata.without_channels(),
        colour="RGB" if "S" in axes else None,
        time_step=metadata.time_step if "T" in axes else None,
        records=("microscope's other settings",),
    )
    return with_depth(Picture(pixels, axes, None, voxel_size, metadata), bits)
