"""Peak memory as the operating system counts it, in a process that has done nothing else."""

import multiprocessing
import re
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

import imgrecon


def resident_bytes(image: NDArray, psf: NDArray, **settings: Any) -> tuple[int, int]:
    """The process's size before `deblur`, with its kernels loaded, and its peak. Needs Linux."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(_measure, image, psf, settings).result()


def _measure(image: NDArray, psf: NDArray, settings: dict[str, Any]) -> tuple[int, int]:
    imgrecon.deblur(image[:64, :64], psf, **settings)
    before = _status("VmRSS")
    imgrecon.deblur(image, psf, **settings)
    return before, _status("VmHWM")


def _status(field: str) -> int:
    found = re.findall(rf"{field}:\s*(\d+) kB", Path("/proc/self/status").read_text())
    return 1024 * int(found[0])
