"""``imgrecon demo``: the paper's deblurring experiment, with both forms of the iteration."""

import time
from argparse import Namespace
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from imgrecon import io
from imgrecon.api.blur import blur
from imgrecon.api.deblur import deblur
from imgrecon.cli._console import Console
from imgrecon.cli._errors import DONE
from imgrecon.cli._plot import draw_curves
from imgrecon.cli._tasks import make_folder
from imgrecon.common.units import as_fraction, saturate
from imgrecon.io.atomic import check_writable

PSF, NOISE_LEVEL, WEIGHT = "gaussian:sigma=4,size=9", 1e-3, 1.2e-5
_PLAIN_STEPS = 300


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
    curves = {}
    with console.progress("demo", len(outputs)) as progress:
        for index, (method, output) in enumerate(outputs.items()):
            start = time.perf_counter()
            result = deblur(
                blurred,
                PSF,
                weight=WEIGHT,
                boundary="reflect",
                bounds=(0, 1),
                method=method,
                max_iter=_PLAIN_STEPS if method == "fbf-plain" else None,
                truth=truth,
                progress=partial(progress.update, index),
            )
            seconds = round(time.perf_counter() - start, 4)
            progress.finish(index)
            _save(output, result.image)
            curves[method] = result.history["isnr"]
            record = {"input": str(pictures["blurred"]), "output": str(output), "method": method}
            figures = {name: getattr(result, name) for name in ("weight", "iterations", "status")}
            isnr = curves[method][-1]
            console.result(
                record | figures | {"seconds": seconds, "isnr": isnr, "plot": str(plot)},
                f"{method}: ISNR {isnr:.2f} dB after {result.iterations} steps, in {output}",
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
