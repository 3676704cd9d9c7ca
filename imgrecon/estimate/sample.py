"""The few crops that stand for an image, made ready for measuring."""

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from imgrecon.estimate.background import Ground
from imgrecon.estimate.model import Frame, Setup
from imgrecon.estimate.moments import Moments
from imgrecon.estimate.noise import noise_level, sparse_sample
from imgrecon.estimate.survey import Crop
from imgrecon.model.box import dilated
from imgrecon.model.problem import Problem
from imgrecon.solvers.fbf import begin
from imgrecon.transforms import Shape

_SAMPLED_WHOLE = 320**2
_SIDES, _SIDES_UNDER_VARYING_BLUR, _SIDE_IN_A_VOLUME = (128, 256), (64, 256), 32
# (quantile of texture, share of the image)
_STRATA = ((0.2, 0.4), (0.5, 0.3), (0.75, 0.2), (1.0, 0.1))
_STRATA_OF_LARGE_CROPS = ((0.4, 0.8), (1.0, 0.2))
_LAMP, _MOST_LAMPS = 10, 0.03  # interquartile ranges above the median, and a share of the pixels
_LEAST_LEFT = 0.25  # share of the pixels, beside the lights
_FILL_WEIGHT, _FILL_STEPS = 0.2, 6  # the first over the noise


class Patch(NamedTuple):
    """A crop as least squares with plain TV, with any holes filled."""

    problem: Problem
    seen: NDArray | None
    """Where the leading channel was not filled."""
    share: float
    crop: Crop

    def observed(self, planes: NDArray) -> NDArray:
        """With NaN where the leading channel was filled."""
        return planes if self.seen is None else np.where(self.seen, planes, math.nan)


class Sample(NamedTuple):
    """The patches' data are the values less each channel's mean, over `deviation`."""

    patches: list[Patch]
    lead: int
    """The channel of most contrast."""
    mean: float
    deviation: float
    peak: float
    """The brightest value with the lights, in the patches' units."""
    ground: Ground | None


def crop_shape(space: Shape, setup: Setup) -> Shape:
    """Several blurs wide, or the whole of a small frame."""
    if setup.varying is not None:
        # A crop is solved with one kernel, so it should not reach much past the next one.
        least, most = _SIDES_UNDER_VARYING_BLUR
        sizes = (shares.shape for shares in (setup.varying.down, setup.varying.across))
        return (1, *(min(length, most, max(length // count, least)) for count, length in sizes))
    pixels = math.prod(space)
    side = _SIDE_IN_A_VOLUME if space[0] > 1 else round(np.clip(math.sqrt(pixels) / 8, *_SIDES))
    wanted = [min(n, max(side, 4 * k)) for n, k in zip(space, setup.extents, strict=True)]
    return space if pixels <= max(_SAMPLED_WHOLE, 5 * math.prod(wanted)) else tuple(wanted)


def psf_of_crop(setup: Setup, crop: Crop, channels: slice) -> NDArray:
    if setup.varying is None:
        return setup.psf_of(channels)
    sizes = zip(crop.corner[1:], crop.values.shape[2:], strict=True)
    return setup.varying.at(*(slice(first, first + side) for first, side in sizes)).mean()


def sample_of(
    setup: Setup,
    crops: list[Crop],
    moments: Mapping[Frame, list[Moments]],
    channels: slice,
    clipped: float,
) -> Sample | None:
    """Without the lights: lamps, and values from `clipped` on. None where all is blank."""
    chosen = _representatives(crops, channels)
    richest = moments[chosen[-1][0].frame][channels]
    lead = int(np.argmax([each.deviation for each in richest]))
    unit = richest[lead].deviation or 1.0
    parts = []
    for crop, _ in chosen:
        values = crop.values[channels]
        means = np.array([each.mean for each in moments[crop.frame][channels]], values.dtype)
        data = ((values - means[:, None, None, None]) / unit).astype(np.float32, copy=False)
        parts.append((data, values >= clipped if crop.peak >= clipped else False))
    peak = max(float(np.fmax.reduce(data[lead], axis=None)) for data, _ in parts)
    lamp = _lamp_level([data[lead] for data, _ in parts], richest[lead].noise / unit)
    for data, white in parts:
        lights = (data[lead] > lamp if peak > lamp else False) | white
        if np.any(lights):
            shone_on = near(np.broadcast_to(lights, data.shape), setup.extents)
            if np.mean(~shone_on & ~np.isnan(data)) >= _LEAST_LEFT:
                np.copyto(data, math.nan, where=shone_on)

    shares = [share for _, share in chosen]
    own = [Moments.of(data[lead]) for data, _ in parts]
    mean = sum(share * each.mean for share, each in zip(shares, own, strict=True))
    squares = (each.deviation**2 + (each.mean - mean) ** 2 for each in own)
    if not (deviation := math.sqrt(np.dot(shares, list(squares)))) > 0:
        return None
    patches = []
    for (data, _), (crop, share) in zip(parts, chosen, strict=True):
        data -= mean
        data /= deviation
        patches.append(_filled(setup, data, lead, share, crop, channels))
    level = richest[lead].mean + unit * mean
    peak = (peak - mean) / deviation
    return Sample(patches, lead, level, unit * deviation, peak, richest[lead].ground)


def near(marks: NDArray, extents: Shape) -> NDArray:
    """The pixels within half these widths of a mark in any channel."""
    marks = np.asarray(marks.any(axis=0, keepdims=True))
    for axis, extent in enumerate(extents, 1):
        marks = dilated(marks, extent // 2, axis)
    return marks


def _representatives(crops: list[Crop], channels: slice) -> list[tuple[Crop, float]]:
    """With their shares. The richest is last, so that a small object in a blank is not missed."""
    crops = sorted(crops, key=lambda crop: crop.texture(channels))
    textured = [crop for crop in crops if crop.texture(channels) > 0] or crops
    strata = _STRATA if crops[0].values[0].size <= _SIDES[1] ** 2 else _STRATA_OF_LARGE_CROPS
    shares: dict[int, float] = defaultdict(float)
    for quantile, share in strata:
        shares[round(quantile * (len(textured) - 1))] += share
    return [(textured[rank], share) for rank, share in shares.items()]


def _lamp_level(planes: list[NDArray], noise: float) -> float:
    """From where on a few pixels would outweigh a picture, if there is one beside them.

    The planes' deviation is about 1.
    """
    values = np.sort(np.concatenate([sparse_sample(each) for each in planes]))
    if not len(values):
        return math.inf
    low, middle, high, rare = values[
        (np.array([0.25, 0.5, 0.75, 1 - _MOST_LAMPS]) * len(values)).astype(int)
    ]
    level = float(middle + _LAMP * (high - low))
    return level if 4 * noise < high - low < 0.5 and rare < level else math.inf


def _filled(
    setup: Setup, data: NDArray, lead: int, share: float, crop: Crop, channels: slice
) -> Patch:
    psf, holes = psf_of_crop(setup, crop, channels), np.isnan(data)

    def problem(data: NDArray, complete: bool) -> Problem:
        return Problem(data, psf, "unknown", complete, scales=setup.scales, contrast=4.0)

    if not holes.any():
        return Patch(problem(data, True), None, share, crop)
    # Any fill but a blurred scene would be sharper than the blur allows.
    alpha, holed = _FILL_WEIGHT * max(noise_level(data[lead]), 1e-3), problem(data, False)
    iteration = begin(holed, alpha)
    for _ in range(_FILL_STEPS):
        iteration.step(alpha)
    filled = np.where(holes, holed.convolution()(iteration.solution(last=True)), data)
    return Patch(problem(filled, True), ~holes[lead], share, crop)
