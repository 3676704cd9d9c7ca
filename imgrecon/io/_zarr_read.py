"""Opening Zarr and OME-Zarr stores without loading them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from imgrecon.common.extras import missing_extra, require
from imgrecon.io._attributes import from_attributes
from imgrecon.io._picture import Metadata, Picture, check_pixels
from imgrecon.io.axes import MOST_COLOURS, NamedAxes, checked_axes, complete_axes, guess_axes
from imgrecon.io.calibration import measure, symbol, voxel_size_from
from imgrecon.io.errors import FileError, PathLike, about, check_size, local_path, reading
from imgrecon.io.stores import is_store, ome_part

_LETTERS = {"time": "T", "channel": "C", "channels": "C", "rgb": "S"} | {
    letter.lower(): letter for letter in "TCZYXSRQ"
}


@dataclass(frozen=True, eq=False)
class Store(NamedAxes):
    """An image in a Zarr store, of which nothing has been loaded.

    It has `channel_axis`, `spatial_axes` and `spacing`, as a `Picture` does.

    Attributes
    ----------
    array : zarr.Array
        The full resolution, read-only.
    axes : str
    voxel_size : mapping
        Size in µm for those of "Z", "Y" and "X" that are stated.
    metadata : Metadata
    attributes : mapping
        The attributes of the OME group, or of a plain array.
    levels : tuple of zarr.Array
        For OME-Zarr, the whole pyramid, starting with `array`; otherwise empty.
    """

    array: Any
    axes: str = ""
    voxel_size: Mapping[str, float] = field(default_factory=dict)
    metadata: Metadata = field(default_factory=Metadata)
    attributes: Mapping[str, Any] = field(default_factory=dict, repr=False)
    levels: tuple[Any, ...] = field(default=(), repr=False)

    @property
    def shape(self) -> tuple[int, ...]:
        """The image's shape."""
        return tuple(self.array.shape)

    @property
    def dtype(self) -> np.dtype:
        """The image's type."""
        return np.dtype(self.array.dtype)


def import_zarr() -> ModuleType:
    zarr = require("zarr", "dask")
    if int(zarr.__version__.partition(".")[0]) < 3:
        raise missing_extra("zarr 3 or later", "dask")
    return zarr


def open_store(path: PathLike, *, axes: str | None = None) -> Store:
    """Open a local Zarr array or OME-Zarr image (0.4 or 0.5) without loading it.

    Parameters
    ----------
    path : str or path
        The array, the image, or a group that holds just one of them.
    axes : str, optional
        A letter for each axis, in place of what the store states.

    Returns
    -------
    Store
    """
    path = local_path(path)
    with reading(path):
        path.stat()
        if not is_store(path):
            raise FileError.about(path, "not a Zarr store; name the folder that holds zarr.json")
        zarr = import_zarr()
        node = _image_in(path, zarr.open(zarr.storage.LocalStore(path, read_only=True), mode="r"))
        store = _open_plain(node) if isinstance(node, zarr.Array) else _open_ome(node)
        with about(path):
            check_pixels(store.shape, store.dtype)
            named = set("YX") <= set(store.axes)
            letters = axes or (complete_axes(store.axes) if named else guess_axes(store.shape))
            letters = checked_axes(letters, store.shape)
    guessed = not axes and letters != store.axes
    native = {**store.metadata.native, "renamed": bool(axes) and letters != store.axes}
    metadata = replace(store.metadata, axes_guessed=guessed, native=native)
    return replace(store, axes=letters, metadata=metadata)


def read_store(path: Path, axes: str | None, max_pixels: int | None) -> Picture:
    store = open_store(path, axes=axes)
    sizes = zip(store.axes, store.shape, strict=True)
    check_size(path, [n for a, n in sizes if a != "S" or n > MOST_COLOURS], max_pixels)
    metadata = replace(store.metadata, native={"store": store})
    return Picture(store.array[...], store.axes, None, store.voxel_size, metadata)


def _image_in(path: Path, node: Any) -> Any:
    while hasattr(node, "members") and "multiscales" not in ome_part(node.attrs):
        folder = path / node.path
        names = sorted(p.name for p in folder.iterdir() if is_store(p) and p.name != "OME")
        if len(names) != 1:
            found = f"several parts ({', '.join(names[:8])})" if names else "no image"
            raise FileError.about(folder, f"the group holds {found}; name the folder of one image")
        node = node[names[0]]
    return node


def _letters(names: Any) -> str:
    return "".join(_LETTERS.get(str(name).lower(), "?") for name in names or ())


def _open_plain(array: Any) -> Store:
    attributes = array.attrs.asdict()
    names = getattr(array.metadata, "dimension_names", None) or attributes.get("_ARRAY_DIMENSIONS")
    return Store(array, _letters(names), *from_attributes(attributes, Metadata()), attributes)


def scale_of(owner: Mapping[str, Any], ndim: int) -> np.ndarray:
    """The scale among the coordinate transformations of a dataset or of a multiscale image."""
    steps = owner.get("coordinateTransformations") or ()
    return np.array(next((step["scale"] for step in steps if "scale" in step), [1] * ndim), float)


def _open_ome(group: Any) -> Store:
    attributes = group.attrs.asdict()
    ome = ome_part(attributes)
    multiscale = ome["multiscales"][0]
    levels = tuple(group[dataset["path"]] for dataset in multiscale["datasets"])
    ndim = levels[0].ndim
    # Before 0.4 axes were bare names, and before 0.3 always these five.
    axes = [a if isinstance(a, dict) else {"name": a} for a in multiscale.get("axes", "tczyx")]
    letters = _letters(a["type"] if a.get("type") in _LETTERS else a["name"] for a in axes)
    scale = scale_of(multiscale["datasets"][0], ndim) * scale_of(multiscale, ndim)
    steps = {
        letter: (size, axis.get("unit", ""))
        for letter, size, axis in zip(letters, scale, axes, strict=True)
    }
    interval, time_unit = steps.get("T", (None, ""))
    names = tuple(str(c.get("label", "")) for c in ome.get("omero", {}).get("channels", ()))
    metadata = Metadata(
        length_unit=steps.get("X", (None, ""))[1],
        time_step=measure(interval, time_unit) if symbol(time_unit) else None,
        time_unit=time_unit,
        channel_names=names if any(names) else (),
        native={"labels": "labels" in group},
    )
    # OME-Zarr needs a scale for each axis; beside a calibrated X, a bare 1 says that it is unknown.
    unstated = (1, "") if metadata.length_unit else None
    voxel_size = voxel_size_from({a: steps[a] for a in "ZYX" if steps.get(a, unstated) != unstated})
    return Store(levels[0], letters, voxel_size, metadata, attributes, levels)
