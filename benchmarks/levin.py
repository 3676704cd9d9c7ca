"""The shaken captures of Levin, Weiss, Durand and Freeman (CVPR 2009), and their score."""

import math
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

BORDER = 15
_QUARTERS = np.linspace(0, 1, 5)


class Capture(NamedTuple):
    """Float32 pictures in [0, 1], and the kernel that blurs one into the other."""

    name: str
    sharp: NDArray
    blurred: NDArray
    psf: NDArray


def load(folder: str | Path) -> list[Capture]:
    """Every ``.npz`` capture in `folder`, or in its subfolder ``levin``, by name."""
    paths = sorted(Path(folder).glob("levin/*.npz")) or sorted(Path(folder).glob("*.npz"))
    if not paths:
        raise ValueError(f"{folder} holds no .npz captures; give the folder of Levin's pictures")
    captures = []
    for path in paths:
        with np.load(path) as file:
            captures.append(Capture(path.stem, file["sharp"], file["blurred"], file["psf"]))
    return captures


def score(image: NDArray, sharp: NDArray, max_shift: float = 5.0) -> float:
    """The best PSNR in dB, without the border, over bilinear shifts in quarters of a pixel.

    A blind result can lie anywhere; with the known kernel a `max_shift` of 0.75 is enough.
    """
    if not 0 <= max_shift < BORDER:
        raise ValueError(f"max_shift must be from 0 to under {BORDER}, not {max_shift}")
    image = np.clip(image, 0, 1).astype(float)
    truth = sharp[BORDER:-BORDER, BORDER:-BORDER]
    height, width = truth.shape
    down, right = (share.ravel() for share in np.meshgrid(_QUARTERS, _QUARTERS))
    weights = np.array([a * b for a, b in product((1 - down, down), (1 - right, right))])
    errors, least = np.empty((4, height, width)), math.inf
    # Within one pixel, the squared error is a quadratic form in the four bilinear weights.
    for y, x in product(range(math.floor(-max_shift), max(math.ceil(max_shift), 1)), repeat=2):
        for error, (top, left) in zip(errors, product((y, y + 1), (x, x + 1)), strict=True):
            np.subtract(image[BORDER + top :, BORDER + left :][:height, :width], truth, out=error)
        flat = errors.reshape(4, -1)
        energies = (weights * (flat @ flat.T @ weights)).sum(axis=0)
        allowed = np.maximum(np.abs(y + down), np.abs(x + right)) <= max_shift
        least = min(least, energies[allowed].min(initial=math.inf))
    return -10 * math.log10(least / truth.size) if least > 0 else math.inf
