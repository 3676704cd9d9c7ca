"""Tasks that fetch a tile's window: from a store directly, or out of a Dask array's chunks."""

import math
from itertools import pairwise, product
from pathlib import Path
from socket import gethostname
from typing import Any

import dask.array as da
import numpy as np
from dask.task_spec import DataNode, Task, TaskRef
from numpy.typing import NDArray

from imgrecon.pipeline.axes import Layout
from imgrecon.pipeline.chunked.regions import region
from imgrecon.pipeline.tiles import Span, Tile

# A stored chunk with more values is decoded once and shared, and not once for each tile.
_LARGEST_REREAD = 2**24

Cut = tuple[int, slice]  # a chunk's number along an axis, and the part of it


def is_zarr(array: Any) -> bool:
    return type(array).__module__.partition(".")[0] == "zarr"


def _folder(array: Any) -> Path | None:
    """Of a Zarr array's store, if that is on a disk."""
    root = getattr(array.store, "root", None) if is_zarr(array) else None
    return root if isinstance(root, Path) else None


def check_visible(array: Any) -> None:
    """Zarr reads a folder that is not there as zeros, and makes one that it is to write to."""
    if (root := _folder(array)) and not (root / array.path).is_dir():
        raise ValueError(
            f"{root}: the process on {gethostname()} does not see this store; put it in a folder "
            "that all workers have under the same path"
        )


def best_source(array: Any) -> Any:
    """The array in the form that is cheapest to take windows from.

    Tiles that read a store themselves share no chunk, so none has to wait in memory.
    """
    stored = array
    if isinstance(array, da.Array) and array.name.startswith("from-zarr-"):
        key = f"original-{array.name}"
        stored = array.dask.layers.get(key, {}).get(key)
    if not is_zarr(stored):
        return array
    if (root := _folder(stored)) and not root.is_absolute():
        import zarr

        # Workers have working directories of their own.
        stored = zarr.open_array(root.absolute(), path=stored.path, mode="r")
    return stored if math.prod(stored.chunks) <= _LARGEST_REREAD else da.from_zarr(stored)


def windows(array: Any, layout: Layout, name: str) -> "StoredWindows | ChunkedWindows":
    kind = ChunkedWindows if isinstance(array, da.Array) else StoredWindows
    return kind(array, layout, name)


class StoredWindows:
    """Of anything that can be sliced. `task(tile)` needs what is in `graph`."""

    def __init__(self, array: Any, layout: Layout, name: str) -> None:
        self.graph: dict[Any, Any] = {name: DataNode(name, _Arranged(array, layout))}
        self.collections: list[da.Array] = []
        self._name, self._frames = name, len(layout.frames)

    def task(self, tile: Tile) -> Task:
        own = tile._replace(frame=tile.frame[: self._frames])
        return Task(None, own.window, TaskRef(self._name))


class _Arranged:
    """`layout.arrange(array)` for a store, which has no views."""

    def __init__(self, array: Any, layout: Layout) -> None:
        self._array, self._layout = array, layout
        self.shape = (*layout.frames, layout.channels, *layout.space)

    def __getitem__(self, index: tuple[Any, ...]) -> NDArray:
        check_visible(self._array)
        try:
            part = np.asarray(self._array[region(self._layout, index)])
        except MemoryError:
            raise
        except Exception as error:  # each codec has its own
            where = getattr(self._array, "store_path", "the image")
            raise ValueError(
                f"{where}: a chunk cannot be read ({error}); copy the store again"
            ) from error
        return self._layout.arrange(part)[(0,) * len(self._layout.frames)]


class ChunkedWindows:
    """Of a Dask array with any chunks. `task(tile)` needs `collections`, and adds to `graph`.

    Slicing the array would do the same, but at a cost for each tile that grows with the array.
    """

    def __init__(self, array: da.Array, layout: Layout, name: str) -> None:
        self._array, self._name, self._frames = layout.arrange(array), name, len(layout.frames)
        self.graph: dict[Any, Any] = {}
        self.collections = [self._array]
        self._edges = [np.cumsum((0, *sizes)) for sizes in self._array.chunks]
        self._known: dict[tuple[int, int, int], list[Cut]] = {}

    def task(self, tile: Tile) -> Task:
        frame = [Span(i, i + 1, i, i + 1) for i in tile.frame[: self._frames]]
        channels = self._array.shape[-4]
        spans = [*frame, Span(0, channels, 0, channels), *tile.spans]
        cuts = [self._cuts(axis, span.first, span.last) for axis, span in enumerate(spans)]
        shape = tuple(span.last - span.first for span in spans)
        pieces = [self._piece(each, math.prod(shape)) for each in product(*cuts)]
        parts = tuple(tuple(part for _, part in axis) for axis in cuts)
        return Task(None, _Joiner(parts, shape, self._array.dtype), *pieces)

    def _cuts(self, axis: int, first: int, last: int) -> list[Cut]:
        if (axis, first, last) not in self._known:
            edges = self._edges[axis]
            places = np.arange(first, last) % edges[-1]
            chunks = np.searchsorted(edges, places, side="right") - 1
            inside = (places - edges[chunks]).tolist()
            breaks = np.flatnonzero((np.diff(places) != 1) | (np.diff(chunks) != 0)) + 1
            self._known[axis, first, last] = [
                (int(chunks[a]), slice(inside[a], inside[b - 1] + 1))
                for a, b in pairwise([0, *breaks, len(places)])
            ]
        return self._known[axis, first, last]

    def _piece(self, cuts: tuple[Cut, ...], window_size: int) -> TaskRef:
        """A chunk; or if it is large its part, cut where the chunk is so that less travels."""
        numbers, part = zip(*cuts, strict=True)
        chunk = TaskRef((self._array.name, *numbers))
        size = math.prod(sizes[n] for sizes, n in zip(self._array.chunks, numbers, strict=True))
        if size <= 2 * window_size:
            return chunk
        key = (self._name, len(self.graph))
        self.graph[key] = Task(key, _cut, chunk, part)
        return TaskRef(key)


def _cut(chunk: NDArray, part: tuple[slice, ...]) -> NDArray:
    return np.array(chunk[part])


class _Joiner:
    """Joins a grid of pieces, each a whole chunk or already its part, into a window."""

    def __init__(
        self, parts: tuple[tuple[slice, ...], ...], shape: tuple[int, ...], dtype: np.dtype
    ) -> None:
        self._parts, self._shape, self._dtype = parts, shape, dtype

    def __call__(self, *pieces: NDArray) -> NDArray:
        window = np.empty(self._shape, self._dtype)
        ends = (np.cumsum([0, *(part.stop - part.start for part in axis)]) for axis in self._parts)
        places = product(*([slice(a, b) for a, b in pairwise(axis)] for axis in ends))
        for piece, part, place in zip(pieces, product(*self._parts), places, strict=True):
            window[place] = piece if piece.shape == window[place].shape else piece[part]
        return window.reshape(self._shape[-4:])
