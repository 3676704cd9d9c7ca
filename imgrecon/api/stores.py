"""Deblurring from one store into another, in memory that does not grow with the image."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from imgrecon.api.unknown_psf import estimate, is_unknown
from imgrecon.common.threads import thread_count
from imgrecon.options import Options
from imgrecon.pipeline.axes import Layout
from imgrecon.pipeline.chunked.inputs import Inputs, options_from
from imgrecon.pipeline.chunked.regions import region
from imgrecon.pipeline.chunked.store import Create, restore_into_store
from imgrecon.pipeline.plan import Plan
from imgrecon.solvers.base import Status

_ESTIMATED_ON = 2048  # the side of the part that an unknown PSF is estimated on


class Summary(NamedTuple):
    """What `imgrecon.Result` says, without the image."""

    weight: float
    iterations: int
    status: Status
    fitted: dict[str, float]
    keywords: dict[str, Any]


def deblur_to_store(
    source: Any,
    psf: Any,
    create: Create,
    *,
    scheduler: str | None = None,
    workers: int | None = None,
    progress: Callable[[float], object] | None = None,
    mask: Any = None,
    **keywords: Any,
) -> Summary:
    """Deblur a Zarr, NumPy or Dask array into the array that `create(dtype, chunks)` yields.

    The work runs on `workers` threads, or on the cluster at the address `scheduler`, whose workers
    must see both stores. `progress(share)` may raise to cancel. The keywords are those of `deblur`.
    """
    options, threads = options_from(keywords), thread_count(workers)
    inputs = Inputs.checked(source, mask, travels=scheduler is not None)
    fitted: dict[str, float] = {}
    floor = None
    if is_unknown(psf):
        pixels, observed = _middle_of(inputs, options)
        psf, fitted, options, floor, progress = estimate(
            pixels, observed, psf, options, workers, progress
        )
    plan = Plan(tuple(inputs.image.shape), inputs.image.dtype, psf, options, floor)
    outcome, model = restore_into_store(plan, inputs, create, scheduler, threads, progress)
    return Summary(outcome.weight, outcome.iterations, outcome.status, fitted, model.keywords)


def _middle_of(inputs: Inputs, options: Options) -> tuple[NDArray, NDArray | None]:
    """The pixels and the mask in the middle of the middle frame."""

    def middle(array: Any, layout: Layout) -> NDArray:
        starts = (max(side - _ESTIMATED_ON, 0) // 2 for side in layout.space)
        space = (slice(start, start + _ESTIMATED_ON) for start in starts)
        index = (*(count // 2 for count in layout.frames), slice(None), *space)
        return np.asarray(array[region(layout, index)])

    layout = Layout.infer(tuple(inputs.image.shape), 2, options.channel_axis)
    mask = None if inputs.mask is None else middle(inputs.mask, inputs.mask_layout(layout))
    return middle(inputs.image, layout), mask
