"""Deblurring from one store into another, in memory that does not grow with the image."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from imgrecon.api.unknown_psf import estimate, is_unknown, spec_of
from imgrecon.common.geometry import Geometry
from imgrecon.common.threads import thread_count
from imgrecon.options import Options
from imgrecon.pipeline.axes import Layout
from imgrecon.pipeline.chunked.inputs import Inputs, options_from
from imgrecon.pipeline.chunked.regions import region
from imgrecon.pipeline.chunked.store import Create, restore_into_store
from imgrecon.pipeline.plan import Plan
from imgrecon.psf.estimated import Verdict
from imgrecon.psf.spec import Spec
from imgrecon.solvers.base import Status

_ESTIMATED_ON = 2048  # the side of the part that an unknown PSF is estimated on


class Summary(NamedTuple):
    """What `imgrecon.Result` says, without the image."""

    weight: float
    iterations: int
    status: Status
    fitted: dict[str, float]
    keywords: dict[str, Any]
    verdict: Verdict | None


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
    if is_unknown(psf):
        pixels, observed, spec = _part_for(spec_of(psf), inputs, options)
        given = None if psf is None else spec
        psf, fitted, progress = estimate(pixels, observed, given, options, workers, progress)
    plan = Plan(tuple(inputs.image.shape), inputs.image.dtype, psf, options)
    outcome, model = restore_into_store(plan, inputs, create, scheduler, threads, progress)
    figures = outcome.weight, outcome.iterations, outcome.status
    return Summary(*figures, fitted, model.keywords, plan.setup.verdict)


def _part_for(spec: Spec, inputs: Inputs, options: Options) -> tuple[NDArray, NDArray | None, Spec]:
    """Pixels and mask of the middle frame, around its middle or what `spec` points at."""
    layout = Layout.infer(tuple(inputs.image.shape), 2, options.channel_axis)
    (height, width), parameters = layout.space[1:], dict(spec.parameters)
    name = next((name for name in ("region", "streak") if name in parameters), None)
    place: Geometry = parameters[name] if name else Geometry(1, 1, width // 2, height // 2)
    rows, columns = (
        slice(max(part.start - _ESTIMATED_ON // 2, 0), part.stop - 1 + _ESTIMATED_ON // 2)
        for part in place.slices(f"the {name}", height, width)
    )
    if name:
        parameters[name] = place._replace(
            top=place.top - rows.start, left=place.left - columns.start
        )

    def read(array: Any, layout: Layout) -> NDArray:
        frame = (count // 2 for count in layout.frames)
        return np.asarray(array[region(layout, (*frame, slice(None), slice(None), rows, columns))])

    mask = None if inputs.mask is None else read(inputs.mask, inputs.mask_layout(layout))
    return read(inputs.image, layout), mask, spec._replace(parameters=parameters)
