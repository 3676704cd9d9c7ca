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
from imgrecon.api.files.arrangement import Arrangement
from imgrecon.api.result import Result
from imgrecon.common.extras import require


def store_to_store(
    arrangement: Arrangement, store: io.Store, output: Path, keywords: dict[str, Any]
) -> Result:
    """The result's image is the new store's array, not loaded."""
    arrays = require("dask.array", "dask")
    as_stored = arrangement.solved == arrangement.stored
    # The input's record does not say how these pixels are made.
    like = replace(store, metadata=replace(store.metadata, record=""))

    @contextmanager
    def create(dtype: np.dtype, chunks: tuple[int, ...]) -> Iterator[Any]:
        with io.create_store(
            output, like, dtype=dtype, chunks=arrangement.restack(chunks)
        ) as array:
            yield array if as_stored else _Reordered(array, arrangement)

    source = store.array if as_stored else arrangement.arrange(arrays.from_zarr(store.array))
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
    return Result(image, *figures, {}, None, summary.fitted, summary.keywords)


@dataclass(frozen=True)
class _Reordered:
    """A store that takes its blocks in the solver's order of axes."""

    array: Any
    arrangement: Arrangement

    @property
    def shape(self) -> tuple[int, ...]:
        sizes = dict(zip(self.arrangement.stored, self.array.shape, strict=True))
        return tuple(sizes[letter] for letter in self.arrangement.solved)

    def __setitem__(self, region: tuple[slice, ...], block: NDArray) -> None:
        self.array[self.arrangement.restack(region)] = self.arrangement.unarrange(block)
