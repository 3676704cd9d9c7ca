"""Opening Zarr and OME-Zarr stores without loading them."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from imgrecon.common.extras import missing_extra, require
from imgrecon.common.messages import keyword
from imgrecon.io.attributes import KEYS, from_attributes
from imgrecon.io.axes import NamedAxes, checked_axes, guess_axes, tell_of_no_plane
from imgrecon.io.calibration import known_length, known_time, seconds, voxel_size_from
from imgrecon.io.errors import FileError, PathLike, about, local_path, reading, silenced
from imgrecon.io.formats.zarr.axis_names import completed, letters_of, ome_name
from imgrecon.io.formats.zarr.nodata import DIMENSIONS, FILL_VALUE, nodata_of, stated_nodata
from imgrecon.io.metadata import Metadata, names_if_any
from imgrecon.io.picture import Picture, check_pixels
from imgrecon.io.record import KEY
from imgrecon.io.request import Request, listing
from imgrecon.io.stores import is_store, ome_part, root_in_zip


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

    @property
    def renamed(self) -> bool:
        """Whether the axes are the user's, and others than the store's own."""
        stated = self.metadata.native.get("stated axes", self.axes)
        return self.axes != stated and not self.metadata.axes_guessed


def import_zarr() -> ModuleType:
    zarr = require("zarr", "dask")
    if int(zarr.__version__.partition(".")[0]) < 3:
        raise missing_extra("zarr 3 or later", "dask")
    return zarr


def open_store(
    path: PathLike, *, axes: str | None = None, series: int | str | None = None
) -> Store:
    """Open a local Zarr array or OME-Zarr image (0.4 or 0.5) without loading it.

    Parameters
    ----------
    path : str or path
        The array, the image, or a group that holds such; also zipped.
    axes : str, optional
        A letter for each axis, in place of what the store states.
    series : int or str, optional
        Which of a group's images to open: its number, counting from 0, or its path, as "A/1/0".

    Returns
    -------
    Store
    """
    path = local_path(path)
    with reading(path):
        node = _image_in(_open_root(path), Request(path, axes, series))
        store = _open_ome(path, node) if _is_group(node) else _open_plain(path, node)
        with about(path):
            check_pixels(store.shape, store.dtype)
            if len(store.shape) < 2:
                raise ValueError(f"a store needs two axes, and the shape is {store.shape}")
            if not (letters := axes or completed(store.axes, store.shape)):
                letters = guess_axes(store.shape)
                tell_of_no_plane(path, store.metadata.native["axis names"], letters)
            letters = checked_axes(letters, store.shape)
    native = {**store.metadata.native, "stated axes": store.axes, "axes given": True}
    metadata = replace(
        store.metadata,
        axes_guessed=not axes and letters != store.axes,
        native=native,
        record=str(node.attrs.get(KEY, "")),
    )
    if axes and letters.find("C") != store.axes.find("C"):
        metadata = metadata.without_channels()
    return replace(store, axes=letters, metadata=metadata)


def read(request: Request) -> Picture:
    store = open_store(request.path, axes=request.axes, series=request.series)
    try:
        request.check_size(store.shape, store.axes)
        metadata = replace(store.metadata, native={"store": store, "axes given": True})
        return Picture(store.array[...], store.axes, None, store.voxel_size, metadata)
    finally:
        if request.path.is_file():
            store.array.store.close()


def _open_root(path: Path) -> Any:
    if is_store(path):
        zarr = import_zarr()
        return zarr.open(zarr.storage.LocalStore(path, read_only=True), mode="r")
    if (root := root_in_zip(path)) is not None:
        zarr = import_zarr()
        return zarr.open(zarr.storage.ZipStore(path, mode="r"), path=root, mode="r")
    if not path.is_file():
        os.scandir(path).close()  # Raises the cause: there is no such folder, or no permission.
    raise FileError.about(path, "not a Zarr store; name the folder that holds zarr.json")


def _is_group(node: Any) -> bool:
    return hasattr(node, "members")


def _images(node: Any) -> Iterator[Any]:
    if not _is_group(node):
        if node.ndim > 1:  # Others are coordinates, as xarray stores them.
            yield node
    elif "multiscales" in ome_part(node.attrs):
        yield node
    else:
        # Shorter names first, so that well 2 comes before well 10.
        for _, member in sorted(node.members(), key=lambda pair: (len(pair[0]), pair[0])):
            yield from _images(member)


def _image_in(root: Any, request: Request) -> Any:
    with silenced(UserWarning):  # Zarr remarks on each file that is not its own.
        images = list(_images(root)) if _is_group(root) else [root]
    names = [image.path.removeprefix(root.path).strip("/") for image in images]
    if len(images) > 1 and request.series is None:
        problem = f"the group holds several images ({listing(names)}); name the folder of one"
        raise FileError.about(request.path, f"{problem}, or choose with " + keyword("series"))
    return images[request.choose(names)]


def _foreign_attributes(node: Any) -> dict[str, Any]:
    return {key: value for key, value in node.attrs.asdict().items() if key != KEY}


def _open_plain(path: Path, array: Any) -> Store:
    attributes = _foreign_attributes(array)
    names = getattr(array.metadata, "dimension_names", None) or attributes.get(DIMENSIONS)
    metadata = Metadata(
        records=("Zarr attributes",) if attributes.keys() - KEYS - {DIMENSIONS, FILL_VALUE} else (),
        nodata=nodata_of(path, array),
        native={"axis names": names},
    )
    voxel_size, metadata = from_attributes(attributes, metadata)
    return Store(array, letters_of(names), voxel_size, metadata, attributes)


def named_axes(multiscale: Mapping[str, Any]) -> list[dict[str, str]]:
    """Before OME-Zarr 0.4 axes were bare names, and before 0.3 always these five."""
    return [a if isinstance(a, dict) else {"name": a} for a in multiscale.get("axes", "tczyx")]


def scale_of(owner: Mapping[str, Any], ndim: int) -> np.ndarray:
    """The scale among the coordinate transformations of a dataset or of a multiscale image."""
    steps = owner.get("coordinateTransformations") or ()
    return np.array(next((step["scale"] for step in steps if "scale" in step), [1] * ndim), float)


def _open_ome(path: Path, group: Any) -> Store:
    attributes = _foreign_attributes(group)
    ome = ome_part(attributes)
    multiscale = ome["multiscales"][0]
    levels = tuple(group[dataset["path"]] for dataset in multiscale["datasets"])
    ndim = levels[0].ndim
    axes = named_axes(multiscale)
    letters = letters_of(map(ome_name, axes))
    scale = scale_of(multiscale["datasets"][0], ndim) * scale_of(multiscale, ndim)
    steps = {
        letter: (size, axis.get("unit", ""))
        for letter, size, axis in zip(letters, scale, axes, strict=True)
    }
    interval, time_unit = steps.get("T", (None, ""))
    channels = ome.get("omero", {}).get("channels", ())
    metadata = Metadata(
        length_unit=known_length(steps.get("X", (None, ""))[1]),
        time_step=seconds(interval, time_unit) if time_unit else None,
        time_unit=known_time(time_unit),
        channel_names=names_if_any([channel.get("label") for channel in channels]),
        records=("Zarr attributes",) if _says_more(multiscale, channels) else (),
        nodata=stated_nodata(levels[0].attrs.asdict() | attributes),
        native={"labels": "labels" in group, "axis names": [axis["name"] for axis in axes]},
    )
    # OME-Zarr needs a scale for each axis; beside a calibrated X, a bare 1 says that it is unknown.
    unstated = (1, "") if metadata.length_unit else None
    sizes = {a: steps[a] for a in "ZYX" if steps.get(a, unstated) != unstated}
    return Store(levels[0], letters, voxel_size_from(path, sizes), metadata, attributes, levels)


def _says_more(multiscale: Mapping[str, Any], channels: Any) -> bool:
    """Whether the image has a name, a position or colours, which other formats do not take."""
    owners = multiscale, multiscale["datasets"][0]
    steps = [step for owner in owners for step in owner.get("coordinateTransformations") or ()]
    return bool(
        str(multiscale.get("name") or "").strip("/")
        or any(any(step.get("translation", ())) for step in steps)
        or any(channel.get("color", "FFFFFF") != "FFFFFF" for channel in channels)
    )
