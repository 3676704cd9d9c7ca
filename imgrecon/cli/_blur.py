"""``imgrecon blur``: test data from a sharp picture."""

import time
from argparse import Namespace
from dataclasses import replace
from pathlib import Path

import numpy as np

from imgrecon import io
from imgrecon.api.arrangement import Arrangement
from imgrecon.api.blur import blur
from imgrecon.api.files import output_type
from imgrecon.cli._console import Console
from imgrecon.cli._errors import DONE, UsageError, usage
from imgrecon.cli._inputs import psf_source, reader
from imgrecon.cli._tasks import check_apart
from imgrecon.common import checks
from imgrecon.common.messages import keyword
from imgrecon.common.units import full_scale
from imgrecon.io.errors import about
from imgrecon.io.writing import check_output
from imgrecon.options import Options


def run(arguments: Namespace, console: Console) -> int:
    start = time.perf_counter()
    with usage():
        Options(boundary=arguments.boundary, spacing=arguments.spacing)
        checks.number(keyword("noise_level"), arguments.noise_level, low=0)
    psf, named = psf_source(arguments.psf), " ".join(arguments.psf)
    if psf.estimated:
        raise UsageError(f"--psf {named} is for deblur; blur needs numbers, as in disk:radius=5")
    check_apart([arguments.input, *psf.files], [arguments.output])
    dtype = np.dtype(arguments.dtype) if arguments.dtype else None

    with console.about(arguments.input, arguments.output), about(Path(arguments.input)):
        picture = reader(arguments).read(arguments.input)
        check_output(arguments.output, picture)
        arrangement = Arrangement.of(picture, psf, arguments.spacing)
        blurred = blur(
            arrangement.arrange(picture.image),
            arrangement.psf,
            boundary=arguments.boundary,
            noise_level=arguments.noise_level * picture.white / full_scale(picture.dtype),
            seed=arguments.seed,
            dtype=output_type.working_type(picture, dtype),
            **arrangement.keywords,
        )
        if picture.metadata.white and blurred.dtype.kind != "f":
            blurred = blurred.clip(max=int(picture.white))
        finished = output_type.finished(picture, arrangement.unarrange(blurred), dtype)
        metadata = replace(finished.metadata, record="")  # it would describe another picture
        io.write(arguments.output, replace(finished, metadata=metadata))

    record = {"input": arguments.input, "output": arguments.output}
    record |= {"psf": psf.given, "noise_level": arguments.noise_level}
    record |= {"status": "done", "seconds": round(time.perf_counter() - start, 4)}
    summary = f"{named}, noise level {arguments.noise_level:g}"
    console.result(record, f"{arguments.input} -> {arguments.output}: {summary}")
    return DONE
