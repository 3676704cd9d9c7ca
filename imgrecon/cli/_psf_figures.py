"""What ``imgrecon psf`` says about a PSF: an object for --json, or else a line."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from imgrecon.psf import Grid
from imgrecon.psf.arguments import by
from imgrecon.psf.loading import Loaded
from imgrecon.psf.models import offsets
from imgrecon.psf.preparation import profile


def kernels_of(psf: Loaded | Grid) -> NDArray:
    """Those of all channels or cells, along the first axis."""
    if isinstance(psf, Grid):
        return psf.kernels.reshape(-1, *psf.kernels.shape[2:])
    return np.moveaxis(psf.array, -1, 0) if psf.has_channels else psf.array[None]


def describe(psf: Loaded | Grid) -> dict[str, Any]:
    """Of the kernels' mean, and for a grid also of each, in pixels along (Z,) Y, X."""
    kernels = kernels_of(psf)
    record = {"shape": kernels.shape[1:], "channels": len(kernels)} | _moments(kernels.mean(axis=0))
    if isinstance(psf, Grid):
        cells = [[_moments(kernel) for kernel in row] for row in psf.kernels]
        record |= {"channels": 1, "grid": psf.kernels.shape[:2], "cells": cells}
    return record


def _moments(kernel: NDArray) -> dict[str, Any]:
    centroid, deviation = [], []
    for axis, side in enumerate(kernel.shape):
        light, positions = profile(kernel, axis), offsets(side)
        middle = float(light @ positions)
        centroid.append(round(middle, 4) + 0.0)
        deviation.append(round(math.sqrt(max(light @ np.square(positions - middle), 0)), 4))
    return {"deviation": deviation, "centroid": centroid}


def summary(record: dict[str, Any]) -> str:
    parts = [f"fitted {name} {value:.3g}" for name, value in record.get("fitted", {}).items()]
    parts.append(f"{by(record['shape'])} pixels")
    if record["channels"] > 1:
        parts.append(f"{record['channels']} channels")
    if record["spacing"]:
        parts.append(f"voxel size {by(record['spacing'])}")
    if "grid" in record:
        widths = [width for row in record["cells"] for cell in row for width in cell["deviation"]]
        parts.insert(0, f"a grid of {by(record['grid'])} kernels")
        parts.append(f"standard deviations {min(widths):.2f} to {max(widths):.2f}")
    else:
        parts.append(f"standard deviation {by([round(d, 2) for d in record['deviation']])}")
    parts.append(f"{math.hypot(*record['centroid']):.1f} off centre")
    target = f" -> {record['output']}" if record["output"] else ""
    before = "".join(
        f"; it lay {', '.join(map(str, flaws['off_centre']))} pixels from the centre, "
        f"on a camera offset of {flaws['camera_offset']:.4g}"
        for flaws in record.get("mended", ())
    )
    return f"{record['input']}{target}: {', '.join(parts)}{before}"
