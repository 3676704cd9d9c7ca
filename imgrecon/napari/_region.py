"""The part of a layer that the canvas shows, or that a drawn rectangle holds."""

from itertools import product
from typing import Any

import numpy as np
from napari.layers import Image, Shapes
from numpy.typing import NDArray

Region = tuple[slice | int, ...]
"""For each of the layer's axes a range if it is shown, or else its slider's position."""


def visible_region(viewer: Any, layer: Image) -> Region:
    """In the 3-D view it is the whole volume."""
    if viewer.dims.ndisplay == 3:
        return _region(viewer, layer, np.empty((0, viewer.dims.ndim)), [], "")
    camera, shown = viewer.scene.camera, list(viewer.dims.displayed)
    half = np.array(viewer.canvas.viewbox_size(viewer.layers)) / (2 * camera.zoom)
    corners = np.tile(np.array(viewer.dims.point, float), (4, 1))
    corners[:, shown] = camera.center[-2:] + half * np.array(list(product((-1, 1), repeat=2)))
    return _region(viewer, layer, corners, shown, "the view")


def drawn_region(viewer: Any, layer: Image) -> Region:
    """The box around the selected shape, or else around the last one drawn."""
    drawn = [other for other in viewer.layers if isinstance(other, Shapes) and other.nshapes]
    if not drawn:
        raise ValueError("there is no rectangle; add a shapes layer, and draw one on the image")
    shapes = viewer.layers.selection.active
    shapes = shapes if shapes in drawn else drawn[-1]
    vertices = shapes.data[max(shapes.selected_data, default=-1)]
    corners = np.tile(np.array(viewer.dims.point, float), (len(vertices), 1))
    own = np.array([shapes.data_to_world(vertex) for vertex in vertices])
    corners[:, -shapes.ndim :] = own * _world_per_unit(viewer, shapes)
    spanned = [axis for axis in viewer.dims.displayed if np.ptp(corners[:, axis])]
    if len(spanned) < 2:
        raise ValueError("the shape spans no area in this view; draw a rectangle on the image")
    return _region(viewer, layer, corners, spanned, "the rectangle")


def _region(viewer: Any, layer: Image, corners: NDArray, spanned: list[int], what: str) -> Region:
    """`corners` are in the world's coordinates, and bound its `spanned` axes."""
    first, factors = viewer.dims.ndim - layer.ndim, _world_per_unit(viewer, layer)
    point, *ends = (
        layer.world_to_data(np.array(place[first:]) / factors)
        for place in (viewer.dims.point, *corners)
    )
    region: list[slice | int] = []
    for axis, length in enumerate(layer.data.shape[: layer.ndim]):
        if axis + first in spanned:
            # A pixel reaches half a step to each side of its index.
            along = [end[axis] + 0.5 for end in ends]
            start, stop = max(int(np.floor(min(along))), 0), min(int(np.ceil(max(along))), length)
            if start >= stop:
                raise ValueError(f"{what} holds nothing of the layer {layer.name!r}")
            region.append(slice(start, stop))
        elif axis + first in viewer.dims.displayed:
            region.append(slice(0, length))
        else:
            region.append(int(np.clip(round(point[axis]), 0, length - 1)))
    return tuple(region)


def _world_per_unit(viewer: Any, layer: Any) -> NDArray:
    """napari lays out the world in the smallest of its layers' units, if they agree in kind."""
    if (units := viewer.layers.units) is None:
        return np.ones(layer.ndim)
    pairs = zip(layer.units, units[-layer.ndim :], strict=True)
    return np.array([(1 * own).to(str(world)).magnitude for own, world in pairs])
