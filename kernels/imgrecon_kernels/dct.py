"""The orthonormal DCT-II and its inverse, through one FFT of the same length.

John Makhoul, "A fast cosine transform in one and two dimensions". Two sets of LANES lines share
each complex transform. Images are laid out as in `duals`, and transformed in place.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from imgrecon_kernels.fft import ENTRY, Plan, copy_entries, transform
from imgrecon_kernels.jit import kernel, part
from imgrecon_kernels.lanes import LANES, Pointer, address, load, store, transpose


@lru_cache(maxsize=64)
def half_shifts(length: int, dtype: np.dtype) -> NDArray:
    """Cosine and sine of each frequency's phase over half a pixel, with the DCT's scale."""
    turns = np.exp(0.5j * np.pi * np.arange(length) / length) / np.sqrt(2 * length)
    turns[0] /= np.sqrt(2)
    return turns.view(float).astype(dtype)


@part
def _forward(data: Pointer, at: int, step: int, scratch: NDArray, plan: Plan, w: Pointer) -> None:
    work, places, length = address(scratch), address(plan[2]), len(plan[2])
    copy_entries(data, at, 2 * step, work, 0, ENTRY, (length + 1) // 2)
    copy_entries(data, at + step, 2 * step, work, (length - 1) * ENTRY, -ENTRY, length // 2)
    transform(scratch, plan, False)
    for k in range(length):
        here, mirror = places[k] * ENTRY, places[length - k if k else 0] * ENTRY
        ar, ai = load(work, here), load(work, here + LANES)
        br, bi = load(work, mirror), load(work, mirror + LANES)
        cos, sin = w[2 * k], w[2 * k + 1]
        store(data, at + k * step, cos * (ar + br) + sin * (ai - bi))
        store(data, at + k * step + LANES, cos * (ai + bi) + sin * (br - ar))


@part
def _inverse(data: Pointer, at: int, step: int, scratch: NDArray, plan: Plan, w: Pointer) -> None:
    work, places, length = address(scratch), address(plan[2]), len(plan[2])
    store(work, 0, (2 * w[0]) * load(data, at))
    store(work, LANES, (2 * w[0]) * load(data, at + LANES))
    for k in range(1, length):
        here, mirror = at + k * step, at + (length - k) * step
        real = load(data, here) + load(data, mirror + LANES)
        imag = load(data, here + LANES) - load(data, mirror)
        cos, sin = w[2 * k], w[2 * k + 1]
        store(work, places[k] * ENTRY, cos * real - sin * imag)
        store(work, places[k] * ENTRY + LANES, cos * imag + sin * real)
    transform(scratch, plan, True)
    copy_entries(work, 0, ENTRY, data, at, 2 * step, (length + 1) // 2)
    copy_entries(work, (length - 1) * ENTRY, -ENTRY, data, at + step, 2 * step, length // 2)


@kernel
def along(
    start: int,
    stop: int,
    scratch: NDArray,
    pixels: NDArray,
    axis: int,
    plan: Plan,
    shifts: NDArray,
    inverse: bool,
) -> None:
    """Transform bundles of ENTRY lines. `scratch` holds twice the longest side in entries.

    Along the width a bundle is ENTRY rows, so spare rows must follow the image.
    """
    image, w, length = address(pixels), address(shifts), len(plan[2])
    height, stride = pixels.shape[2:]
    turned = address(scratch[len(scratch) // 2 :])
    for bundle in range(start, stop):
        top = bundle * ENTRY * stride
        if axis == 3:
            data, at, step = turned, 0, ENTRY
            for x in range(0, length, LANES):
                for row in (0, LANES):
                    transpose(image, top + row * stride + x, stride, data, x * ENTRY + row, ENTRY)
        else:
            line, strip = divmod(bundle, stride // ENTRY)
            across = height if axis == 1 else 1
            data, step = image, across * stride
            at = (line // across * length * across + line % across) * stride + strip * ENTRY
        if inverse:
            _inverse(data, at, step, scratch, plan, w)
        else:
            _forward(data, at, step, scratch, plan, w)
        for x in range(0, length if axis == 3 else 0, LANES):
            for row in (0, LANES):
                transpose(data, x * ENTRY + row, ENTRY, image, top + row * stride + x, stride)
