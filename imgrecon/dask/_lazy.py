"""`deblur` for Dask arrays."""

from os import PathLike
from typing import Any

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.delayed import Delayed
from dask.graph_manipulation import bind
from numpy.typing import ArrayLike, NDArray

from imgrecon.api.labelled import Labelled
from imgrecon.api.unknown_psf import is_unknown
from imgrecon.estimate.estimator import estimate
from imgrecon.estimate.model import Model
from imgrecon.pipeline.chunked.graph import Pass, add_tiles, survey_pass
from imgrecon.pipeline.chunked.inputs import Inputs, options_from
from imgrecon.pipeline.chunked.regions import as_chunk, output_chunks
from imgrecon.pipeline.plan import Plan
from imgrecon.pipeline.runner import TileRun
from imgrecon.pipeline.tiles import Tile
from imgrecon.psf import Grid


def deblur(
    array: Any, psf: ArrayLike | str | PathLike | Grid, *, mask: Any = None, **keywords: Any
) -> da.Array:
    """Deblur lazily, tile by tile, with the result that `imgrecon.deblur` gives.

    Nothing is computed at the call. Computing any part of the result goes over the whole input
    once, for the weights and scales, and then reads again what the wanted tiles need. So the
    input never has to fit in memory; ``persist()`` one that is costly to compute twice.
    The notices about a whole result, of a poor fit or of clipped values, are not given.

    Parameters
    ----------
    array : Dask, Zarr or NumPy array
        With any chunks. An xarray's dimensions name the axes, as for `imgrecon.deblur`.
    psf : array, str, path or Grid
        As for `imgrecon.deblur`, but known: not ``"blind"`` or ``"disk:auto"``.
    mask : Dask, Zarr or NumPy array, optional
        True where a pixel was observed.
    **keywords
        Those of `imgrecon.deblur`, except the ones that watch a run (`truth`, `history`,
        `callback`, `progress`) and `workers`. `tile` sets the size of the result's chunks.

    Returns
    -------
    dask.array.Array
        Of the input's shape, with a chunk for each tile. The chunks are regular, as Zarr needs.

    Examples
    --------
    >>> import dask.array as da
    >>> import imgrecon.dask
    >>> from skimage.data import camera
    >>> blurred = da.from_array(imgrecon.blur(camera(), "disk:radius=3"), chunks=100)
    >>> sharp = imgrecon.dask.deblur(blurred, "disk:radius=3", tile=256)
    >>> sharp.chunks
    ((256, 256), (256, 256))
    >>> sharp[:64, :64].compute().dtype.name
    'uint8'
    """
    options = options_from(keywords)
    if is_unknown(psf):
        raise ValueError(
            "an unknown PSF must be estimated before the tiles can be planned; pass the psf of "
            "imgrecon.deblur's result on a part of the image"
        )
    if labelled := Labelled.of(array, psf, keywords):
        arrangement = labelled.arrangement
        keywords |= arrangement.keywords | {"mask": labelled.plain(mask)}
        lazy = deblur(labelled.plain(array), arrangement.psf, **keywords)
        return arrangement.unarrange(lazy)
    inputs = Inputs.checked(array, mask, travels=True)
    plan = Plan(tuple(inputs.image.shape), inputs.image.dtype, psf, options)
    token = tokenize(*inputs, plan.psf, plan.varying, plan.layout, options, plan.setup.verdict)

    survey, found = survey_pass(token, plan, inputs)
    estimated = survey.add(
        survey.key("weight"), estimate, survey.constant("setup", plan.setup), found
    )
    model = Delayed(estimated.key, survey.graph(), layer=survey.name)

    tiles = Pass("deblur", token, plan, _read_again(inputs, model, token))
    add_tiles(tiles, plan, _restored_chunk, estimated)
    meta = np.empty((0,) * len(plan.layout.shape), plan.output_dtype)
    return da.Array(tiles.graph(model), tiles.name, output_chunks(plan), meta=meta)


def _read_again(inputs: Inputs, after: Delayed, token: str) -> Inputs:
    """The same values from tasks of their own. Dask would else keep every surveyed chunk."""
    lazy = {name: each for name, each in inputs._asdict().items() if isinstance(each, da.Array)}
    return inputs._replace(**bind(lazy, after, seed=token)) if lazy else inputs


def _restored_chunk(
    model: Model, plan: Plan, tile: Tile, pixels: NDArray, mask: NDArray | None
) -> NDArray:
    return as_chunk(plan.layout, TileRun(model, plan, tile, pixels, mask).finish().image())
