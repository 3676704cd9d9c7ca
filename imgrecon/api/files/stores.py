"""Deblurring through Dask: from store to store, and on a cluster."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from numpy.typing import NDArray

from imgrecon import io
from imgrecon.api.arrangement import Arrangement
from imgrecon.api.files.masks import holes_in, kept_nodata, marked, without_empty_frames
from imgrecon.api.result import Result
from imgrecon.common.extras import require


def store_to_store(
    arrangement: Arrangement, store: io.Store, output: Path, keywords: dict[str, Any]
) -> Result:
    """The result's image is the new store's array, not loaded."""
    arrays = require("dask.array", "dask")
    as_stored = arrangement.solved == arrangement.stored

    @contextmanager
    def create(dtype: np.dtype, chunks: tuple[int, ...]) -> Iterator[Any]:
        nodata = kept_nodata(store.metadata.nodata, np.dtype(dtype))
        # The input's record does not say how these pixels are made.
        like = replace(store, metadata=replace(store.metadata, record="", nodata=nodata))
        with io.create_store(
            output, like, dtype=dtype, chunks=arrangement.restack(chunks)
        ) as array:
            plain = as_stored and nodata is None
            yield array if plain else _AsStored(array, arrangement, store.array, nodata)

    source = store.array if as_stored else arrangement.arrange(arrays.from_zarr(store.array))
    if store.metadata.nodata is not None:
        lazy = arrangement.arrange(arrays.from_zarr(store.array))
        if (holes := holes_in(lazy, store.metadata.nodata)).any():
            source, mask = without_empty_frames(lazy, ~holes, arrangement.solved, arrangement.space)
            if (given := keywords.get("mask")) is not None:
                mask = arrays.where(mask, arrays.from_array(given, lazy.chunks, name=False), False)
            keywords = keywords | {"mask": mask}
    summary = _solve(source, arrangement, create, keywords)
    return _result(io.open_store(output, axes=store.axes).array, summary)


def on_cluster(
    arrangement: Arrangement,
    source: NDArray,
    output: Path,
    scheduler: str,
    keywords: dict[str, Any],
) -> Result:
    """For arranged pixels in memory. The workers write a hidden store beside `output`."""
    require("dask.array", "dask")
    zarr = require("zarr", "dask")
    with TemporaryDirectory(prefix=".partial-", dir=output.absolute().parent) as folder:

        @contextmanager
        def create(dtype: np.dtype, chunks: tuple[int, ...]) -> Iterator[Any]:
            yield zarr.create_array(folder, shape=source.shape, dtype=dtype, chunks=chunks)

        summary = _solve(source, arrangement, create, keywords | {"scheduler": scheduler})
        return _result(zarr.open_array(folder, mode="r")[...], summary)


def _solve(source: Any, arrangement: Arrangement, create: Any, keywords: dict[str, Any]) -> Any:
    from imgrecon.api.stores import deblur_to_store

    return deblur_to_store(source, arrangement.psf, create, **keywords)


def _result(image: Any, summary: Any) -> Result:
    figures = summary.weight, summary.iterations, summary.status
    return Result(
        image, *figures, {}, None, summary.fitted, summary.keywords, verdict=summary.verdict
    )


@dataclass(frozen=True)
class _AsStored:
    """A store that takes its blocks in the solver's order of axes, and keeps the input's holes."""

    array: Any
    arrangement: Arrangement
    original: Any
    nodata: float | None

    @property
    def shape(self) -> tuple[int, ...]:
        sizes = dict(zip(self.arrangement.stored, self.array.shape, strict=True))
        return tuple(sizes[letter] for letter in self.arrangement.solved)

    def __setitem__(self, region: tuple[slice, ...], block: NDArray) -> None:
        region, block = self.arrangement.restack(region), self.arrangement.unarrange(block)
        if self.nodata is not None:
            block = marked(block, holes_in(self.original[region], self.nodata), self.nodata)
        self.array[region] = block
