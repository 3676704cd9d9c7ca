"""The step before a solve whose PSF is to be estimated, in memory or from a store."""

from collections.abc import Callable
from typing import Any, NamedTuple

from numpy.typing import NDArray

from imgrecon.common.messages import keyword
from imgrecon.common.notices import notify
from imgrecon.options import Options
from imgrecon.pipeline.progress import Meter
from imgrecon.psf.spec import Spec, is_spec, parse

_ESTIMATE_SHARE = 0.7  # of the progress bar


class Estimate(NamedTuple):
    psf: NDArray
    fitted: dict[str, float]
    progress: Callable[[float], None]
    """For the solve, which has the rest of the bar."""


def is_unknown(psf: Any) -> bool:
    return psf is None or (is_spec(psf) and parse(str(psf)).estimated)


def spec_of(psf: Any) -> Spec:
    """`psf` is None, or a text such as "blind" or "disk:auto"."""
    return parse("blind" if psf is None else str(psf))


def estimate(
    pixels: NDArray,
    mask: NDArray | None,
    spec: Spec | None,
    options: Options,
    workers: int | None,
    progress: Callable[[float], object] | None,
) -> Estimate:
    """With no `spec`, the user did not ask for an estimate, and is told of it."""
    from imgrecon.blind import estimate_for_deblur

    meter = Meter(progress, 1)
    estimating = meter.stage(0, _ESTIMATE_SHARE)
    found = estimate_for_deblur(pixels, mask, spec or spec_of(None), options, workers, estimating)
    kernel = found.psf
    # Where no blur was found, the estimator has said so.
    if spec is None and kernel.size > 1:
        notify(
            f"no PSF was given, so the blur was estimated from the picture, as a kernel of "
            f"{kernel.shape[0]}×{kernel.shape[1]} pixels; if you know the blur, give it with "
            + keyword("psf")
        )
    return Estimate(*found, meter.stage(_ESTIMATE_SHARE, 1))
