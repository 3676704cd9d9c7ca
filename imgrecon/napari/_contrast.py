"""The values that a new layer shows as black and white."""

import numpy as np

from imgrecon.io import Picture
from imgrecon.io.display import displayed_range

# A few hot pixels, or the peaks that deblurring gathers, must not leave the rest dark.
_CLIPPED = 1e-4
_SAMPLES = 2**22


def contrast_limits(picture: Picture) -> tuple[float, float]:
    """A photo keeps its nominal range. Anything else gets the range of its values."""
    if "S" in picture.axes:
        return displayed_range(picture, 255)
    values = picture.image.flat[:: (picture.image.size // _SAMPLES) | 1].astype(float)
    values = values[np.isfinite(values) & (values != picture.metadata.nodata)]
    if not values.size:
        return 0, 1
    low, high = np.quantile(values, [_CLIPPED, 1 - _CLIPPED])
    if low == high:
        low, high = values.min(), values.max()
    return float(low), float(high if high > low else low + abs(low) + 1)
