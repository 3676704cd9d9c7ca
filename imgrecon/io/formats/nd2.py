"""Nikon's ND2, through nd2. Stage positions lie along R, unless one is chosen."""

import re
from typing import Any

import nd2

from imgrecon.common.notices import notify
from imgrecon.io.calibration import micrometres, positive, seconds
from imgrecon.io.errors import damaged
from imgrecon.io.formats.microscopes import as_picture, exciting_line, letters_for
from imgrecon.io.metadata import Metadata, names_if_any, stated_optics
from imgrecon.io.picture import Picture
from imgrecon.io.request import Request

_CHANNEL_START = re.compile(r"^\s*Name:", re.MULTILINE)
_LIT_LINE = re.compile(r"ExW:\s*(\d+(?:\.\d+)?)(?!.*\bOff\b)")


def read(request: Request) -> Picture:
    path = request.path
    with nd2.ND2File(path) as file:
        sizes, position = dict(file.sizes), None
        if request.series is not None:
            position = request.choose(_position_names(file, sizes.pop("P", 1)))
        axes = letters_for(path, sizes, {"P": "R"})
        request.check_size(list(sizes.values()), axes)
        try:
            pixels = file.asarray(position).reshape(list(sizes.values()))
        except IndexError as error:
            raise damaged(path, "frames are missing") from error
        if sizes.get("S") == 3:  # The library hands over blue, green, red, as they are stored.
            pixels = pixels[..., ::-1]
        # The library gives zeros for the frames that a run which was stopped never took.
        frames = pixels.reshape(*pixels.shape[: len(axes.rstrip("CYXS"))], -1)
        if black := int((~frames.any(axis=-1)).sum()):
            notify(f"{path}: {black} of its frames are all black; perhaps they were never taken")
        # Nikon's first format has no such list.
        channels = getattr(file.metadata, "channels", None) or []
        steps = dict(zip("XYZ", map(positive, file.voxel_size()), strict=True))
        if channels:  # The library says 1 for an axis that is not calibrated.
            calibrated = dict(zip("XYZ", channels[0].volume.axesCalibrated, strict=True))
            steps = {letter: step for letter, step in steps.items() if calibrated[letter]}
        bits = file.attributes.bitsPerComponentSignificant
        return as_picture(pixels, axes, steps, _metadata(file, channels), bits)


def _position_names(file: Any, count: int) -> list[str]:
    loops = [loop for loop in file.experiment if loop.type == "XYPosLoop"]
    names = [point.name or "" for loop in loops for point in loop.parameters.points]
    return names if len(names) == count else [""] * count


def _metadata(file: Any, channels: list[Any]) -> Metadata:
    optics = None
    if channels:
        microscope, lights = channels[0].microscope, _wavelengths(file, channels)
        optics = stated_optics(
            microscope.objectiveNumericalAperture,
            microscope.immersionRefractiveIndex,
            microscope.objectiveMagnification,
            wavelengths=[micrometres(emission, "nm") for emission, _ in lights],
            excitations=[micrometres(excitation, "nm") for _, excitation in lights],
            pinholes=[c.microscope.pinholeDiameterUm for c in channels],
        )
    return Metadata(
        time_step=_time_step(file),
        channel_names=names_if_any([c.channel.name for c in channels]),
        optics=optics,
    )


def _wavelengths(file: Any, channels: list[Any]) -> list[tuple[float | None, float | None]]:
    """Each channel's emission and excitation, in nm."""
    description = file.text_info.get("description", "")
    texts = _CHANNEL_START.split(description)[1:]
    if len(texts) != len(channels):
        texts = [description] * len(channels)
    lights: list[tuple[float | None, float | None]] = []
    for channel, text in zip(channels, texts, strict=True):
        emission, excitation = channel.channel.emissionLambdaNm, channel.channel.excitationLambdaNm
        if channel.volume.componentCount == 3:  # The library makes these up for a colour camera.
            emission = excitation = None
        # The library's excitation is that of a dye or a filter, whichever light was on.
        lines = {float(line) for line in _LIT_LINE.findall(text)}
        if lines and excitation not in lines:
            excitation = lines.pop() if len(lines) == 1 else exciting_line(lines, emission)
        lights.append((emission, excitation))
    return lights


def _time_step(file: Any) -> float | None:
    """None where the phases of a time lapse have different steps."""
    phases: list[Any] = []
    for loop in file.experiment:
        if loop.type in ("TimeLoop", "NETimeLoop"):
            phases += getattr(loop.parameters, "periods", [loop.parameters])
    # A period of 0 means as fast as the camera can, and the mean then says how fast that was.
    periods = {phase.periodMs or phase.periodDiff.avg for phase in phases}
    return seconds(periods.pop(), "ms") if len(periods) == 1 else None
