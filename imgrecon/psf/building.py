"""The kernel that a parsed text describes."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray

from imgrecon.common.notices import notify
from imgrecon.psf import _optics, models
from imgrecon.psf.acquisition import NO_IMAGE, Acquisition
from imgrecon.psf.arguments import PerAxis, by, listed
from imgrecon.psf.preparation import normalised
from imgrecon.psf.spec import OPTICAL_AXES, Spec, example_of, lens_names

_MODELS: dict[str, Callable[..., NDArray[np.float64]]] = {
    "gaussian": models.gaussian,
    "motion": models.motion,
    "disk": models.disk,
    "box": models.box,
    "moffat": models.moffat,
    "airy": _optics.airy,
    "widefield": _optics.widefield,
    "confocal": _optics.confocal,
    "light-sheet": _optics.light_sheet,
    "two-photon": _optics.two_photon,
}
# What leaves Y sharp, in the models that take a number for each axis.
_ONE_ROW = {"sigma": 0, "fwhm": 0, "size": 1}


def build(
    spec: Spec, spacing: PerAxis | None = None, acquisition: Acquisition = NO_IMAGE
) -> NDArray[np.float64]:
    """The array for a parsed text."""
    if spec.estimated:
        name = spec.kind if spec.kind == "blind" else f"{spec.kind}:auto"
        raise ValueError(
            f"the PSF {name!r} is estimated from an image, for all channels together; "
            "pass it alone to deblur, or use estimate_psf"
        )
    if acquisition.signal:
        return _for_signal(spec, spacing, acquisition)
    if spec.kind in OPTICAL_AXES:
        return _optical(spec, spacing, acquisition)
    return _MODELS[spec.kind](**spec.parameters)


def _for_signal(
    spec: Spec, spacing: PerAxis | None, acquisition: Acquisition
) -> NDArray[np.float64]:
    """A model of any number of axes has one. The others give the blur across a line."""
    if spec.is_microscope:
        raise ValueError(f"the PSF {spec.kind!r} is 3-D and the image a 1-D signal; use airy")
    if spec.kind == "airy":
        return _optical(spec, spacing, acquisition).sum(axis=0)
    parameters = dict(spec.parameters)
    for name in parameters.keys() & _ONE_ROW:
        *others, last = listed(parameters[name])
        if any(other != _ONE_ROW[name] for other in others):
            raise ValueError(
                f"the PSF's {name} has {len(others) + 1} numbers, but the image is a 1-D signal; "
                "give one"
            )
        parameters[name] = (_ONE_ROW[name], last)
    return _MODELS[spec.kind](**parameters).sum(axis=0)


def _optical(spec: Spec, spacing: PerAxis | None, acquisition: Acquisition) -> NDArray[np.float64]:
    """On the image's grid, unless the text states its own."""
    kind, parameters, ndim = spec.kind, spec.parameters, OPTICAL_AXES[spec.kind]
    if missing := spec.lacks:
        raise ValueError(
            f"the PSF {kind!r} needs {' and '.join(missing)}, which the image does not state for "
            f"every channel; give the numbers, as in {example_of(kind)}"
        )
    model = partial(_MODELS[kind], **parameters)
    if spec.is_microscope:
        model = partial(model, stack=acquisition.stack)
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
        # Any step along Z would do.
        volume = model(spacing=[parameters[lens_names(kind)[1]], *sizes])
        return normalised(volume[len(volume) // 2])
    return model(spacing=sizes)
