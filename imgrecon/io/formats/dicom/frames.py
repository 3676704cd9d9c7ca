"""Where each frame lies, and the axes that they make together."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from imgrecon.common.messages import keyword
from imgrecon.common.notices import notify
from imgrecon.io.calibration import micrometres, positive, seconds
from imgrecon.io.errors import FileError

_SAME_PLACE = 1e-3  # mm
_EVEN = 0.02  # Positions are stored with few digits, so steps differ by up to this share.


class Frame(NamedTuple):
    """Lengths are in millimetres, and the tuples are empty where the file says nothing."""

    header: Any
    spacing: tuple[float, ...]
    orientation: tuple[float, ...]
    depth: float | None
    """Along the plane's normal."""
    stated_step: float | None
    slope: float
    intercept: float

    @property
    def is_scaled(self) -> bool:
        return (self.slope, self.intercept) != (1, 0) or "ModalityLUTSequence" in self.header


class Stack(NamedTuple):
    order: list[int]
    sizes: dict[str, int]
    """Of the axes before the plane."""
    voxel_size: dict[str, float]
    time_step: float | None
    guessed: bool


def frames_of(header: Any, count: int) -> list[Frame]:
    return [_frame(header, index, count) for index in range(count)]


def _frame(header: Any, index: int, count: int) -> Frame:
    # Newer files state these in groups: for each frame, or for all.
    groups = [*header.get("PerFrameFunctionalGroupsSequence", [])[index : index + 1]]
    groups += header.get("SharedFunctionalGroupsSequence", [])

    def numbers(sequence: str, name: str) -> tuple[float, ...]:
        owners = [*(item for group in groups for item in group.get(sequence, [])), header]
        values = (owner[name].value for owner in owners if name in owner and owner[name].VM)
        return tuple(np.atleast_1d(np.array(next(values, ()), float)).tolist())

    spacing = numbers("PixelMeasuresSequence", "PixelSpacing")
    spacing = spacing or numbers("FramePixelDataPropertiesSequence", "ImagerPixelSpacing")
    orientation = numbers("PlaneOrientationSequence", "ImageOrientationPatient")
    position = numbers("PlanePositionSequence", "ImagePositionPatient")
    depth = None
    if count > 1 and len(offsets := numbers("", "GridFrameOffsetVector")) == count:
        depth = offsets[index]
    elif len(position) == 3 and (count == 1 or groups):
        normal = np.cross(orientation[:3], orientation[3:]) if len(orientation) == 6 else (0, 0, 1)
        depth = float(np.dot(position, normal))
    step, *_ = *numbers("PixelMeasuresSequence", "SpacingBetweenSlices"), 0
    values = "PixelValueTransformationSequence"
    slope, *_ = *numbers(values, "RescaleSlope"), *numbers("", "DoseGridScaling"), 1
    intercept, *_ = *numbers(values, "RescaleIntercept"), 0
    return Frame(header, spacing, orientation, depth, positive(abs(step)), slope, intercept)


def stack_of(path: Path, frames: list[Frame]) -> Stack:
    """Slices go by their position, and those at one position by their number, along T."""
    first = frames[0]
    order = sorted(range(len(frames)), key=lambda i: frames[i].header.get("InstanceNumber") or 0)
    timed = "FrameTime" in first.header or "FrameTimeVector" in first.header
    turned = np.ptp([frame.orientation or (0,) * 6 for frame in frames], axis=0).max() > 0.01
    placed = not turned and all(frame.depth is not None for frame in frames)
    if placed:
        order, sizes, step = _by_position(path, frames, order)
    else:
        sizes, step = {"Q" if turned else "T" if timed else "Z": len(frames)}, first.stated_step
    sizes = {letter: size for letter, size in sizes.items() if size > 1}
    steps = {"Z": step if "Z" in sizes else None, **dict(zip("YX", first.spacing, strict=False))}
    return Stack(
        order,
        sizes,
        {letter: size for letter in steps if (size := micrometres(steps[letter], "mm"))},
        seconds(first.header.get("FrameTime"), "ms") if "T" in sizes else None,
        guessed="Z" in sizes and not (placed or step),
    )


def _by_position(
    path: Path, frames: list[Frame], order: list[int]
) -> tuple[list[int], dict[str, int], float | None]:
    depths = np.array([frames[index].depth for index in order])
    if not path.is_dir() and depths[0] > depths[-1]:  # One file's frames keep their direction.
        depths = -depths
    ranks = np.argsort(depths, kind="stable")
    places = np.split(ranks, np.flatnonzero(np.diff(depths[ranks]) > _SAME_PLACE) + 1)
    if len(set(map(len, places))) > 1:
        problem = "some of its slices are there more often than others; keep one of each"
        raise FileError.about(path, problem)
    grid = np.sort(places, axis=1).T
    steps = np.diff(depths[grid[0]])
    step = float(f"{steps.mean():.7g}") if len(steps) else None
    if step and np.ptp(steps) > _EVEN * step:
        notify(
            f"{path}: its slices are {steps.min():.4g} to {steps.max():.4g} mm apart, so no Z step "
            "is assumed; look for missing ones, or give " + keyword("spacing")
        )
        step = None
    return [order[rank] for rank in grid.ravel()], dict(zip("TZ", grid.shape, strict=True)), step
