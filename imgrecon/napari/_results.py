"""From a restored picture to new layers."""

from dataclasses import replace
from typing import Any

import numpy as np
from napari.layers import Image
from napari.utils.transforms import CompositeAffine

from imgrecon import io
from imgrecon.io.picture import join_alpha
from imgrecon.napari._contrast import contrast_limits
from imgrecon.napari._job import Job, Outcome
from imgrecon.napari._layers import RESULT_KEY, Snapshot
from imgrecon.napari._origin import KEY, Origin, new_group

_FIGURES = ("weight", "iterations", "status", "psf", "psf_used", "verdict", "fitted", "keywords")
# A preview is compared with what surrounds it, so it keeps the old contrast up to this overshoot.
_BEARABLE = 1.5


def result_layers(job: Job, outcome: Outcome) -> list[Image]:
    """One for each of the job's layers; none where a refusal left the pixels as they were."""
    result, previews = outcome.result, job.region is not None
    if not result.psf_used and not result.weight:
        return []
    ending = "preview" if previews else "deblurred" if result.psf_used else "smoothed"
    figures = {name: getattr(result, name) for name in _FIGURES}
    figures |= {"psf_text": outcome.record["psf"], "record": outcome.record, "preview": previews}
    layers, group = [], new_group()
    for number, old in enumerate(job.channels):
        picture = outcome.picture
        if len(job.channels) > 1:
            picture = io.Picture(picture.image[number], picture.axes[1:], metadata=picture.metadata)
        look = old.appearance | {
            "translate": _moved(old, outcome.corner),
            "contrast_limits": _limits(old, picture, previews),
        }
        if old.origin.metadata.linear and not picture.metadata.linear:
            look["gamma"] = 1
        if previews and number == 0 and look["blending"] == "additive":
            look["blending"] = "translucent_no_depth"  # or the blurred light would shine through
        own = old.origin.metadata
        stated = replace(picture.metadata, optics=own.optics, channel_names=own.channel_names)
        metadata = {
            RESULT_KEY: dict(figures),
            KEY: Origin(stated, picture.dtype.name, group, number),
        }
        name = f"{old.name} {ending}"
        layers.append(Image(join_alpha(picture)[0], name=name, metadata=metadata, **look))
    return layers


def _moved(old: Snapshot, corner: tuple[int, ...]) -> Any:
    placement = {name: old.appearance[name] for name in ("scale", "translate", "rotate", "shear")}
    return CompositeAffine(**placement, ndim=len(corner))(np.array(corner, float))


def _limits(old: Snapshot, picture: io.Picture, previews: bool) -> tuple[float, float]:
    fresh, (low, high) = contrast_limits(picture), old.appearance["contrast_limits"]
    has_old_units = picture.dtype == old.data.dtype or picture.dtype.kind == "f"
    if previews and has_old_units and fresh[1] - low <= _BEARABLE * (high - low):
        return low, high
    return fresh
