"""The kernel that a parsed text describes."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray

from imgrecon.common.notices import notify
from imgrecon.psf import _optics, models
from imgrecon.psf.acquisition import BARE_ARRAY, Acquisition
from imgrecon.psf.arguments import PerAxis, by, listed
from imgrecon.psf.preparation import normalised
from imgrecon.psf.spec import LENS, LENS_EXAMPLE, OPTICAL_AXES, Spec

_MODELS: dict[str, Callable[..., NDArray[np.float64]]] = {
    "gaussian": models.gaussian,
    "motion": models.motion,
    "disk": models.disk,
    "box": models.box,
    "airy": _optics.airy,
    "widefield": _optics.widefield,
    "confocal": _optics.confocal,
}


def build(
    spec: Spec, spacing: PerAxis | None = None, acquisition: Acquisition = BARE_ARRAY
) -> NDArray[np.float64]:
    """The array for a parsed text."""
    if spec.estimated:
        name = spec.kind if spec.kind == "blind" else f"{spec.kind}:auto"
        raise ValueError(
            f"the PSF {name!r} is estimated from an image, for all channels together; "
            "pass it alone to deblur, or use estimate_psf"
        )
    if spec.kind in OPTICAL_AXES:
        return _optical(spec, spacing, acquisition)
    return _MODELS[spec.kind](**spec.parameters)


def _optical(spec: Spec, spacing: PerAxis | None, acquisition: Acquisition) -> NDArray[np.float64]:
    """On the image's grid, unless the text states its own."""
    kind, parameters, ndim = spec.kind, spec.parameters, OPTICAL_AXES[spec.kind]
    if missing := [name for name in LENS if name not in parameters]:
        raise ValueError(
            f"the PSF {kind!r} needs {' and '.join(missing)}, which the image does not state for "
            f"every channel; give the numbers, as in {kind}:{LENS_EXAMPLE}"
        )
    model = partial(_MODELS[kind], **parameters)
    if "spacing" in parameters:
        return model()
    if spacing is None or acquisition.angular:
        stated = "one in arcseconds" if acquisition.angular else "none"
        raise ValueError(
            f"the PSF {kind!r} needs a voxel size and the image states {stated}; "
            f"add it in micrometres, as in spacing={by((0.2, 0.065, 0.065)[-ndim:])}"
        )
    sizes = listed(spacing)[-ndim:]
    if len(sizes) == 2 < ndim:
        if not acquisition.flat:
            raise ValueError(f"the PSF {kind!r} is 3-D and the image's spacing 2-D; use airy")
        notify(f"the image has no Z axis, so the PSF is the plane of focus of the {kind} model")
        volume = model(spacing=[parameters["wavelength"], *sizes])  # any step along Z would do
        return normalised(volume[len(volume) // 2])
    return model(spacing=sizes)
