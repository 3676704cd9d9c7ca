"""Files whose white is under their type's maximum, such as 12 bits in a 16-bit word."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from imgrecon import io
from imgrecon.common.units import full_scale, saturate


class Stretch:
    """Moves white to the type's maximum, where the library looks for it and for clipped light."""

    def __init__(self, picture: io.Picture) -> None:
        self._original = picture
        self._factor = full_scale(picture.dtype) / picture.white if picture.dtype.kind == "u" else 1
        self._floats = np.result_type(picture.dtype, np.float32)

    def picture(self) -> io.Picture:
        original = self._original
        if self._factor == 1:
            return original
        image = saturate(self.apply(original.image.astype(self._floats)), original.dtype)
        return replace(original, image=image, metadata=replace(original.metadata, white=None))

    def apply(self, values: Any) -> Any:
        """Anything in the file's units; None stays None."""
        return values if values is None or self._factor == 1 else values * self._factor

    def keywords(self, given: dict[str, Any], dtype: DTypeLike | None) -> dict[str, Any]:
        """Those of `deblur`, for a result that `undo` turns into `dtype`."""
        moved = dict(given)
        for name in given.keys() & {"background", "gain"}:
            moved[name] = self.apply(given[name])
        if given.get("bounds") is not None:
            moved["bounds"] = tuple(map(self.apply, given["bounds"]))
        unrounded = self._floats if dtype is None and self._factor != 1 else dtype
        return moved | {"dtype": unrounded}

    def undo(self, image: NDArray, dtype: DTypeLike | None) -> NDArray:
        if self._factor == 1:
            return image
        return saturate(image / self._factor, self._original.dtype if dtype is None else dtype)
