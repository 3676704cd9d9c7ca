"""``imgrecon psf``: make, estimate, average, mend or inspect a PSF; then save and draw it."""

import math
from argparse import Namespace
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from imgrecon import io
from imgrecon.api.files.arrangement import Arrangement
from imgrecon.api.files.masks import visible_part
from imgrecon.api.files.plots import check_plot_suffix, draw_psf
from imgrecon.api.files.reader import Spacing, check_srgb, stated_spacing
from imgrecon.api.files.saved_psf import check_psf_suffix, save_psf
from imgrecon.api.files.white import Stretch
from imgrecon.cli._console import Console
from imgrecon.cli._errors import DONE, UsageError, usage
from imgrecon.cli._inputs import psf_source, reader
from imgrecon.cli._tasks import check_apart
from imgrecon.io.atomic import check_writable
from imgrecon.io.axes import SPATIAL, order_like
from imgrecon.io.errors import about
from imgrecon.pipeline.options import Options
from imgrecon.psf import from_beads
from imgrecon.psf.arguments import by, listed
from imgrecon.psf.loading import Loaded, stacked
from imgrecon.psf.measured import mend_and_report
from imgrecon.psf.models import offsets
from imgrecon.psf.preparation import prepare, profile
from imgrecon.psf.spec import is_spec


@dataclass(frozen=True)
class _Found:
    psf: Loaded
    spacing: Spacing
    more: dict[str, Any] = field(default_factory=dict)
    """Fields of the record that only this action has."""


def run(arguments: Namespace, console: Console) -> int:
    output, plot = (Path(name) if name else None for name in (arguments.output, arguments.plot))
    with usage():
        Options(spacing=arguments.spacing)
        if output:
            check_psf_suffix(output)
        if plot:
            check_plot_suffix(plot)
    if arguments.action == "mend" and not output:
        raise UsageError("mend never changes its input; name the new file with -o")
    check_apart([None if is_spec(arguments.source) else arguments.source], [output, plot])
    for path in filter(None, (output, plot)):
        check_writable(path)

    if arguments.action == "estimate":
        console.announce_compilation()
    find = {"estimate": _estimate, "beads": _average}.get(arguments.action, _load)
    with console.about(arguments.source):
        found = find(arguments)
        planes = _planes(found.psf)
        for plane in planes:
            prepare(plane)  # for its notices
    if output:
        save_psf(output, found.psf, found.spacing)
    if plot:
        draw_psf(plot, found.psf, found.spacing)

    record = {"input": arguments.source, "output": arguments.output} | _describe(planes)
    record |= {"spacing": found.spacing} | found.more
    console.result(record, _summary(record))
    return DONE


def _load(arguments: Namespace) -> _Found:
    psf = psf_source([arguments.source], mended=arguments.action == "mend")
    if psf.estimated:
        raise UsageError(
            f"{psf.given} needs a picture: imgrecon psf estimate IMAGE --psf {psf.given}"
        )
    given = None if arguments.spacing is None else tuple(listed(arguments.spacing))
    with usage():  # the file has been read, so only a missing voxel size can be wrong
        loaded = psf.kernels(given)
    spacing = psf.own_spacing or given
    flaws = {}
    if psf.files:
        picture = io.read_psf(psf.given)
        spacing = spacing or stated_spacing(picture, None)
        flaws = _mended_flaws(picture) if psf.mended else {}
    if spacing is None:
        return _Found(loaded, None, flaws)
    axes, sizes = loaded.array.ndim - loaded.has_channels, listed(spacing)
    return _Found(loaded, tuple(sizes * axes if len(sizes) == 1 else sizes[-axes:]), flaws)


def _mended_flaws(picture: io.Picture) -> dict[str, Any]:
    """In the file's own units and pixels, for each channel."""
    axis = picture.channel_axis
    planes = picture.image[None] if axis is None else np.moveaxis(picture.image, axis, 0)
    reports = [mend_and_report(plane) for plane in planes]
    return {
        "mended": [
            {"camera_offset": report.camera_offset, "off_centre": report.off_centre}
            for report in reports
        ]
    }


def _estimate(arguments: Namespace) -> _Found:
    from imgrecon.blind import estimate_for_deblur

    psf = psf_source([arguments.psf])
    if not psf.estimated:
        raise UsageError("--psf must be blind, disk:auto, motion:auto or gaussian:auto")
    spec = psf.specs[0]
    if arguments.size:
        spec = spec._replace(parameters={"size": arguments.size})
    with about(Path(arguments.source)):
        picture = Stretch(reader(arguments).read(arguments.source)).picture()
        if arguments.linear:
            check_srgb(picture)
        arrangement = Arrangement.of(picture, psf, arguments.spacing)
        options = Options(linear=arguments.linear, **arrangement.keywords)
        pixels, mask = map(arrangement.arrange, visible_part(picture, arrangement))
        kernel, fitted, _ = estimate_for_deblur(pixels, mask, spec, options, None)
    return _Found(
        Loaded(np.asarray(kernel), False), arrangement.spacing, {"fitted": fitted} if fitted else {}
    )


def _average(arguments: Namespace) -> _Found:
    with about(Path(arguments.source)):
        picture = Stretch(reader(arguments).read(arguments.source)).picture()
        axes, order = order_like(picture.axes, "TRQSC" + SPATIAL)
        sizes = dict(zip(picture.axes, picture.shape, strict=True))
        if any(sizes.get(letter, 1) > 1 for letter in "TRQ"):
            raise ValueError(f"its axes {picture.axes} hold frames; give one, or use --axes ZYX")
        space = [sizes[a] for a in axes if a in "YX" or (a == "Z" and sizes[a] > 1)]
        stacks = picture.image.transpose(order).reshape(-1, *space)
        kernels = [from_beads(s, arguments.size, threshold=arguments.threshold) for s in stacks]
    psf = Loaded(stacked(kernels), True) if len(kernels) > 1 else Loaded(kernels[0], False)
    spacing = stated_spacing(picture, arguments.spacing)
    return _Found(psf, spacing and spacing[-len(space) :])


def _planes(psf: Loaded) -> NDArray:
    return np.moveaxis(psf.array, -1, 0) if psf.has_channels else psf.array[None]


def _describe(planes: NDArray) -> dict[str, Any]:
    """Of the channels' mean, in pixels along (Z,) Y, X."""
    kernel = planes.mean(axis=0)
    centroid, deviation = [], []
    for axis, side in enumerate(kernel.shape):
        light, positions = profile(kernel, axis), offsets(side)
        middle = float(light @ positions)
        centroid.append(round(middle, 4) + 0.0)
        deviation.append(round(math.sqrt(max(light @ np.square(positions - middle), 0)), 4))
    shape = {"shape": kernel.shape, "channels": len(planes)}
    return shape | {"deviation": deviation, "centroid": centroid}


def _summary(record: dict[str, Any]) -> str:
    parts = [f"fitted {name} {value:.3g}" for name, value in record.get("fitted", {}).items()]
    parts.append(f"{by(record['shape'])} pixels")
    if record["channels"] > 1:
        parts.append(f"{record['channels']} channels")
    if record["spacing"]:
        parts.append(f"voxel size {by(record['spacing'])}")
    parts.append(f"standard deviation {by([round(d, 2) for d in record['deviation']])}")
    parts.append(f"{math.hypot(*record['centroid']):.1f} off centre")
    target = f" -> {record['output']}" if record["output"] else ""
    before = "".join(
        f"; it lay {', '.join(map(str, flaws['off_centre']))} pixels from the centre, "
        f"on a camera offset of {flaws['camera_offset']:.4g}"
        for flaws in record.get("mended", ())
    )
    return f"{record['input']}{target}: {', '.join(parts)}{before}"
