"""Checking the arguments without touching a pixel."""

import math
from typing import Any, NamedTuple

import dask.array as da
import numpy as np

from imgrecon.common.arrays import as_numpy
from imgrecon.options import Options
from imgrecon.pipeline.axes import Layout, check_image
from imgrecon.pipeline.chunked.windows import best_source, is_zarr
from imgrecon.pipeline.masks import hidden_in

_IN_MEMORY_ONLY = "use imgrecon.deblur on a part that fits in memory"
_REMEDIES = {
    "truth": _IN_MEMORY_ONLY,
    "history": _IN_MEMORY_ONLY,
    "callback": _IN_MEMORY_ONLY,
    "progress": "use dask.diagnostics.ProgressBar or distributed.progress",
    "workers": "set Dask's threads instead, as in compute(num_workers=2)",
}


def options_from(keywords: dict[str, Any]) -> Options:
    chosen = {}
    for name, value in keywords.items():
        if name in Options.__dataclass_fields__:
            chosen[name] = value
        elif name not in _REMEDIES:
            raise TypeError(f"deblur has no keyword {name!r}; see help(imgrecon.deblur)")
        elif value is not None and value is not False:
            raise TypeError(f"{name} does not work chunk by chunk; {_REMEDIES[name]}")
    if chosen.get("crop") is not None:
        raise TypeError("crop does not work chunk by chunk; slice the result, which is lazy")
    return Options(**chosen)


class Inputs(NamedTuple):
    """Each is a Dask, Zarr or NumPy array; the mask may be None."""

    image: Any
    mask: Any

    @classmethod
    def checked(cls, image: Any, mask: Any, *, travels: bool) -> "Inputs":
        """`travels`: the tasks may run elsewhere, so that arrays in memory must be in chunks."""
        image = _as_array(image, "the image", travels)
        mask = None if mask is None else _as_array(mask, "the mask", travels)
        if isinstance(image, da.Array) and isinstance(image._meta, np.ma.MaskedArray):
            if mask is not None:
                raise ValueError(
                    "the image is a masked array and a mask is given too; give only one"
                )
            image, mask = da.ma.filled(image, 0), ~da.ma.getmaskarray(image)
        return cls(image, mask)

    def mask_layout(self, layout: Layout) -> Layout:
        """The mask's own, since it may leave out the channels and the frames."""
        shape = tuple(self.mask.shape)
        layout.arrange_mask(np.broadcast_to(True, shape))  # refuses any other shape
        return layout if shape == layout.shape else Layout(shape, None, layout.dimensions)


def _as_array(array: Any, name: str, travels: bool) -> Any:
    array = array.data if hasattr(array, "coords") else as_numpy(array)
    if not hasattr(array, "dtype"):
        array = np.asarray(array)
    if any(math.isnan(side) for side in array.shape):
        raise ValueError(f"{name} has chunks of unknown size; call its compute_chunk_sizes() first")
    check_image(array, name)
    if is_zarr(array) or isinstance(array, da.Array):
        return best_source(array)
    if (hidden := hidden_in(array)) is not None:
        return da.from_array(np.ma.array(np.asarray(array), mask=hidden), asarray=False)
    if isinstance(array, np.ma.MaskedArray):
        return array.data
    return array if isinstance(array, np.ndarray) and not travels else da.asarray(array)
