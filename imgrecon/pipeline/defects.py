"""The pixels of a window that no blurred scene explains, which are left out of the fit."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from imgrecon.tuning.margins import filled_margin
from imgrecon.tuning.outliers import SpeckFinder


class Defects(NamedTuple):
    """Counts of pixels."""

    not_finite: int = 0
    specks: int = 0
    margin: int = 0

    def merged(self, other: "Defects") -> "Defects":
        return Defects(*(own + others for own, others in zip(self, other, strict=True)))


class Screened(NamedTuple):
    values: NDArray
    """NaN at the defects."""
    defects: Defects
    fill: NDArray | None
    """The values of a filled margin, which the result gets back, and NaN elsewhere."""


class Screen:
    """Looks at each window alone, so that it needs nothing from other tiles."""

    def __init__(self, psf: NDArray) -> None:
        self._psf, self._finders = psf, [SpeckFinder.for_psf(kernel) for kernel in psf]

    def __call__(self, given: NDArray, channels: slice = slice(None)) -> Screened:
        """`given` holds these `channels` of the image."""
        values, fill, specks, margins = given, None, 0, 0
        for channel in range(len(given)):
            own = ((channels.start or 0) + channel) % len(self._psf)
            if (found := filled_margin(values[channel], self._psf[own])) is not None:
                margin, level = found
                values = values.copy() if values is given else values
                fill = np.full_like(values, math.nan) if fill is None else fill
                filled = margin & (values[channel] == level)
                fill[channel][filled], values[channel][margin] = level, math.nan
                margins += int(np.count_nonzero(filled))
            if (places := self._finders[own].find(values[channel])) is not None:
                values = values.copy() if values is given else values
                values[channel][places] = math.nan
                specks += len(places[0])
        return Screened(values, Defects(specks=specks, margin=margins), fill)
