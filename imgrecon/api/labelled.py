"""Arrays whose dimensions have names, as xarray's have. They are arranged as a file is."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from imgrecon import io
from imgrecon.api.arrangement import Arrangement, channels_for
from imgrecon.api.psf_source import PsfSource
from imgrecon.api.result import Result
from imgrecon.common.arrays import as_numpy
from imgrecon.common.messages import keyword
from imgrecon.common.notices import notify
from imgrecon.io.axes import SPATIAL, order_like
from imgrecon.io.calibration import micrometres
from imgrecon.io.formats.zarr.axis_names import UNKNOWN, completed, letters_of

_EVEN = 0.01  # by this share the steps of a coordinate may differ


class Labelled(NamedTuple):
    """The arguments of `deblur`, with plain arrays in the solver's order."""

    arrangement: Arrangement
    image: Any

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
        source = PsfSource(_plain_psf(psf, image, axes), keywords.get("mend_psf", False))
        arrangement = Arrangement.of(io.Picture(blank, axes, None, sizes), source, spacing)
        return cls(arrangement, image)

    def plain(self, array: Any) -> Any:
        """The image, its mask or its truth; lazy if it was."""
        if array is None:
            return None
        dims, shape = self.image.dims, self.image.shape
        if _has_names(array):
            if not set(array.dims) <= set(dims):
                raise ValueError(f"the dimensions {array.dims} are not among the image's {dims}")
            array = _aligned(array, self.image, array.dims)
            own = array.transpose(*(name for name in dims if name in array.dims)).data
            index = tuple(slice(None) if name in array.dims else None for name in dims)
            array = own if own.shape == shape else np.broadcast_to(own[index], shape)
        elif np.shape(array := as_numpy(array)) != shape:
            array = self.arrangement.spread(np.asarray(array), shape)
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
    free = stated.count("?") + stated.count(UNKNOWN)
    if array.ndim < 2 or not stated.strip("?") or free == array.ndim == 2:
        return None
    if not set("YX") <= set(stated) and (set("YX") & set(stated) or not 2 <= free < array.ndim):
        notify(
            f"the dimensions {array.dims} name no plane, so they count by their order; "
            "call two of them y and x, or give " + keyword("channel_axis")
        )
        return None
    return completed(stated, array.shape)


def _voxel_size(array: Any, axes: str) -> dict[str, float]:
    """In micrometres where the coordinates state a unit of length."""
    sizes, stated = {}, set()
    for name, letter in zip(array.dims, axes, strict=True):
        if letter not in SPATIAL or name not in array.coords or array[name].dtype.kind not in "iuf":
            continue
        steps = np.diff(np.asarray(array[name], float))
        if steps.size and np.ptp(steps) < _EVEN * abs(steps.mean()):
            unit = array[name].attrs.get("units", array[name].attrs.get("unit"))
            # Degrees or pixels are no size that a model could use.
            if factor := micrometres(1, unit) if unit else 1:
                sizes[letter] = float(f"{abs(steps.mean()) * factor:.9g}")
                stated.add(bool(unit))
        elif steps.size:
            notify(f"the coordinates of {name} are uneven, but its pixels count as evenly spaced")
    if len(stated) > 1:
        notify("only some coordinates state their units; give the " + keyword("spacing"))
        return {}
    return sizes


def _aligned(array: Any, image: Any, dims: Iterable[Any]) -> Any:
    """In the order of the image's coordinates along these dimensions."""
    for name in (name for name in dims if name in array.coords and name in image.coords):
        own, wanted = np.asarray(array[name]), np.asarray(image[name])
        if own.shape == wanted.shape:
            order = own.argsort(kind="stable")[wanted.argsort(kind="stable").argsort()]
            are_floats = own.dtype.kind == wanted.dtype.kind == "f"
            if (np.allclose if are_floats else np.array_equal)(own[order], wanted):
                is_sorted = np.array_equal(order, np.arange(len(order)))
                array = array if is_sorted else array.isel({name: order})
                continue
        raise ValueError(
            f"the coordinates of {name} differ from the image's; select those, or drop them to "
            "match by position"
        )
    return array


def _plain_psf(psf: Any, image: Any, image_axes: str) -> Any:
    """A labelled PSF as a list of kernels along (Z,) Y, X, which leaves nothing to guess."""
    if not _has_names(psf) or (axes := _axes(psf)) is None:
        return psf
    others = [name for name, letter in zip(psf.dims, axes, strict=True) if letter not in SPATIAL]
    if len(others) > 1 or set(axes) - set("CSZYX"):
        raise ValueError(f"the PSF has the dimensions {psf.dims}; give z, y, x and channels only")
    kernels = np.asarray(_aligned(psf, image, others)).transpose(order_like(axes, "CSZYX")[1])
    if others and len(kernels) > 1:
        sizes = dict(zip(image_axes, image.shape, strict=True))
        channels_for(len(kernels), [letter for letter in "SC" if letter in sizes], sizes)
    return list(kernels) if others else [kernels]
