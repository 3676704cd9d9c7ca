"""``imgrecon psf``: make, estimate, average, mend or inspect a PSF; then save and draw it."""

from argparse import Namespace
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from imgrecon import io
from imgrecon.api.arrangement import Arrangement, stated_spacing
from imgrecon.api.files.masks import visible_part
from imgrecon.api.files.plots import check_plot_suffix, draw_psf
from imgrecon.api.files.reader import needs_decoding
from imgrecon.api.files.saved_psf import check_psf_suffix, save_psf
from imgrecon.api.files.white import Stretch
from imgrecon.api.psf_source import Spacing
from imgrecon.cli._console import Console
from imgrecon.cli._errors import DONE, UsageError, usage
from imgrecon.cli._inputs import psf_source, reader
from imgrecon.cli._psf_figures import describe, kernels_of, summary
from imgrecon.cli._tasks import check_apart
from imgrecon.io.atomic import check_writable
from imgrecon.io.axes import SPATIAL, order_like
from imgrecon.io.errors import about
from imgrecon.options import Options
from imgrecon.psf import Grid, from_beads, grid_file
from imgrecon.psf.arguments import listed
from imgrecon.psf.loading import Loaded, stacked
from imgrecon.psf.measured import mend_and_report
from imgrecon.psf.preparation import prepare
from imgrecon.psf.spec import is_spec


@dataclass(frozen=True)
class _Found:
    psf: Loaded | Grid
    spacing: Spacing
    more: dict[str, Any] = field(default_factory=dict)
    """Fields of the record that only this action has."""
    angular: bool = False


def run(arguments: Namespace, console: Console) -> int:
    output, plot = (Path(name) if name else None for name in (arguments.output, arguments.plot))
    with usage():
        Options(spacing=arguments.spacing)
        if output:
            check_psf_suffix(output)
        if plot:
            check_plot_suffix(plot)
    if getattr(arguments, "grid", None) and output and output.suffix.lower() != grid_file.SUFFIX:
        raise UsageError(f"{output}: a grid of PSFs is saved as {grid_file.SUFFIX}")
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
        for kernel in kernels_of(found.psf):
            prepare(kernel)  # for its notices
    if output:
        save_psf(output, found.psf, found.spacing, found.angular)
    if plot:
        draw_psf(plot, found.psf, found.spacing)

    record = {"input": arguments.source, "output": arguments.output} | describe(found.psf)
    record |= {"spacing": found.spacing} | found.more
    console.result(record, summary(record))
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
    if isinstance(loaded, Grid):
        return _Found(loaded, None)
    spacing = psf.own_spacing or given
    flaws, angular = {}, False
    if psf.files:
        picture = io.read_psf(psf.given)
        spacing, angular = spacing or stated_spacing(picture, None), picture.metadata.angular
        flaws = _mended_flaws(picture) if psf.mended else {}
    if spacing is None:
        return _Found(loaded, None, flaws)
    axes, sizes = loaded.array.ndim - loaded.has_channels, listed(spacing)
    return _Found(loaded, tuple(sizes * axes if len(sizes) == 1 else sizes[-axes:]), flaws, angular)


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
        spec = spec._replace(parameters=spec.parameters | {"size": arguments.size})
    with about(Path(arguments.source)):
        picture = reader(arguments).read(arguments.source)
        arrangement = Arrangement.of(picture, psf, arguments.spacing)
        options = Options(linear=needs_decoding(picture, arguments.linear), **arrangement.keywords)
        pixels, mask = map(arrangement.arrange, visible_part(picture, arrangement))
        kernel, fitted = estimate_for_deblur(pixels, mask, spec, options, None)
    more: dict[str, Any] = {"fitted": fitted} if fitted else {}
    more |= {"psf_used": kernel.size > 1, "verdict": kernel.verdict and kernel.verdict._asdict()}
    return _Found(Loaded(kernel, False), arrangement.spacing, more, arrangement.angular)


def _average(arguments: Namespace) -> _Found:
    with about(Path(arguments.source)):
        picture = Stretch(reader(arguments).read(arguments.source)).picture()
        axes, order = order_like(picture.axes, "TRQSC" + SPATIAL)
        sizes = dict(zip(picture.axes, picture.shape, strict=True))
        if any(sizes.get(letter, 1) > 1 for letter in "TRQ"):
            raise ValueError(f"its axes {picture.axes} hold frames; give one, or use --axes ZYX")
        space = [sizes[a] for a in axes if a in "YX" or (a == "Z" and sizes[a] > 1)]
        stacks = picture.image.transpose(order).reshape(-1, *space)
        measure: Any = partial(from_beads, size=arguments.size, threshold=arguments.threshold)
        if arguments.grid is not None:
            # All channels share a grid, so theirs are averaged.
            grids = stacked([measure(stack, grid=arguments.grid).kernels for stack in stacks])
            return _Found(Grid(grids.mean(axis=-1)), None)
        kernels = [measure(stack) for stack in stacks]
    psf = Loaded(stacked(kernels), True) if len(kernels) > 1 else Loaded(kernels[0], False)
    spacing = stated_spacing(picture, arguments.spacing)
    angular = picture.metadata.angular and arguments.spacing is None
    return _Found(psf, spacing and spacing[-len(space) :], angular=angular)
