"""From layers to a call of `deblur`, and from its result to a layer."""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import takewhile
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np
import psutil
from napari.layers import Image
from numpy.typing import NDArray

import imgrecon
from imgrecon.io.calibration import micrometres
from imgrecon.psf.kernel_file import on_image_grid
from imgrecon.psf.loading import Loaded
from imgrecon.psf.preparation import real_array

_PLACEMENT = ("scale", "translate", "rotate", "shear", "affine", "units", "axis_labels")
_LOOK = ("rgb", "colormap", "contrast_limits", "gamma", "opacity", "blending", "rendering")
_COPIES_IN_MEMORY = 3


class Snapshot(NamedTuple):
    """What is needed of a layer, taken in the main thread. The pixels may not be loaded yet."""

    name: str
    data: Any
    rgb: bool
    spacing: tuple[float, ...] | None
    appearance: dict[str, Any]

    @classmethod
    def of(cls, layer: Image) -> "Snapshot":
        data = layer.data[0] if layer.multiscale else layer.data
        appearance = {name: getattr(layer, name) for name in (*_PLACEMENT, *_LOOK)}
        appearance["affine"] = layer.affine.affine_matrix
        return cls(layer.name, data, layer.rgb, _spacing(layer), appearance)

    def pixels(self) -> NDArray:
        size = math.prod(self.data.shape) * self.data.dtype.itemsize
        loaded = isinstance(self.data, np.ndarray) and not isinstance(self.data, np.memmap)
        if not loaded and _COPIES_IN_MEMORY * size > psutil.virtual_memory().available:
            raise ValueError(
                f"the layer {self.name!r} has {size / 1e9:.1f} GB, too much to deblur in memory; "
                "run `imgrecon deblur` on its Zarr store, and open the result"
            )
        return np.asanyarray(self.data)


def _spacing(layer: Image) -> tuple[float, ...] | None:
    """The scale of the last three axes, in µm if it has units. napari's default states none."""
    units = [str(unit) for unit in layer.units[-3:]]
    scale = np.abs(layer.scale[-3:]).tolist()
    if set(scale) == {1} and set(units) == {"pixel"}:
        return None
    # A scale without a unit counts as µm, and one in a unit that is no length as unstated.
    sizes = [
        step if unit == "pixel" else micrometres(step, unit)
        for step, unit in zip(scale, units, strict=True)
    ]
    lengths = tuple(takewhile(lambda size: size is not None, reversed(sizes)))[::-1]
    return cast(tuple[float, ...], lengths) if len(lengths) >= 2 else None


def deblur_layer(
    image: Snapshot,
    psf: Snapshot | str | Path,
    keywords: dict[str, Any],
    progress: Callable[[float], None],
) -> imgrecon.Result:
    """As in a file, alpha is kept as it is, and the colour hidden under it does not count."""
    pixels, alpha = image.pixels(), None
    keywords = {**keywords, "spacing": image.spacing, "progress": progress}
    if image.rgb:
        keywords["channel_axis"] = -1
        if pixels.shape[-1] == 4:
            pixels, alpha = pixels[..., :3], pixels[..., 3:]
            keywords["mask"] = None if alpha.all() else alpha[..., 0] > 0
    kernel: Any = _kernel(psf, image, keywords["mend_psf"]) if isinstance(psf, Snapshot) else psf
    result = imgrecon.deblur(pixels, kernel, **keywords)
    if alpha is None:
        return result
    return replace(result, image=np.concatenate([result.image, alpha], axis=-1))


def _kernel(psf: Snapshot, image: Snapshot, mend: bool) -> Loaded:
    array = real_array("the PSF", psf.pixels())
    planes = list(np.moveaxis(array[..., :3], -1, 0)) if psf.rgb else [array]
    if all(np.array_equal(plane, planes[0]) for plane in planes[1:]):
        del planes[1:]
    if psf.spacing is not None and image.spacing is not None:
        # A camera offset is easier to tell before resampling has smeared it.
        if mend and len(planes) == 1:
            planes = [imgrecon.psf.mend(planes[0])]
        planes = on_image_grid(planes, psf.spacing, image.spacing, psf.name)
    return Loaded(np.stack(planes, axis=-1), True) if len(planes) > 1 else Loaded(planes[0], False)


def result_layer(image: Snapshot, result: imgrecon.Result) -> Image:
    figures = ("weight", "iterations", "status", "psf", "fitted", "keywords")
    metadata = {"imgrecon": {name: getattr(result, name) for name in figures}}
    return Image(
        result.image, name=f"{image.name} deblurred", metadata=metadata, **image.appearance
    )
