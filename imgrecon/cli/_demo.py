"""``imgrecon demo``: the paper's deblurring experiment, with both forms of the iteration."""

import time
from argparse import Namespace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from imgrecon import io, metrics
from imgrecon.api.blur import blur
from imgrecon.api.deblur import deblur, starting_image
from imgrecon.api.files.plots import Curve, draw_curves
from imgrecon.cli._console import Console
from imgrecon.cli._errors import DONE
from imgrecon.cli._tasks import make_folder
from imgrecon.common.units import as_fraction, saturate
from imgrecon.io.atomic import check_writable

PSF, NOISE_LEVEL, WEIGHT = "gaussian:sigma=4,size=9", 1e-3, 1.2e-5
_PROBLEM: dict[str, Any] = {"weight": WEIGHT, "boundary": "reflect", "bounds": (0, 1)}
_METHODS: dict[str, dict[str, Any]] = {
    "fbf": {},
    "fbf-plain": {"method": "fbf-plain", "max_iter": 300},
}


def run(arguments: Namespace, console: Console) -> int:
    folder = Path(arguments.output)
    make_folder(folder)
    pictures = {name: folder / f"{name}.png" for name in ("truth", "blurred", "restored")}
    outputs = {"fbf": pictures["restored"], "fbf-plain": folder / "restored-plain.png"}
    plot = folder / "isnr.png"
    for path in (*pictures.values(), *outputs.values(), plot):
        check_writable(path)

    truth = camera()
    blurred = blur(truth, PSF, boundary="reflect", noise_level=NOISE_LEVEL, seed=0)
    _save(pictures["truth"], truth)
    _save(pictures["blurred"], blurred)
    curves = []
    with console.progress("demo", len(outputs)) as progress:
        for index, (method, output) in enumerate(outputs.items()):
            start = time.perf_counter()
            keywords = _PROBLEM | _METHODS[method]
            advance = partial(progress.update, index)
            result = deblur(blurred, PSF, truth=truth, progress=advance, **keywords)
            seconds = round(time.perf_counter() - start, 4)
            progress.finish(index)
            _save(output, result.image)

            # The methods start from different pictures, and the plain one's schedule has not
            # brought its weight down to WEIGHT when it stops.
            first = metrics.isnr(truth, blurred, starting_image(blurred, PSF, **keywords))
            last, ending = result.history["isnr"][-1], f"final weight {result.weight:.2g}"
            curves.append(Curve(result.history["isnr"], f"{method}, {ending}", first))
            record = {"input": str(pictures["blurred"]), "output": str(output), "method": method}
            figures = {name: getattr(result, name) for name in ("weight", "iterations", "status")}
            figures |= {"seconds": seconds, "isnr": last, "start_isnr": first, "plot": str(plot)}
            console.result(
                record | figures,
                f"{method}: ISNR {first:z.2f} dB at the start and {last:.2f} dB after "
                f"{result.iterations} steps, {ending}, in {output}",
            )
        draw_curves(plot, curves)
    if not (arguments.json or arguments.quiet):
        console.result({}, f"Compare {pictures['blurred']} and {pictures['truth']}, and see {plot}")
    return DONE


def camera() -> NDArray:
    """The camera man that ships inside scikit-image, averaged to 256×256."""
    from skimage import data

    return as_fraction(data.camera()).reshape(256, 2, 256, 2).mean(axis=(1, 3))


def _save(path: Path, image: NDArray) -> None:
    # Rounding to 8 bits would add more noise than the experiment has.
    io.write(path, saturate(image * 65535.0, np.uint16))
