"""``imgrecon psf``: make, estimate, average, mend or inspect a PSF; then save and draw it."""

import math
from argparse import Namespace
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from imgrecon import io
from imgrecon.cli import _scene
from imgrecon.cli._console import Console
from imgrecon.cli._errors import DONE, UsageError, usage
from imgrecon.cli._kernel_files import check_psf_suffix, save_psf
from imgrecon.cli._masks import visible_part
from imgrecon.cli._plot import check_plot_suffix, draw_psf
from imgrecon.cli._range import Stretch
from imgrecon.cli._tasks import check_apart, psf_file
from imgrecon.io.atomic import check_writable
from imgrecon.io.axes import SPATIAL, order_like
from imgrecon.io.errors import about
from imgrecon.pipeline.options import Options
from imgrecon.psf import from_beads
from imgrecon.psf.arguments import by, listed
from imgrecon.psf.loading import Loaded, stacked
from imgrecon.psf.models import offsets
from imgrecon.psf.preparation import prepare, profile


@dataclass(frozen=True)
class _Found:
    psf: Loaded
    spacing: _scene.Spacing
    fitted: dict[str, float] = field(default_factory=dict)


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
    check_apart([psf_file(arguments.source)], [output, plot])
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
    record |= {"spacing": found.spacing} | ({"fitted": found.fitted} if found.fitted else {})
    console.result(record, _summary(record))
    return DONE


def _load(arguments: Namespace) -> _Found:
    psf = _scene.Psf(arguments.source, mended=arguments.action == "mend")
    if psf.estimated:
        raise UsageError(
            f"{psf.text} needs a picture: imgrecon psf estimate IMAGE --psf {psf.text}"
        )
    given = None if arguments.spacing is None else tuple(listed(arguments.spacing))
    with usage():  # the file has been read, so only a missing voxel size can be wrong
        loaded = psf.on_grid(given)
    spacing = psf.own_spacing or given
    if spacing is None and psf.spec is None:
        spacing = _scene.stated_spacing(io.read_psf(psf.text), None)
    if spacing is None:
        return _Found(loaded, None)
    axes, sizes = loaded.array.ndim - loaded.has_channels, listed(spacing)
    return _Found(loaded, tuple(sizes * axes if len(sizes) == 1 else sizes[-axes:]))


def _estimate(arguments: Namespace) -> _Found:
    from imgrecon.blind import estimate_for_deblur

    psf = _scene.Psf(arguments.psf)
    if psf.spec is None or not psf.estimated:
        raise UsageError("--psf must be blind, disk:auto, motion:auto or gaussian:auto")
    spec = psf.spec
    if arguments.size:
        spec = spec._replace(parameters={"size": arguments.size})
    with about(Path(arguments.source)):
        picture = Stretch(_scene.read(arguments.source, arguments)).picture()
        if arguments.linear:
            _scene.check_srgb(picture)
        scene = _scene.Scene.of(picture, psf, arguments.spacing)
        options = Options(linear=arguments.linear, **scene.keywords)
        pixels, mask = map(scene.arrange, visible_part(picture, scene))
        kernel, fitted, _ = estimate_for_deblur(pixels, mask, spec, options, None)
    return _Found(Loaded(np.asarray(kernel), False), scene.spacing, fitted)


def _average(arguments: Namespace) -> _Found:
    with about(Path(arguments.source)):
        picture = Stretch(_scene.read(arguments.source, arguments)).picture()
        axes, order = order_like(picture.axes, "TRQSC" + SPATIAL)
        sizes = dict(zip(picture.axes, picture.shape, strict=True))
        if any(sizes.get(letter, 1) > 1 for letter in "TRQ"):
            raise ValueError(f"its axes {picture.axes} hold frames; give one, or use --axes ZYX")
        space = [sizes[a] for a in axes if a in "YX" or (a == "Z" and sizes[a] > 1)]
        stacks = picture.image.transpose(order).reshape(-1, *space)
        kernels = [from_beads(s, arguments.size, threshold=arguments.threshold) for s in stacks]
    psf = Loaded(stacked(kernels), True) if len(kernels) > 1 else Loaded(kernels[0], False)
    spacing = _scene.stated_spacing(picture, arguments.spacing)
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
    return f"{record['input']}{target}: {', '.join(parts)}"
