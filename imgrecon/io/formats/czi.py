"""Zeiss's CZI, through its maker's pylibCZIrw. Each scene is an image; tiles are put together."""

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from xml.etree import ElementTree

import numpy as np
from pylibCZIrw.czi import open_czi

from imgrecon.common.notices import notify
from imgrecon.io.calibration import micrometres, positive
from imgrecon.io.errors import FileError, damaged
from imgrecon.io.formats.microscopes import as_picture, letters_for
from imgrecon.io.metadata import Metadata, immersion_index, names_if_any, stated_optics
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
# The most that Zstandard gains on a blank tile, and more than any codec gains on a picture.
_BLANK_COMPRESSION, _USUAL_COMPRESSION = 2**15, 2**6
_SEGMENT_HEADER, _ATTACHMENTS_AT = 32, 104
_IMAGE = "Metadata/Information/Image/"


def read(request: Request) -> Picture:
    path = request.path
    with _unicode_name(path) as name, open_czi(name) as file:
        xml = ElementTree.fromstring(file.raw_metadata)
        scenes = file.scenes_bounding_rectangle_no_pyramid
        scenes = dict(sorted(scenes.items())) or {None: file.total_bounding_rectangle_no_pyramid}
        names = {
            e.get("Index"): e.get("Name", "")
            for e in xml.findall(_IMAGE + "Dimensions/S/Scenes/Scene")
        }
        scene = list(scenes)[request.choose([names.get(str(index), "") for index in scenes])]
        planes, frame = _planes(path, file, xml, scene), scenes[scene]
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
    time_step = _time_step(path, xml, len(indices["T"])) if "T" in sizes else None
    return as_picture(pixels, axes, steps, _metadata(xml, indices["C"], time_step), bits)


@contextmanager
def _unicode_name(path: Path) -> Iterator[str]:
    """The library takes only names that are valid Unicode, so any other is reached by a link."""
    if str(path).encode(errors="replace").decode() == str(path):
        yield str(path)
        return
    with TemporaryDirectory() as folder:
        (link := Path(folder, "link.czi")).symlink_to(path.absolute())
        yield str(link)


def _planes(path: Path, file: Any, xml: Any, scene: int | None) -> dict[tuple[int, ...], str]:
    """The place along `_DIMENSIONS` and the pixel type of each plane that the scene has."""
    planes, least_bytes = {}, []
    stated = [positive(xml.findtext(f"{_IMAGE}Size{letter}")) or np.inf for letter in "XY"]

    def note(_: int, block: Any) -> bool:
        place = block.coordinate.to_dict()
        if place.get("S") == scene:
            planes[tuple(place.get(name, 0) for name in _DIMENSIONS)] = block.pixelType.name
            least_bytes.append(_least_bytes(block, stated))
        return True

    file.enumerate_subblocks_subset(note, only_layer0=True)
    if not planes or sum(least_bytes) > path.stat().st_size:
        raise damaged(path, "it does not hold the pixels that its directory states")
    return planes


def _least_bytes(block: Any, stated: list[float]) -> float:
    """What a tile takes in the file. One that is larger than the `stated` image is trusted less."""
    box, kind = block.logicalRect, block.pixelType.name
    size = box.w * box.h * np.dtype(_TYPES.get(kind, "u1")).itemsize * (3 if "Bgr" in kind else 1)
    if not block.compressionModeRaw:
        return size
    fits = box.w <= stated[0] and box.h <= stated[1]
    return size / (_BLANK_COMPRESSION if fits else _USUAL_COMPRESSION)


def _metadata(xml: Any, present: list[int], time_step: float | None) -> Metadata:
    channels = xml.findall(_IMAGE + "Dimensions/Channels/Channel")
    channels = [channels[index] for index in present if 0 <= index < len(channels)]
    objectives = xml.findall("Metadata/Information/Instrument/Objectives/Objective")
    used = {element.get("Id") for element in xml.findall(_IMAGE + "ObjectiveSettings/ObjectiveRef")}
    objectives = [element for element in objectives if element.get("Id") in used] or objectives
    objective = objectives[0] if len(objectives) == 1 else ElementTree.Element("Objective")
    optics = stated_optics(
        objective.findtext("LensNA"),
        immersion_index(
            objective.findtext("ImmersionRefractiveIndex"),
            xml.findtext(_IMAGE + "ObjectiveSettings/RefractiveIndex"),
            xml.findtext(_IMAGE + "ObjectiveSettings/Medium"),
            objective.findtext("Immersion"),
        ),
        objective.findtext("NominalMagnification"),
        wavelengths=[micrometres(c.findtext("EmissionWavelength"), "nm") for c in channels],
        excitations=[micrometres(c.findtext("ExcitationWavelength"), "nm") for c in channels],
        pinholes=[c.findtext("PinholeSize") for c in channels],
        pinholes_airy=[c.findtext("PinholeSizeAiry") for c in channels],
    )
    return Metadata(
        time_step=time_step,
        channel_names=names_if_any([channel.get("Name") for channel in channels]),
        description=xml.findtext("Metadata/Information/Document/Description") or "",
        optics=optics,
    )


def _time_step(path: Path, xml: Any, count: int) -> float | None:
    """The stamps say when the frames were taken; the XML may have only the plan, or nothing."""
    positions = _IMAGE + "Dimensions/T/Positions/"
    times = _time_stamps(path)
    if len(times) != count:
        times = [float(time) for time in xml.findtext(positions + "List/Offsets", "").split()]
    if len(times) > 1:
        return positive((times[-1] - times[0]) / (len(times) - 1))
    return positive(xml.findtext(positions + "Interval/Increment"))


def _time_stamps(path: Path) -> list[float]:
    """In seconds, from an attachment. The library does not hand those over."""
    with path.open("rb") as file:

        def unpack(layout: str, at: int) -> tuple[Any, ...]:
            file.seek(at)
            return struct.unpack(layout, file.read(struct.calcsize(layout)))

        [directory] = unpack("<q", _ATTACHMENTS_AT)
        # The directory and each attachment begin with 256 bytes of their own.
        for index in range(unpack("<i", directory + _SEGMENT_HEADER)[0] if directory else 0):
            start, kind = unpack("<12xq20x8s", directory + _SEGMENT_HEADER + 256 + 128 * index)
            if kind.startswith(b"CZTIMS"):
                [count] = unpack("<4xi", start + _SEGMENT_HEADER + 256)
                stamps = np.frombuffer(file.read(8 * min(count, path.stat().st_size // 8)), "<f8")
                return np.trim_zeros(stamps, "b").tolist()  # A run that was stopped leaves zeros.
    return []
