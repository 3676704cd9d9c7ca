"""Creating Zarr and OME-Zarr stores that appear only once they are complete."""

import copy
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from imgrecon.common.notices import notify
from imgrecon.common.units import full_scale
from imgrecon.io._attributes import as_attributes
from imgrecon.io._picture import Picture, join_alpha
from imgrecon.io._pyramid import reduction_factors, shrink_into
from imgrecon.io._zarr_read import Store, import_zarr, ome_part
from imgrecon.io.atomic import replacing_store
from imgrecon.io.axes import SPATIAL, order_like
from imgrecon.io.calibration import symbol
from imgrecon.io.errors import PathLike, local_path

_OME_ORDER = "TCZYX"
_CHUNK_SIDES = {"Z": 16, "Y": 512, "X": 512, "S": 4}


@contextmanager
def create_store(
    path: PathLike,
    like: Store | Picture,
    *,
    dtype: DTypeLike | None = None,
    chunks: Sequence[int] | None = None,
) -> Iterator[Any]:
    """Yield an empty Zarr array to fill; it becomes the store `path` when the block ends well.

    Until then it lies under a hidden name beside `path`. After an error or Ctrl-C it is removed,
    and a store that was already at `path` is left as it was.

    Parameters
    ----------
    path : str or path
        A new name, or a Zarr store to replace.
    like : Store or Picture
        Gives the shape, axes and voxel size. A `Store` also gives the Zarr and OME versions, the
        attributes and the pyramid, whose levels are rebuilt chunk by chunk at the end.
    dtype : dtype, optional
        By default that of `like`.
    chunks : sequence of int, optional
        The chunk shape. Writers that run at the same time must not share a chunk.

    Yields
    ------
    zarr.Array
        It can be sent to other processes that see the same folder.
    """
    path, zarr = local_path(path), import_zarr()
    source = like if isinstance(like, Store) else None
    version = source.array.metadata.zarr_format if source else 3
    if chunks is None:
        chunks = source.array.chunks if source else [_CHUNK_SIDES.get(a, 1) for a in like.axes]
    if len(chunks) != len(like.shape) or min(chunks) < 1:
        raise ValueError(
            f"chunks {tuple(chunks)} must give a positive size for each of {like.axes}"
        )
    kind = np.dtype(like.dtype if dtype is None else dtype).newbyteorder("=")
    ome = _ome_attributes(path, like, version)
    names = [letter.lower() for letter in like.axes]
    if ome:
        multiscale = ome_part(ome)["multiscales"][0]
        names = [a["name"] if isinstance(a, dict) else a for a in multiscale.get("axes", names)]
    elif source and not source.metadata.native.get("renamed"):
        names = list(getattr(source.array.metadata, "dimension_names", None) or ())
    elif like.metadata.axes_guessed:
        names = []

    with replacing_store(path) as partial:
        folder = zarr.storage.LocalStore(partial)

        def new_array(name: str | None, shape: tuple[int, ...]) -> Any:
            layout: dict[str, Any] = {"dimension_names": names or None} if version == 3 else {}
            if ome and version == 2:
                layout["chunk_key_encoding"] = {"name": "v2", "separator": "/"}
            fitted = tuple(int(min(pair)) for pair in zip(chunks, shape, strict=True))
            return zarr.create_array(
                folder,
                name=name,
                shape=shape,
                dtype=kind,
                chunks=fitted,
                fill_value=0,
                zarr_format=version,
                **layout,
            )

        if not ome:
            array = new_array(None, like.shape)
            yield array
            array.attrs.update(_plain_attributes(like, names if version == 2 else []))
            return
        group = zarr.create_group(folder, zarr_format=version)
        datasets = multiscale["datasets"]
        array = new_array(datasets[0]["path"], like.shape)
        yield array
        shapes = [level.shape for level in source.levels] if source else []
        factors = reduction_factors(datasets, shapes)
        if len(factors) < len(shapes) - 1:
            notify(f"{path}: only {len(factors) + 1} of {len(shapes)} pyramid levels were rebuilt")
        del datasets[len(factors) + 1 :]
        for index, factor in enumerate(factors, 1):
            finer, array = array, new_array(datasets[index]["path"], shapes[index])
            shrink_into(array, finer, factor)
        # Last, so that what a killed process leaves behind is not an OME image.
        group.attrs.update(ome)


def write_store(path: Path, picture: Picture) -> None:
    if picture.alpha is not None:
        notify(f"{path}: alpha is stored as the last channel")
    pixels, axes = join_alpha(picture)
    source = picture.metadata.native.get("store")
    like: Store | Picture
    if source and (source.axes, source.shape, source.voxel_size) == (
        axes,
        pixels.shape,
        picture.voxel_size,
    ):
        like = source
    else:
        as_channels = axes if "C" in axes else axes.replace("S", "C")
        if _wants_ome(path, picture) and set(as_channels) <= set(_OME_ORDER):
            stored, order = order_like(as_channels, _OME_ORDER)
            if stored != axes:
                notify(f"{path}: the axes {axes} are stored as {stored}, as OME-Zarr requires")
            pixels, axes = pixels.transpose(order), stored
        like = replace(picture, image=pixels, axes=axes, alpha=None)
    with create_store(path, like, dtype=pixels.dtype) as array:
        array[...] = pixels


def _wants_ome(path: Path, like: Store | Picture) -> bool:
    if path.stem.lower().endswith(".ome"):
        return True
    if isinstance(like, Store):
        return bool(like.levels)
    return bool(like.metadata.flavour or as_attributes(like.voxel_size, like.metadata))


def _plain_attributes(like: Store | Picture, names: list[str]) -> dict[str, Any]:
    carried = dict(like.attributes) if isinstance(like, Store) and not like.levels else {}
    dimensions = {"_ARRAY_DIMENSIONS": names} if names else {}
    return carried | dimensions | as_attributes(like.voxel_size, like.metadata)


def _ome_attributes(path: Path, like: Store | Picture, version: int) -> dict[str, Any] | None:
    """The attributes of the group, or None for a plain array."""
    if not _wants_ome(path, like):
        return None
    if like.metadata.native.get("labels"):
        notify(f"{path}: the input's label images are not copied")
    if isinstance(like, Store) and like.levels and not like.metadata.native.get("renamed"):
        attributes = copy.deepcopy(dict(like.attributes))
        multiscales = ome_part(attributes)["multiscales"]
        if len(multiscales) > 1:
            notify(f"{path}: only the first of the input's {len(multiscales)} images is written")
        del multiscales[1:]
        return attributes
    if order_like(like.axes, _OME_ORDER)[0] != like.axes:
        notify(f"{path}: OME-Zarr cannot hold axes {like.axes}, so this is a plain Zarr array")
        return None
    multiscale = _new_multiscale(like)
    ome: dict[str, Any] = {"multiscales": [multiscale]}
    if like.metadata.channel_names:
        white = full_scale(like.dtype)
        shown = {"color": "FFFFFF", "window": {"min": 0, "max": white, "start": 0, "end": white}}
        ome["omero"] = {"channels": [{"label": n, **shown} for n in like.metadata.channel_names]}
    if version == 3:
        return {"ome": {"version": "0.5", **ome}}
    multiscale["version"] = "0.4"
    return ome


def _new_multiscale(like: Store | Picture) -> dict[str, Any]:
    axes, scale = [], []
    for letter in like.axes:
        axis = {"name": letter.lower(), "type": {"T": "time", "C": "channel"}.get(letter, "space")}
        step = like.metadata.time_step if letter == "T" else like.voxel_size.get(letter)
        if step and letter == "T":
            axis["unit"] = "second"
        elif step and letter in SPATIAL and symbol(like.metadata.length_unit):
            axis["unit"] = "micrometer"
        axes.append(axis)
        scale.append(float(step or 1))
    dataset = {"path": "0", "coordinateTransformations": [{"type": "scale", "scale": scale}]}
    return {"axes": axes, "datasets": [dataset]}
