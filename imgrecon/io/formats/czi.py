"""Zeiss's CZI, through its maker's pylibCZIrw. Each scene is an image; tiles are put together."""

from itertools import product
from typing import Any
from xml.etree import ElementTree

import numpy as np
from pylibCZIrw.czi import open_czi

from imgrecon.common.notices import notify
from imgrecon.io.calibration import micrometres, positive
from imgrecon.io.errors import FileError
from imgrecon.io.formats.microscopes import as_picture, letters_for
from imgrecon.io.metadata import Metadata, names_if_any, stated_optics
from imgrecon.io.picture import Picture
from imgrecon.io.request import Request

# Blocks, views, phases, illuminations and rotations, and then the usual ones.
_DIMENSIONS = "BVHIRTCZ"
_TYPES = {
    "Gray8": "u1",
    "Gray16": "u2",
    "Gray32Float": "f4",
    "Bgr24": "u1",
    "Bgr48": "u2",
    "Bgr96Float": "f4",
}
_IMAGE = "Metadata/Information/Image/"


def read(request: Request) -> Picture:
    path = request.path
    with open_czi(str(path)) as file:
        xml = ElementTree.fromstring(file.raw_metadata)
        scenes = file.scenes_bounding_rectangle_no_pyramid
        scenes = dict(sorted(scenes.items())) or {None: file.total_bounding_rectangle_no_pyramid}
        names = {
            e.get("Index"): e.get("Name", "")
            for e in xml.findall(_IMAGE + "Dimensions/S/Scenes/Scene")
        }
        scene = list(scenes)[request.choose([names.get(str(index), "") for index in scenes])]
        planes, frame = _planes(file, scene), scenes[scene]
        indices = {
            name: sorted({plane[place] for plane in planes})
            for place, name in enumerate(_DIMENSIONS)
        }
        kinds = set(planes.values())
        if not kinds <= _TYPES.keys() or len({kind.startswith("Bgr") for kind in kinds}) != 1:
            problem = (
                f"its pixel types ({', '.join(sorted(kinds))}) are not read; export it as TIFF"
            )
            raise FileError.about(path, problem)
        sizes = {name: len(values) for name, values in indices.items() if len(values) > 1}
        sizes |= {"Y": frame.h, "X": frame.w} | ({"S": 3} if min(kinds).startswith("Bgr") else {})
        axes = letters_for(path, sizes, {})
        request.check_size(list(sizes.values()), axes)
        pixels = np.zeros(list(sizes.values()), np.result_type(*(_TYPES[kind] for kind in kinds)))
        places = pixels.reshape(-1, frame.h, frame.w, sizes.get("S", 1))
        for place, plane in zip(places, product(*indices.values()), strict=True):
            if plane in planes:
                where = dict(zip(_DIMENSIONS, plane, strict=True))
                # Colours are stored as blue, green, red.
                place[...] = file.read(frame, where, scene, pixel_type=planes[plane])[..., ::-1]
    if len(planes) < len(places):
        notify(f"{path}: only {len(planes)} of {len(places)} planes were taken; the rest is black")
    steps = {
        letter: micrometres(
            xml.findtext(f"Metadata/Scaling/Items/Distance[@Id='{letter}']/Value"), "m"
        )
        for letter in "ZYX"
    }
    bits = positive(xml.findtext(_IMAGE + "ComponentBitCount"))
    return as_picture(pixels, axes, steps, _metadata(xml, indices["C"]), bits)


def _planes(file: Any, scene: int | None) -> dict[tuple[int, ...], str]:
    """The place along `_DIMENSIONS` and the pixel type of each plane that the scene has."""
    planes = {}

    def note(_: int, block: Any) -> bool:
        place = block.coordinate.to_dict()
        if place.get("S") == scene:
            planes[tuple(place.get(name, 0) for name in _DIMENSIONS)] = block.pixelType.name
        return True

    file.enumerate_subblocks_subset(note, only_layer0=True)
    return planes


def _metadata(xml: Any, present: list[int]) -> Metadata:
    channels = xml.findall(_IMAGE + "Dimensions/Channels/Channel")
    channels = [channels[index] for index in present if 0 <= index < len(channels)]
    objectives = xml.findall("Metadata/Information/Instrument/Objectives/Objective")
    used = {element.get("Id") for element in xml.findall(_IMAGE + "ObjectiveSettings/ObjectiveRef")}
    objectives = [element for element in objectives if element.get("Id") in used] or objectives
    objective = objectives[0] if len(objectives) == 1 else ElementTree.Element("Objective")
    optics = stated_optics(
        objective.findtext("LensNA"),
        objective.findtext("ImmersionRefractiveIndex")
        or xml.findtext(_IMAGE + "ObjectiveSettings/RefractiveIndex")
        or objective.findtext("Immersion"),
        wavelengths=[micrometres(c.findtext("EmissionWavelength"), "nm") for c in channels],
        excitations=[micrometres(c.findtext("ExcitationWavelength"), "nm") for c in channels],
        pinholes_airy=[c.findtext("PinholeSizeAiry") for c in channels],
    )
    return Metadata(
        time_step=_time_step(xml),
        channel_names=names_if_any([channel.get("Name") for channel in channels]),
        description=xml.findtext("Metadata/Information/Document/Description") or "",
        optics=optics,
    )


def _time_step(xml: Any) -> float | None:
    positions = _IMAGE + "Dimensions/T/Positions/"
    times = [float(time) for time in xml.findtext(positions + "List/Offsets", "").split()]
    if len(times) > 1:
        return positive((times[-1] - times[0]) / (len(times) - 1))
    return positive(xml.findtext(positions + "Interval/Increment"))
