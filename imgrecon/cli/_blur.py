"""``imgrecon blur``: test data from a sharp picture."""

import time
from argparse import Namespace
from pathlib import Path
from typing import Any

from imgrecon import io
from imgrecon.api.blur import blur
from imgrecon.cli import _depth, _scene
from imgrecon.cli._console import Console
from imgrecon.cli._errors import DONE, UsageError, usage
from imgrecon.cli._tasks import check_apart, psf_file
from imgrecon.common import checks
from imgrecon.common.messages import keyword
from imgrecon.common.units import full_scale
from imgrecon.io.errors import about
from imgrecon.io.writing import check_output
from imgrecon.pipeline.options import Options


def run(arguments: Namespace, console: Console) -> int:
    start = time.perf_counter()
    with usage():
        Options(boundary=arguments.boundary, spacing=arguments.spacing)
        checks.number(keyword("noise_level"), arguments.noise_level, low=0)
    psf = _scene.Psf(arguments.psf)
    if psf.estimated:
        raise UsageError(f"--psf {psf.text} is for deblur; blur needs numbers, as in disk:radius=5")
    check_apart([arguments.input, psf_file(psf.text)], [arguments.output])

    with console.about(arguments.input, arguments.output), about(Path(arguments.input)):
        picture = _scene.read(arguments.input, arguments)
        check_output(arguments.output, picture)
        scene = _scene.Scene.of(picture, psf, arguments.spacing)
        kernel: Any = scene.psf
        blurred = blur(
            scene.arrange(picture.image),
            kernel,
            boundary=arguments.boundary,
            noise_level=arguments.noise_level * picture.white / full_scale(picture.dtype),
            seed=arguments.seed,
            dtype=_depth.working_type(picture, arguments.dtype),
            **scene.keywords,
        )
        if picture.metadata.white and blurred.dtype.kind != "f":
            blurred = blurred.clip(max=int(picture.white))
        finished = _depth.finished(picture, scene.unarrange(blurred), arguments.dtype)
        io.write(arguments.output, finished)

    record = {name: getattr(arguments, name) for name in ("input", "output", "psf", "noise_level")}
    record |= {"status": "done", "seconds": round(time.perf_counter() - start, 4)}
    summary = f"{arguments.psf}, noise level {arguments.noise_level:g}"
    console.result(record, f"{arguments.input} -> {arguments.output}: {summary}")
    return DONE
