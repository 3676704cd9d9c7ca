"""One input of ``imgrecon deblur``: read it, refuse what must fail, solve, write."""

import time
from argparse import Namespace
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from imgrecon import io, metrics
from imgrecon.api.deblur import checked_truth, deblur
from imgrecon.api.result import Result
from imgrecon.cli import _depth, _plot, _scene
from imgrecon.cli._batch import Batch
from imgrecon.cli._kernel_files import psf_picture, save_psf
from imgrecon.cli._masks import read_mask, visible_part
from imgrecon.cli._range import Stretch
from imgrecon.cli._scene import Psf, Scene
from imgrecon.cli._tasks import Task
from imgrecon.common.units import full_scale
from imgrecon.io._zarr_read import is_store
from imgrecon.io.atomic import check_writable
from imgrecon.io.errors import about
from imgrecon.io.writing import check_output
from imgrecon.psf.loading import Loaded

Advance = Callable[[float], None]


@dataclass(frozen=True)
class Settings:
    """What all inputs share."""

    arguments: Namespace
    keywords: dict[str, Any]
    psf: Psf


@dataclass
class Outcome:
    weight: float
    iterations: int
    status: str
    fitted: dict[str, float] = field(default_factory=dict)
    isnr: float | None = None
    history: dict[str, NDArray] | None = None
    seconds: float = 0.0


def restore_file(task: Task, settings: Settings, batch: Batch, advance: Advance) -> Outcome:
    for path in filter(None, (task.plot, task.saved_psf)):
        check_writable(path)
    check_output(task.output)
    estimate_wanted = task.saved_psf and settings.psf.estimated
    needs_whole = task.truth or settings.arguments.history or estimate_wanted
    if is_store(task.input) and task.output.suffix.lower() == ".zarr" and not needs_whole:
        return _restore_store(task, settings, batch, advance)

    with ExitStack() as until_done:
        with batch.entrance:
            batch.check()
            start = time.perf_counter()
            picture = _scene.read(task.input, settings.arguments)
            reading = time.perf_counter() - start
            cores = batch.take_cores(picture.image.size, until_done)
        start = time.perf_counter()
        outcome = _restore_picture(task, settings, picture, cores, batch, advance)
    outcome.seconds = reading + time.perf_counter() - start
    return outcome


def _restore_picture(
    task: Task, settings: Settings, picture: io.Picture, cores: int, batch: Batch, advance: Advance
) -> Outcome:
    arguments = settings.arguments
    check_output(task.output, picture)
    stretch, dtype = Stretch(picture), _depth.working_type(picture, arguments.dtype)
    scene = _checked_scene(picture, task, settings)
    truth = None if task.truth is None else _read_truth(task.truth, picture, arguments)
    shown, mask = visible_part(stretch.picture(), scene)
    pixels = scene.arrange(shown)
    if task.mask is not None:
        given = read_mask(task.mask, scene, picture.shape, _scene.pixel_limit(arguments))
        mask = given if mask is None else given & mask
    keywords = {
        **stretch.keywords(settings.keywords, dtype),
        **scene.keywords,
        "mask": scene.arrange(mask),
        "workers": cores,
        "progress": advance,
    }
    if arguments.scheduler:
        from imgrecon.cli._stores import on_cluster

        result = on_cluster(scene, pixels, task.output, arguments.scheduler, keywords)
    else:
        # Following the ISNR at each step costs time, so only those who show it ask for it.
        followed = scene.arrange(stretch.apply(truth)) if task.plot or arguments.history else None
        psf: Any = scene.psf
        result = deblur(pixels, psf, truth=followed, history=arguments.history, **keywords)

    image = stretch.undo(scene.unarrange(result.image), dtype)
    outcome = Outcome(result.weight, result.iterations, result.status, result.fitted)
    outcome.history = result.history if arguments.history else None
    if truth is not None:
        before = np.nan_to_num(picture.image.astype(float), nan=0.0, posinf=0.0, neginf=0.0)
        outcome.isnr = metrics.isnr(truth, before, image.astype(float))
    with batch.writing():
        _write_reports(task, scene, picture, picture.image, image, result)
        # Last, since --skip-existing takes it as the sign that all is done.
        io.write(task.output, _depth.finished(picture, image, arguments.dtype))
    return outcome


def _restore_store(task: Task, settings: Settings, batch: Batch, advance: Advance) -> Outcome:
    from imgrecon.cli._stores import store_to_store

    arguments = settings.arguments
    store = io.open_store(task.input, axes=arguments.axes)
    store = _scene.with_channel_axis(store, arguments.channel_axis)
    scene = _checked_scene(store, task, settings)
    limit = _scene.pixel_limit(arguments)
    mask = None if task.mask is None else read_mask(task.mask, scene, store.shape, limit)
    with ExitStack() as until_done:
        keywords = {
            **settings.keywords,
            **scene.keywords,
            "mask": scene.arrange(mask),
            "dtype": _depth.streamed_type(store.dtype, arguments.dtype),
            "workers": batch.take_cores(None, until_done),
            "scheduler": arguments.scheduler,
            "progress": advance,
        }
        start = time.perf_counter()
        result = store_to_store(scene, store, task.output, keywords)
    _write_reports(task, scene, store, store.array, result.image, result)
    seconds = time.perf_counter() - start
    return Outcome(result.weight, result.iterations, result.status, result.fitted, seconds=seconds)


def _checked_scene(source: io.Picture | io.Store, task: Task, settings: Settings) -> Scene:
    if settings.arguments.linear:
        _scene.check_srgb(source)
    scene = Scene.of(source, settings.psf, settings.arguments.spacing)
    if task.saved_psf and isinstance(scene.psf, Loaded):
        check_output(task.saved_psf, psf_picture(task.saved_psf, scene.psf, scene.spacing))
    return scene


def _read_truth(path: Path, picture: io.Picture, arguments: Namespace) -> NDArray | None:
    """In the picture's units."""
    truth = _scene.read(path, arguments)
    with about(path):
        whites = [p.metadata.white for p in (picture, truth)]
        if any(whites) and "f" not in (picture.dtype.kind, truth.dtype.kind):
            scaled = truth.image * (picture.white / truth.white)
            return checked_truth(scaled, picture.image.astype(float))
        return checked_truth(truth.image, picture.image)


def _write_reports(
    task: Task, scene: Scene, source: io.Picture | io.Store, before: Any, after: Any, result: Result
) -> None:
    estimate = None if result.psf is None else Loaded(result.psf, False)
    psf = scene.psf if isinstance(scene.psf, Loaded) else estimate
    if task.saved_psf and psf is not None:
        save_psf(task.saved_psf, psf, scene.spacing)
    if task.plot:
        inks = full_scale(source.dtype) if source.metadata.colour == "CMYK" else None
        first, second = (_plot.view(a, scene.stored, scene.space, inks) for a in (before, after))
        isnr = result.history.get("isnr")
        _plot.draw_comparison(task.plot, first, second, psf, scene.spacing, result.weight, isnr)
