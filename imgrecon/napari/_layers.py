"""What a run needs to know of the viewer's layers."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from napari.layers import Image

from imgrecon.common.arrays import as_numpy
from imgrecon.io.axes import complete_axes
from imgrecon.io.calibration import micrometres
from imgrecon.io.formats.zarr.axis_names import letters_of
from imgrecon.napari._origin import KEY, Origin

RESULT_KEY = "imgrecon"
"""Of the figures in a result's metadata."""
_PLACEMENT = ("scale", "translate", "rotate", "shear", "affine", "units", "axis_labels")
_LOOK = ("rgb", "colormap", "contrast_limits", "gamma", "opacity", "blending", "rendering")
_ARCSECOND = "arcsecond"


class Snapshot(NamedTuple):
    """What is needed of a layer, taken in the main thread. The pixels may not be loaded yet."""

    name: str
    data: Any
    rgb: bool
    axes: str
    """Without the S of the colours."""
    steps: tuple[float | None, ...]
    """The length of a pixel along each of `axes`, in µm unless it is `angular`."""
    angular: bool
    origin: Origin
    appearance: dict[str, Any]

    @classmethod
    def of(cls, layer: Image) -> "Snapshot":
        data = as_numpy(layer.data[0] if layer.multiscale else layer.data)
        appearance = {name: getattr(layer, name) for name in (*_PLACEMENT, *_LOOK)}
        appearance["affine"] = layer.affine.affine_matrix
        grid = _axes(layer), _steps(layer), str(layer.units[-1]) == _ARCSECOND
        return cls(layer.name, data, layer.rgb, *grid, origin_of(layer), appearance)

    @property
    def spacing(self) -> tuple[float, ...] | None:
        """Along the last three axes, or else the last two."""
        for steps in (self.steps[-3:], self.steps[-2:]):
            if all(steps):
                return tuple(filter(None, steps))
        return None


def origin_of(layer: Image) -> Origin:
    origin = layer.metadata.get(KEY)
    if not isinstance(origin, Origin):
        return Origin(group=layer.source.path or "")
    if origin.dtype == np.dtype(layer.dtype).name:
        return origin
    return replace(origin, metadata=replace(origin.metadata, white=None, nodata=None))


def _axes(layer: Image) -> str:
    """By the layer's labels if they end in Y and X, and else by the axes' order."""
    stated = letters_of(layer.axis_labels)
    if not stated.endswith("YX") or "S" in stated:
        stated = "YX".rjust(layer.ndim, "?")
    return complete_axes(stated)


def _steps(layer: Image) -> tuple[float | None, ...]:
    units, scale = [str(unit) for unit in layer.units], np.abs(layer.scale).tolist()
    # napari's default states nothing. A scale without a unit counts as µm.
    is_bare = set(units[-3:]) == {"pixel"} and set(scale[-3:]) != {1}

    def length(step: float, unit: str) -> float | None:
        if unit == "pixel":
            return step if is_bare or step != 1 else None
        return step if unit == _ARCSECOND else micrometres(step, unit)

    return tuple(map(length, scale, units))


def is_preview(layer: Any) -> bool:
    figures = layer.metadata.get(RESULT_KEY)
    return isinstance(figures, dict) and bool(figures.get("preview"))


def channels_of(layer: Image, among: Iterable[Image]) -> list[Image]:
    """The layers that are channels of one image with `layer`, itself included.

    Other readers leave no mark on channels, so there they are the layers that lie alike.
    """
    if layer.rgb or "C" in letters_of(layer.axis_labels):
        return [layer]
    alike = [other for other in among if _kind(other) == _kind(layer)]
    if KEY not in layer.metadata:
        return alike
    # A copy of a layer is no further channel.
    by_channel = {origin_of(other).channel: other for other in [*reversed(alike), layer]}
    return [by_channel[number] for number in sorted(by_channel)]


def _kind(layer: Image) -> tuple[Any, ...]:
    place = tuple(layer.scale), tuple(layer.translate)
    return origin_of(layer).group, layer.data.shape, layer.dtype, layer.rgb, place
