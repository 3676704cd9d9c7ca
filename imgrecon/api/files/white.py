"""Files whose white is under their type's maximum, such as 12 bits in a 16-bit word."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from imgrecon import io
from imgrecon.common.units import full_scale, saturate

_LEVELS = ("bounds", "background", "gain", "white")


class Stretch:
    """Moves white to the type's maximum, where the library looks for it and for clipped light.

    The keyword `white` would not do: the weight, the default bounds and sRGB all count by that
    maximum.
    """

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
        moved = given | self._levels(given, self._factor)
        if self._factor != 1 and _is_number(moved.get("white")):
            moved["white"] = round(moved["white"])  # as the pixels are
        if self._factor != 1 and callable(denoiser := given.get("denoiser")):
            moved["denoiser"] = partial(_in_file_units, denoiser, self._factor)
        return moved | {"dtype": dtype}

    def undo_keywords(self, used: dict[str, Any]) -> dict[str, Any]:
        """A result's keywords in the file's units."""
        moved = used | self._levels(used, 1 / self._factor)
        if self._factor != 1 and _is_number(white := moved.get("white", False)):
            whole = round(white)
            moved["white"] = whole if round(whole * self._factor) == used["white"] else white
        return moved

    def _levels(self, keywords: dict[str, Any], factor: float) -> dict[str, Any]:
        """The keywords that count in the image's units, multiplied."""

        def scaled(value: Any) -> Any:
            if isinstance(value, Iterable) and not isinstance(value, str):
                return tuple(map(scaled, value))
            return value * factor if _is_number(value) else value

        return {
            name: scaled(keywords[name]) for name in _LEVELS if name in keywords and factor != 1
        }

    def undo(self, image: NDArray, dtype: DTypeLike | None) -> NDArray:
        if self._factor == 1:
            return image
        return saturate(image / self._factor, self._original.dtype if dtype is None else dtype)


def _in_file_units(denoiser: Any, factor: float, image: NDArray, sigma: float) -> Any:
    clean = denoiser(image / factor, sigma / factor)
    return clean * factor if isinstance(clean, np.ndarray) else clean  # `deblur` refuses the rest


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)
