"""Which values of a picture are shown as black and white, and how linear light is shown."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike, NDArray

from imgrecon.common.notices import notify
from imgrecon.common.units import full_scale, saturate, to_srgb
from imgrecon.io.picture import Picture

_HIGHLIGHTS = 0.01  # This share of the pixels sets the exposure, as in LibRaw.
_MOST_GAIN = 8.0  # Three stops, so that a night stays dark.
_KNEE = 0.5  # Light under this share of white is only multiplied.
_SAMPLES = 2**20


def displayed_range(picture: Picture, top: float) -> tuple[float, float]:
    """The values that become black and white: the nominal ones, unless they hide the picture."""
    image = picture.image
    if picture.metadata.white or image.dtype in (bool, np.uint8, np.uint16):
        return 0, picture.white
    measured = np.isfinite(image)
    if picture.metadata.nodata is not None:
        measured &= image != picture.metadata.nodata
    if not measured.any():
        return 0, 1
    values = image if measured.all() else image[measured]
    low, high = float(values.min()), float(values.max())
    if image.dtype.kind == "f":
        # Restoration overshoots a little; far more, or next to nothing, means other units.
        if low >= -1 and 1 / 255 <= high <= 2:
            return 0, 1
    elif low >= 0 and high <= top:
        return 0, top
    black = min(low, 0)
    return black, high if high > black else black + 1


def needs_developing(picture: Picture) -> bool:
    """Whether it is a camera's linear light. Viewers follow a stated gamma or curve."""
    metadata = picture.metadata
    return metadata.linear and metadata.gamma is None and metadata.curve is None


def developed(picture: Picture, dtype: DTypeLike, path: Path | None = None) -> Picture:
    """Linear light brightened and encoded as sRGB, which viewers assume.

    Cameras expose well under the sensor's saturation, so without a gain a photo looks dull.
    """
    top = full_scale(np.dtype(dtype))
    white = displayed_range(picture, top)[1]
    light = np.nan_to_num(np.divide(picture.image, white, dtype=np.float32), copy=False)
    gain = _gain(light, picture.channel_axis)
    brightened = f"brightened by {math.log2(gain):.1f} stops and " * (gain > 1)
    notify(
        f"{path}: " * bool(path)
        + f"the linear light was {brightened}encoded as sRGB; a 16-bit .tif keeps it linear"
    )
    alpha = picture.alpha
    if alpha is not None:
        alpha = saturate(alpha * (top / picture.opaque), dtype)
    image = saturate(to_srgb(_exposed(light, gain)) * top, dtype)
    metadata = replace(picture.metadata, linear=False, icc=None, white=None, bits=None)
    return replace(picture, image=image, alpha=alpha, metadata=metadata)


def _gain(light: NDArray, channel_axis: int | None) -> float:
    """The factor that would bring the highlights to white, in tenths of a stop."""
    brightest = (light if channel_axis is None else light.max(axis=channel_axis)).ravel()
    level = float(np.quantile(brightest[:: brightest.size // _SAMPLES + 1], 1 - _HIGHLIGHTS))
    return 2 ** round(-math.log2(min(max(level, 1 / _MOST_GAIN), 1)), 1)


def _exposed(light: NDArray, gain: float) -> NDArray:
    """Multiplied in place, with a smooth shoulder that ends at white, so that nothing clips."""
    light *= gain
    high = light > _KNEE
    over = light[high] - _KNEE
    light[high] = _KNEE + over / (1 + over * (1 / (1 - _KNEE) - 1 / (gain - _KNEE)))
    return light
