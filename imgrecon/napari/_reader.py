"""The reader: a file as one layer for each channel, with its scale and optics."""

import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np

from imgrecon import io
from imgrecon.common.notices import notify
from imgrecon.io.axes import FRAMES, SPATIAL, order_like
from imgrecon.io.calibration import ARCSECOND, in_unit, symbol
from imgrecon.io.display import needs_developing
from imgrecon.io.formats import BY_SUFFIX, suffix_of
from imgrecon.io.formats.folders import is_one_image
from imgrecon.io.parts import part_of
from imgrecon.io.picture import join_alpha
from imgrecon.io.stores import is_store
from imgrecon.napari._contrast import contrast_limits
from imgrecon.napari._origin import KEY, Origin, essentials, new_group

LayerData = tuple[Any, dict[str, Any], str]

# napari keeps its points and shapes in text files.
SUFFIXES = frozenset(suffix for suffix, form in BY_SUFFIX.items() if form.name != "text")
_LENGTHS = ("Å", "nm", "µm", "mm")
_HUES = {"blue": 0.49, "green": 0.55, "magenta": 0.65, "red": np.inf}  # up to these wavelengths
_DISTINCT = ("green", "magenta", "cyan", "yellow", "red", "blue")
_DISPLAY_GAMMA = 1 / 2.2


def reader_for(path: str | list[str]) -> Callable[[str], list[LayerData]] | None:
    """None leaves stacks of files, URLs and other folders to other readers."""
    if isinstance(path, list) or not os.path.exists(path):
        return None
    is_ours = is_one_image(path) if os.path.isdir(path) else suffix_of(Path(path)) in SUFFIXES
    return read_layers if is_ours else None


def read_layers(path: str, series: str | None = None) -> list[LayerData]:
    source = (io.open_store if is_store(path) else io.read)(path, series=series)
    if len(source.axes) < 2:
        raise ValueError(f"{path}: it holds a 1-D signal, which napari cannot show as an image")
    sizes = dict(zip(source.axes, source.shape, strict=True))
    is_rgb = sizes.get("S") == 3
    levels, axes = _levels(source, is_rgb)
    rgb = is_rgb or axes != source.axes
    split = [letter for letter in "CS" if letter in sizes and not (rgb and letter == "S")]
    shown, order = order_like("".join(a for a in axes if a not in split), FRAMES + SPATIAL + "S")

    name = Path(path).name
    name = name[: len(name) - len(suffix_of(Path(path)))] + f" {series}" * bool(series)
    places = list(np.ndindex(*(sizes[letter] for letter in split)))
    channels = [dict(zip(split, place, strict=True)) for place in places]
    own = [_metadata_of(source, channel) for channel in channels]
    layers, group = [], new_group()
    for number, (channel, metadata) in enumerate(zip(channels, own, strict=True)):
        index = tuple(channel.get(letter, slice(None)) for letter in axes)
        data = [level[index].transpose(order) for level in levels]
        look = {"name": name, "rgb": rgb, "multiscale": len(data) > 1}
        look |= _placement(source, shown.removesuffix("S"))
        look["metadata"] = {
            KEY: Origin(metadata, source.dtype.name, group, number, os.path.abspath(path))
        }
        if isinstance(source, io.Picture):
            look["contrast_limits"] = contrast_limits(io.Picture(data[0], shown, metadata=metadata))
        if needs_developing(io.Picture(np.zeros(1), metadata=metadata)):
            look["gamma"] = _DISPLAY_GAMMA
        if len(channels) > 1:
            label = "".join(metadata.channel_names) or f"channel {number}"
            look |= {"name": f"{name} {label}", "blending": "additive"}
            look |= {} if rgb else {"colormap": _colours(own)[number]}
        layers.append((data if len(data) > 1 else data[0], look, "image"))
    return layers


def _levels(source: io.Picture | io.Store, is_rgb: bool) -> tuple[list[Any], str]:
    """The pixels at each resolution, and their axes. napari shows alpha only beside RGB."""
    if isinstance(source, io.Store):
        return [da.from_zarr(level) for level in source.levels or [source.array]], source.axes
    if source.alpha is not None and "S" not in source.axes:
        return [np.stack([source.image] * 3 + [source.alpha], axis=-1)], source.axes + "S"
    if source.alpha is not None and not is_rgb:
        notify("napari shows alpha only beside three colours, so it is left out")
    return [join_alpha(source)[0] if is_rgb else source.image], source.axes


def _metadata_of(source: io.Picture | io.Store, channel: dict[str, int]) -> io.Metadata:
    pixel = io.Picture(
        np.zeros((*(n + 1 for n in channel.values()), 1, 1)), "".join(channel) + "YX"
    )
    described = replace(pixel, metadata=essentials(source.metadata))
    return part_of(described, (*channel.values(), slice(None), slice(None))).metadata


def _placement(source: io.Picture | io.Store, axes: str) -> dict[str, Any]:
    metadata = source.metadata
    unit = symbol(metadata.length_unit)
    unit = ARCSECOND if metadata.angular else unit if unit in _LENGTHS else "µm"
    steps = {letter: (in_unit(size, unit), unit) for letter, size in source.voxel_size.items()}
    if metadata.time_step:
        steps["T"] = metadata.time_step, "s"
    scale, units = zip(*(steps.get(letter, (1, "pixel")) for letter in axes), strict=True)
    return {"scale": scale, "units": units, "axis_labels": tuple(axes)}


def _colours(channels: list[io.Metadata]) -> list[str]:
    """Those of the emitted light, if they tell the channels apart."""
    lights = [light for c in channels if c.optics for light in c.optics.wavelengths[:1] if light]
    hues = [next(hue for hue, end in _HUES.items() if light < end) for light in lights]
    if len(set(hues)) == len(channels):
        return hues
    return [_DISTINCT[number % len(_DISTINCT)] for number in range(len(channels))]
