"""Arrays whose dimensions have names, as xarray's have. They are arranged as a file is."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from imgrecon import io
from imgrecon.api.arrangement import Arrangement
from imgrecon.api.psf_source import PsfSource
from imgrecon.api.result import Result
from imgrecon.common.arrays import as_numpy
from imgrecon.common.messages import keyword
from imgrecon.common.notices import notify
from imgrecon.io.axes import SPATIAL, order_like
from imgrecon.io.calibration import micrometres
from imgrecon.io.formats.zarr.axis_names import completed, letters_of

_EVEN = 0.01  # by this share the steps of a coordinate may differ


class Labelled(NamedTuple):
    """The arguments of `deblur`, with plain arrays in the solver's order."""

    arrangement: Arrangement
    dims: tuple[Any, ...]
    shape: tuple[int, ...]

    @classmethod
    def of(cls, image: Any, psf: Any, keywords: dict[str, Any]) -> "Labelled | None":
        """None where the names do not tell Y and X, or where `channel_axis` overrules them."""
        if not _has_names(image) or keywords.get("channel_axis") is not None:
            return None
        if (axes := _axes(image)) is None:
            return None
        blank = np.broadcast_to(np.float32(0), image.shape)
        spacing = keywords.get("spacing")
        sizes = _voxel_size(image, axes) if spacing is None else {}
        source = PsfSource(_plain_psf(psf), keywords.get("mend_psf", False))
        arrangement = Arrangement.of(io.Picture(blank, axes, None, sizes), source, spacing)
        return cls(arrangement, tuple(image.dims), tuple(image.shape))

    def plain(self, array: Any) -> Any:
        """The image, its mask or its truth; lazy if it was."""
        if array is None:
            return None
        if _has_names(array):
            if not set(array.dims) <= set(self.dims):
                raise ValueError(
                    f"the dimensions {array.dims} are not among the image's {self.dims}"
                )
            own = array.transpose(*(name for name in self.dims if name in array.dims)).data
            index = tuple(slice(None) if name in array.dims else None for name in self.dims)
            array = own if own.shape == self.shape else np.broadcast_to(own[index], self.shape)
        elif np.shape(array := as_numpy(array)) != self.shape:
            array = self.arrangement.spread(np.asarray(array), self.shape)
        return self.arrangement.arrange(array)

    def restored(self, result: Result, spacing: Any) -> Result:
        """In the image's own order, with the keywords that repeat it for the labelled image."""
        keywords = {k: v for k, v in result.keywords.items() if k != "channel_axis"}
        if spacing is None:
            keywords.pop("spacing", None)
        return replace(result, image=self.arrangement.unarrange(result.image), keywords=keywords)


def _has_names(array: Any) -> bool:
    return hasattr(array, "dims") and hasattr(array, "coords") and hasattr(array, "dtype")


def _axes(array: Any) -> str | None:
    stated = letters_of(array.dims)
    if array.ndim < 2 or not stated.strip("?"):
        return None
    if not set("YX") <= set(stated) and (set("YX") & set(stated) or stated.count("?") < 2):
        notify(
            f"the dimensions {array.dims} name no plane, so they count by their order; "
            "call two of them y and x, or give " + keyword("channel_axis")
        )
        return None
    return completed(stated, array.shape)


def _voxel_size(array: Any, axes: str) -> dict[str, float]:
    """In micrometres where the coordinates state a unit of length."""
    sizes, units = {}, {}
    for name, letter in zip(array.dims, axes, strict=True):
        if letter not in SPATIAL or name not in array.coords or array[name].dtype.kind not in "iuf":
            continue
        steps = np.diff(np.asarray(array[name], float))
        if steps.size and np.ptp(steps) < _EVEN * abs(steps.mean()):
            unit = array[name].attrs.get("units", array[name].attrs.get("unit"))
            factor = micrometres(1, unit) if unit else None
            sizes[letter] = float(f"{abs(steps.mean()) * (factor or 1):.9g}")
            units[letter] = "a length" if factor else str(unit)
        elif steps.size:
            notify(f"the coordinates of {name} are uneven, but its pixels count as evenly spaced")
    if len(set(units.values())) > 1:
        notify("the coordinates' units cannot be compared; give the " + keyword("spacing"))
        return {}
    return sizes


def _plain_psf(psf: Any) -> Any:
    """A labelled PSF with its axes as (Z,) Y, X and then the channels."""
    if not _has_names(psf) or (axes := _axes(psf)) is None:
        return psf
    return np.asarray(psf).transpose(order_like(axes, "QRTZYXCS")[1])
