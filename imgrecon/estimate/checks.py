"""What the survey finds wrong with an image: refused, or told in a notice."""

from collections.abc import Mapping, Sequence
from functools import reduce

from imgrecon.common.messages import keyword
from imgrecon.common.notices import notify
from imgrecon.conversion import Conversion
from imgrecon.estimate.mask import Defects
from imgrecon.estimate.model import Frame
from imgrecon.estimate.moments import Moments


def check_frames(conversion: Conversion, moments: Mapping[Frame, Sequence[Moments]]) -> None:
    frames = {frame: reduce(Moments.merged, channels) for frame, channels in moments.items()}
    if not (seen := {frame: own for frame, own in frames.items() if own.observed}):
        raise ValueError("the image has no finite, observed pixel, so there is nothing to restore")
    if empty := len(frames) - len(seen):
        notify(
            f"{empty} of {len(frames)} frames have no finite, observed pixel, and stay as they were"
        )
    options = conversion.options
    low, high = (float(conversion.light(limit)) for limit in options.limits)
    for frame, own in seen.items():
        where = f"frame {', '.join(map(str, frame))} of the image" if frame else "the image"
        if max(low - own.mean, own.mean - options.background - high) > own.deviation:
            notify(
                f"{where} lies mostly outside the bounds {options.bounds}, which count in its "
                f"own units; its mean is {own.mean:g}"
            )
        if own.least < 0 and options.stops_early:
            notify(f"{where} goes down to {own.least:g}; Richardson-Lucy takes all under 0 for 0")
        elif own.least < options.data_term.least:
            raise ValueError(
                f"{where} goes down to {own.least:g}, which is no photon count; clip it at 0, "
                "or leave its offset in and pass that as " + keyword("background")
            )
        if (white := conversion.white) is not None and conversion.light(white) < own.least:
            stated = keyword("white", white) + ", which counts in its own units"
            raise ValueError(f"all of {where} lies above " + stated)


def report(defects: Defects) -> None:
    if defects.not_finite:
        notify(f"{defects.not_finite} values are NaN or infinite; they count as unobserved")
    if defects.mosaic:
        notify(
            "the pixels alternate as in a camera's Bayer mosaic, which deblurring takes for detail "
            "and mixes; demosaic it first, or give each colour as a channel with its own "
            + keyword("mask")
        )
    off = "; " + keyword("outliers", False) + " keeps them"
    if defects.specks:
        notify(
            f"{defects.specks} pixels are sharper than the blur allows, as hot or dead pixels, "
            "cosmic rays and fill values are, and were left out and filled in" + off
        )
    if defects.margin:
        notify(f"{defects.margin} pixels form a blank margin, and were left out of the fit" + off)


def report_misfit(dimensions: int) -> None:
    remedy = {
        2: "try another size, or let disk:auto, gaussian:auto, motion:auto or blind find the blur",
        3: "check its optics and the voxel size, or measure it with imgrecon psf beads",
    }.get(dimensions, "try another width")
    notify(f"the PSF does not seem to fit the picture, so the result was smoothed more; {remedy}")
