"""A real FFT that transforms sixteen lines at once, for lengths with the factors 2, 3 and 5.

A complex entry is a vector of real parts followed by one of imaginary parts. The spectrum of a
plane is an array (block, column, 2, lane), with the frequency along the height at
`block * LANES + lane`. Along the other axes the frequencies stay in digit-reversed order:
products in the spectrum do not care, and the inverse undoes it for free.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from imgrecon_kernels.jit import kernel, part
from imgrecon_kernels.lanes import LANES, Pointer, Vector, address, load, store, transpose

ENTRY = 2 * LANES
SQUARE = LANES * LANES
Pair = tuple[Vector, Vector]
Plan = tuple[NDArray, NDArray, NDArray]

_SIN_120 = math.sin(2 * math.pi / 3)
_COS_72, _SIN_72 = math.cos(2 * math.pi / 5), math.sin(2 * math.pi / 5)
_COS_144, _SIN_144 = math.cos(4 * math.pi / 5), math.sin(4 * math.pi / 5)


def radices(length: int) -> list[int] | None:
    """The passes that a length takes, or None if it has another prime factor."""
    found = []
    for radix in (5, 3, 4, 2):
        while length % radix == 0:
            found.append(radix)
            length //= radix
    return found if length == 1 else None


@lru_cache(maxsize=64)
def plan(length: int, dtype: np.dtype) -> Plan:
    """The radices, the roots of unity, and the place where each frequency ends up."""
    passes = radices(length)
    if passes is None:
        raise ValueError(f"the length {length} has a prime factor above 5")
    roots = np.exp(-2j * np.pi * np.arange(length) / length).view(float).astype(dtype)
    places = np.arange(length).reshape(passes).T.ravel()
    return np.array(passes, np.intp), roots, places


def scratch_size(length: int) -> int:
    return length * ENTRY + 4 * SQUARE


@part
def _turned(real: Vector, imag: Vector, roots: Pointer, turn: int) -> Pair:
    cos, sin = roots[2 * turn], roots[2 * turn + 1]
    return real * cos - imag * sin, real * sin + imag * cos


@part
def _take(line: Pointer, at: int, swap: int, roots: Pointer, turn: int, turning: bool) -> Pair:
    real, imag = load(line, at + swap), load(line, at + LANES - swap)
    return _turned(real, imag, roots, turn) if turning else (real, imag)


@part
def _put(
    line: Pointer, at: int, swap: int, roots: Pointer, turn: int, turning: bool, value: Pair
) -> None:
    real, imag = _turned(value[0], value[1], roots, turn) if turning else value
    store(line, at + swap, real)
    store(line, at + LANES - swap, imag)


@kernel
def _transform(data: NDArray, origin: int, plan: Plan, inverse: bool) -> None:
    """One unscaled complex transform in place, of the entries from `origin` on.

    The inverse runs the transposed passes backwards, with real and imaginary parts swapped.
    """
    line, passes, roots, length = address(data), plan[0], address(plan[1]), len(plan[2])
    s = LANES if inverse else 0
    span = 1 if inverse else length
    for index in range(len(passes)):
        radix = passes[len(passes) - 1 - index] if inverse else passes[index]
        count = span if inverse else span // radix
        span = count * radix if inverse else count
        groups, gap = length // (count * radix), count * ENTRY
        pre, post = inverse and count > 1, not inverse and count > 1
        for group in range(groups):
            a = origin + group * gap * radix
            for t in range(0, count * groups, groups):
                b, c, d, e = a + gap, a + 2 * gap, a + 3 * gap, a + 4 * gap
                ar, ai = load(line, a + s), load(line, a + LANES - s)
                br, bi = _take(line, b, s, roots, t, pre)
                if radix == 4:
                    cr, ci = _take(line, c, s, roots, 2 * t, pre)
                    dr, di = _take(line, d, s, roots, 3 * t, pre)
                    ar, ai, cr, ci = ar + cr, ai + ci, ar - cr, ai - ci
                    br, bi, dr, di = br + dr, bi + di, br - dr, bi - di
                    _put(line, b, s, roots, t, post, (cr + di, ci - dr))
                    _put(line, c, s, roots, 2 * t, post, (ar - br, ai - bi))
                    _put(line, d, s, roots, 3 * t, post, (cr - di, ci + dr))
                elif radix == 3:
                    cr, ci = _take(line, c, s, roots, 2 * t, pre)
                    br, bi, cr, ci = br + cr, bi + ci, _SIN_120 * (br - cr), _SIN_120 * (bi - ci)
                    mr, mi = ar - 0.5 * br, ai - 0.5 * bi
                    _put(line, b, s, roots, t, post, (mr + ci, mi - cr))
                    _put(line, c, s, roots, 2 * t, post, (mr - ci, mi + cr))
                elif radix == 5:
                    cr, ci = _take(line, c, s, roots, 2 * t, pre)
                    dr, di = _take(line, d, s, roots, 3 * t, pre)
                    er, ei = _take(line, e, s, roots, 4 * t, pre)
                    br, bi, er, ei = br + er, bi + ei, br - er, bi - ei
                    cr, ci, dr, di = cr + dr, ci + di, cr - dr, ci - di
                    mr, mi = ar + _COS_72 * br + _COS_144 * cr, ai + _COS_72 * bi + _COS_144 * ci
                    nr, ni = _SIN_72 * er + _SIN_144 * dr, _SIN_72 * ei + _SIN_144 * di
                    _put(line, b, s, roots, t, post, (mr + ni, mi - nr))
                    _put(line, e, s, roots, 4 * t, post, (mr - ni, mi + nr))
                    mr, mi = ar + _COS_144 * br + _COS_72 * cr, ai + _COS_144 * bi + _COS_72 * ci
                    nr, ni = _SIN_144 * er - _SIN_72 * dr, _SIN_144 * ei - _SIN_72 * di
                    _put(line, c, s, roots, 2 * t, post, (mr + ni, mi - nr))
                    _put(line, d, s, roots, 3 * t, post, (mr - ni, mi + nr))
                    br, bi = br + cr, bi + ci
                else:
                    _put(line, b, s, roots, t, post, (ar - br, ai - bi))
                store(line, a + s, ar + br)
                store(line, a + LANES - s, ai + bi)
                a += ENTRY


@kernel
def columns_forward(
    start: int, stop: int, scratch: NDArray, pixels: NDArray, spectrum: NDArray, plan: Plan
) -> None:
    """Transform strips of 2·LANES columns: half of them ride as the other half's imaginary part."""
    image, out, work, places = address(pixels), address(spectrum), address(scratch), plan[2]
    height, stride = pixels.shape[2:]
    blocks, columns = spectrum.shape[1:3]
    tile = height * ENTRY
    for item in range(start, stop):
        plane, x = divmod(item * ENTRY, columns)
        for y in range(height):
            at = (plane * height + y) * stride + x
            store(work, y * ENTRY, load(image, at))
            store(work, y * ENTRY + LANES, load(image, at + LANES))
        _transform(scratch, 0, plan, False)
        for block in range(blocks):
            for lane in range(LANES):
                k = block * LANES + lane
                half, k = (0.5, k) if 2 * k <= height else (0.0, 0)
                here, mirror = places[k] * ENTRY, places[-k] * ENTRY
                ar, ai = half * load(work, here), half * load(work, here + LANES)
                br, bi = half * load(work, mirror), half * load(work, mirror + LANES)
                to = tile + lane * LANES
                store(work, to, ar + br)
                store(work, to + SQUARE, ai - bi)
                store(work, to + 2 * SQUARE, ai + bi)
                store(work, to + 3 * SQUARE, br - ar)
            at = ((plane * blocks + block) * columns + x) * ENTRY
            for square in range(4):
                to = at + (square >> 1) * LANES * ENTRY + (square & 1) * LANES
                transpose(work, tile + square * SQUARE, LANES, out, to, ENTRY)


@kernel
def columns_inverse(
    start: int,
    stop: int,
    scratch: NDArray,
    pixels: NDArray,
    spectrum: NDArray,
    plan: Plan,
    scale: float,
) -> None:
    image, source, work, places = address(pixels), address(spectrum), address(scratch), plan[2]
    height, stride = pixels.shape[2:]
    blocks, columns = spectrum.shape[1:3]
    tile = height * ENTRY
    for item in range(start, stop):
        plane, x = divmod(item * ENTRY, columns)
        for block in range(blocks):
            at = ((plane * blocks + block) * columns + x) * ENTRY
            for square in range(4):
                origin = at + (square >> 1) * LANES * ENTRY + (square & 1) * LANES
                transpose(source, origin, ENTRY, work, tile + square * SQUARE, LANES)
            for lane in range(min(LANES, height // 2 + 1 - block * LANES)):
                k, at = block * LANES + lane, tile + lane * LANES
                here, mirror = places[k] * ENTRY, places[-k] * ENTRY
                # A frequency that is its own mirror image has no imaginary part.
                odd = 0.0 if here == mirror else scale
                ar, ai = scale * load(work, at), odd * load(work, at + SQUARE)
                br, bi = scale * load(work, at + 2 * SQUARE), odd * load(work, at + 3 * SQUARE)
                store(work, here, ar - bi)
                store(work, here + LANES, br + ai)
                store(work, mirror, ar + bi)
                store(work, mirror + LANES, br - ai)
        _transform(scratch, 0, plan, True)
        for y in range(height):
            at = (plane * height + y) * stride + x
            store(image, at, load(work, y * ENTRY))
            store(image, at + LANES, load(work, y * ENTRY + LANES))


@kernel
def rows(start: int, stop: int, flat: NDArray, columns: int, plan: Plan, inverse: bool) -> None:
    """Transform blocks of a flattened spectrum along the width, in place."""
    for block in range(start, stop):
        _transform(flat, block * columns * ENTRY, plan, inverse)


@kernel
def planes(
    start: int, stop: int, scratch: NDArray, flat: NDArray, entries: int, plan: Plan, inverse: bool
) -> None:
    """Transform a flattened spectrum along the depth, whose planes have `entries` entries."""
    data, work, depth = address(flat), address(scratch), len(plan[2])
    for item in range(start, stop):
        channel, entry = divmod(item, entries)
        for z in range(depth):
            at = ((channel * depth + z) * entries + entry) * ENTRY
            store(work, z * ENTRY, load(data, at))
            store(work, z * ENTRY + LANES, load(data, at + LANES))
        _transform(scratch, 0, plan, inverse)
        for z in range(depth):
            at = ((channel * depth + z) * entries + entry) * ENTRY
            store(data, at, load(work, z * ENTRY))
            store(data, at + LANES, load(work, z * ENTRY + LANES))
