"""Creating Zarr and OME-Zarr stores that appear only once they are complete."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from imgrecon.common.notices import notify
from imgrecon.io.atomic import replacing_store
from imgrecon.io.attributes import as_attributes
from imgrecon.io.axes import order_like
from imgrecon.io.errors import PathLike, local_path
from imgrecon.io.formats.zarr.nodata import DIMENSIONS, with_nodata
from imgrecon.io.formats.zarr.ome import ORDER, ome_attributes, wants_ome
from imgrecon.io.formats.zarr.pyramid import reduction_factors, regions, shrink_into
from imgrecon.io.formats.zarr.reading import Store, import_zarr, named_axes
from imgrecon.io.picture import Picture, can_hold, join_alpha
from imgrecon.io.record import KEY
from imgrecon.io.stores import ome_part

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
        attributes, the fill value and the pyramid, which is rebuilt chunk by chunk at the end.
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
    ome = ome_attributes(path, like, version)
    names = [letter.lower() for letter in like.axes]
    if ome:
        multiscale = ome_part(ome)["multiscales"][0]
        names = [axis["name"] for axis in named_axes(multiscale)]
    elif source and not source.renamed:
        names = list(getattr(source.array.metadata, "dimension_names", None) or ())
    elif like.metadata.axes_guessed:
        names = []

    nodata = like.metadata.nodata
    if nodata is not None and not can_hold(kind, nodata):
        notify(f"{path}: {kind} cannot hold the nodata value {nodata:g}, so none is stated")
        nodata = None
    # xarray reads the fill value of Zarr 2 as the mark of holes.
    marks_holes = version == 2 and not ome and nodata is not None
    fill_value = nodata if marks_holes else _fill_value(path, source, kind)
    record = {KEY: like.metadata.record} if like.metadata.record else {}

    with _partial_store(path) as folder:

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
                fill_value=fill_value,
                # Without a fill value, a chunk that is left out has no meaning.
                config={"write_empty_chunks": fill_value is None},
                zarr_format=version,
                **layout,
            )

        if not ome:
            array = new_array(None, like.shape)
            yield array
            attributes = _plain_attributes(like, names if version == 2 else [])
            array.attrs.update(with_nodata(attributes, nodata, array) | record)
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
        group.attrs.update(with_nodata(ome, nodata, array) | record)


def write_store(path: Path, picture: Picture) -> None:
    if picture.alpha is not None:
        notify(f"{path}: alpha is stored as the last channel")
    pixels, axes = join_alpha(picture)
    source = picture.metadata.native.get("store")
    like: Store | Picture
    if source and (source.shape, source.voxel_size) == (pixels.shape, picture.voxel_size):
        guessed = picture.metadata.axes_guessed and axes == source.axes
        own = picture.metadata
        metadata = replace(
            source.metadata, axes_guessed=guessed, record=own.record, nodata=own.nodata
        )
        like = replace(source, axes=axes, metadata=metadata)
    else:
        as_channels = axes if "C" in axes else axes.replace("S", "C")
        if wants_ome(path, picture) and set(as_channels) <= set(ORDER):
            stored, order = order_like(as_channels, ORDER)
            if stored != axes:
                notify(f"{path}: the axes {axes} are stored as {stored}, as OME-Zarr requires")
            pixels, axes = pixels.transpose(order), stored
        like = replace(picture, image=pixels, axes=axes, alpha=None)
    with create_store(path, like, dtype=pixels.dtype) as array:
        # A row of chunks at a time, since Zarr cannot be interrupted within one assignment.
        row = [
            size if a == "X" else side
            for a, side, size in zip(axes, array.chunks, array.shape, strict=True)
        ]
        for region in regions(array.shape, row):
            array[region] = pixels[region]


@contextmanager
def _partial_store(path: Path) -> Iterator[Any]:
    from imgrecon.io.formats.zarr.partial import PartialStore

    with replacing_store(path) as partial:
        store = PartialStore(partial)
        try:
            yield store
        except BaseException:
            store.stop()
            raise


def _fill_value(path: Path, source: Store | None, dtype: np.dtype) -> Any:
    value = source.array.fill_value if source else 0
    if value is None:
        return None
    with np.errstate(all="ignore"):
        converted = np.asarray(value).astype(dtype)
    if np.allclose(converted, value, rtol=1e-6 * (dtype.kind == "f"), atol=0, equal_nan=True):
        return converted.item()
    notify(f"{path}: {dtype} cannot hold the input's fill value {value}, so it is 0")
    return 0


def _plain_attributes(like: Store | Picture, names: list[str]) -> dict[str, Any]:
    carried = dict(like.attributes) if isinstance(like, Store) and not like.levels else {}
    dimensions = {DIMENSIONS: names} if names else {}
    return carried | dimensions | as_attributes(like.voxel_size, like.metadata)
