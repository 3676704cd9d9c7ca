"""From what the form's fields hold to a job."""

from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image

from imgrecon.common.geometry import Geometry
from imgrecon.napari._form import DRAWN, ESTIMATES, METHODS, SAME_TYPE, STATES, Form
from imgrecon.napari._job import Job
from imgrecon.napari._layers import Snapshot, channels_of
from imgrecon.napari._region import drawn_region, visible_region


def job_of(form: Form, viewer: Any, previews: bool) -> Job:
    image, layers = form.chosen_image(), form.chosen_channels()
    psf = _psf(form, viewer, image, len(layers))
    find = drawn_region if form.preview_of.currentText() == DRAWN else visible_region
    dtype = form.dtype.currentText()
    return Job(
        [Snapshot.of(layer) for layer in layers],
        psf,
        _keywords(form),
        axes=form.axes.text().strip() or None,
        spacing=_numbers("spacing", form.spacing.text()),
        dtype=None if dtype == SAME_TYPE else np.dtype(dtype),
        region=find(viewer, image) if previews else None,
    )


def _psf(form: Form, viewer: Any, image: Image, channels: int) -> list[Snapshot] | str | Path:
    source = form.psf_from.currentText()
    if source == "estimate":
        hints = ["force"] * form.force.isChecked()
        if name := ESTIMATES[form.look_at.currentText()]:
            hints.append(f"{name}={_rectangle(viewer, image)}")
        return f"blind:{','.join(hints)}".removesuffix(":")
    if source == "layer":
        if (layer := form.chosen_psf_layer()) is image:
            raise ValueError("the PSF layer is the image itself; choose another layer")
        own = channels_of(layer, form.listed)
        has_each = len(own) == channels and image not in own
        return [Snapshot.of(one) for one in (own if has_each else [layer])]
    text = (form.psf_file.text() if source == "file" else form.psf_text.currentText()).strip()
    if not text:
        raise ValueError("no PSF is given; choose a file, or type one such as disk:radius=4")
    return Path(text).expanduser() if source == "file" else text


def _rectangle(viewer: Any, image: Image) -> Geometry:
    rows, columns = drawn_region(viewer, image)[-2:]
    if not (isinstance(rows, slice) and isinstance(columns, slice)):
        raise ValueError("the blur is estimated along Y and X; draw the rectangle in that view")
    return Geometry(columns.stop - columns.start, rows.stop - rows.start, columns.start, rows.start)


def _keywords(form: Form) -> dict[str, Any]:
    """A field that does not apply, and so is hidden, has no say."""
    white = form.white.text().strip().lower() or "auto"
    steps = form.steps.text().strip().lower() or "auto"
    if form.applies(form.steps) and steps != "auto" and not (steps.isdecimal() and int(steps)):
        raise ValueError(f"the steps must be auto or a whole number from 1 on, not {steps!r}")
    stated = {
        "method": (form.method, METHODS[form.method.currentText()]),
        "weight": (form.weight, _number_or_text(form.weight.text().strip().lower() or "auto")),
        "strength": (form.strength, form.strength.value()),
        "max_iter": (form.steps, int(steps) if steps.isdecimal() else None),
        "prior": (form.prior, form.prior.currentText()),
        "noise": (form.noise, form.noise.currentText()),
        "background": (form.background, _number_or_text(form.background.text().strip() or "0")),
        "white": (form.white, False if white == "off" else _number_or_text(white)),
        "boundary": (form.boundary, form.boundary.currentText()),
        "resolution": (form.resolution, _numbers("resolution", form.resolution.text())),
        "linear": (form.linear, form.linear.isChecked()),
        "mend_psf": (form.mend, form.mend.isChecked()),
        **{name: (box, STATES[box.currentText()]) for name, box in form.switches.items()},
    }
    return {name: value for name, (field, value) in stated.items() if form.applies(field)}


def _number_or_text(text: str) -> float | str:
    """`deblur` itself says what is wrong with a text."""
    try:
        return float(text)
    except ValueError:
        return text


def _numbers(name: str, text: str) -> tuple[float, ...] | None:
    try:
        return tuple(float(part) for part in text.split(",")) if text.strip() else None
    except ValueError:
        raise ValueError(
            f"the {name} must be one number, or one for each axis as in 0.3,0.1,0.1; not {text!r}"
        ) from None
