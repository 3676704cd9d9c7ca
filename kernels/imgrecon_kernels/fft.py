"""A real FFT that transforms LANES lines at once, for lengths with the factors 2, 3 and 5.

A complex entry is a vector of real parts followed by one of imaginary parts. The spectrum of a
plane is an array (block, column, 2, lane), with the frequency along the height at
`block * LANES + lane`. Along the other axes the frequencies stay in digit-reversed order:
products in the spectrum do not care, and the inverse undoes it for free.
"""

import math
from functools import cache, lru_cache
from typing import Any

import numba
import numpy as np
from numba import types
from numpy.typing import NDArray

from imgrecon_kernels.jit import call, kernel, part, shared
from imgrecon_kernels.lanes import LANES, Pointer, Vector, address, load, prefetch, store, transpose

ENTRY = 2 * LANES
SQUARE = LANES * LANES
Pair = tuple[Vector, Vector]
Line = tuple[Pointer, Pointer]  # to the real and the imaginary parts
Strided = tuple[Pointer, int, int]  # an array, the first entry's place, and the step to the next
# A constant passed as a NumPy scalar. numba would compile anew for each literal; LLVM folds it.
Folded = Any
Plan = tuple[NDArray, NDArray, NDArray, int]

_SIN_120 = math.sin(2 * math.pi / 3)
_COS_72, _SIN_72 = math.cos(2 * math.pi / 5), math.sin(2 * math.pi / 5)
_COS_144, _SIN_144 = math.cos(4 * math.pi / 5), math.sin(4 * math.pi / 5)


@lru_cache(maxsize=256)
def radices(length: int) -> tuple[int, ...] | None:
    """The passes that a length takes, or None if it has another prime factor."""
    found = []
    for radix in (5, 3, 4, 2):
        while length % radix == 0:
            found.append(radix)
            length //= radix
    return tuple(found) if length == 1 else None


@lru_cache(maxsize=64)
def plan(length: int, dtype: np.dtype) -> Plan:
    """The radices, the roots of unity, the place where each frequency ends up, and the code."""
    passes = radices(length)
    if passes is None:
        raise ValueError(f"the length {length} has a prime factor above 5")
    roots = np.exp(-2j * np.pi * np.arange(length) / length).view(float).astype(dtype)
    code = _compiled_passes(dtype).address if passes else 0
    return np.array(passes, np.intp), roots, places(length), code


def places(length: int) -> NDArray:
    """Where each frequency ends up: in digit-reversed order."""
    return np.arange(length).reshape(radices(length)).T.ravel()


def scratch_size(length: int) -> int:
    return length * ENTRY + 4 * SQUARE


@part
def _twiddled(value: Pair, roots: Pointer, index: int, apply: bool) -> Pair:
    if not apply:
        return value
    (real, imag), cos, sin = value, roots[2 * index], roots[2 * index + 1]
    return real * cos - imag * sin, real * sin + imag * cos


@part
def _get(line: Line, at: int) -> Pair:
    return load(line[0], at), load(line[1], at)


@part
def _put(line: Line, at: int, value: Pair) -> None:
    store(line[0], at, value[0])
    store(line[1], at, value[1])


@part
def _butterfly(
    line: Line,
    a: int,
    gap: int,
    radix: Folded,
    roots: Pointer,
    t: Folded,
    pre: Folded,
    post: Folded,
) -> None:
    """Transform `radix` entries, with twiddle factors from root `t` before or after."""
    b, c, d, e = a + gap, a + 2 * gap, a + 3 * gap, a + 4 * gap
    ar, ai = _get(line, a)
    br, bi = _twiddled(_get(line, b), roots, t, pre)
    if radix == 4:
        cr, ci = _twiddled(_get(line, c), roots, 2 * t, pre)
        dr, di = _twiddled(_get(line, d), roots, 3 * t, pre)
        ar, ai, cr, ci = ar + cr, ai + ci, ar - cr, ai - ci
        br, bi, dr, di = br + dr, bi + di, br - dr, bi - di
        _put(line, b, _twiddled((cr + di, ci - dr), roots, t, post))
        _put(line, c, _twiddled((ar - br, ai - bi), roots, 2 * t, post))
        _put(line, d, _twiddled((cr - di, ci + dr), roots, 3 * t, post))
    elif radix == 3:
        cr, ci = _twiddled(_get(line, c), roots, 2 * t, pre)
        br, bi, cr, ci = br + cr, bi + ci, _SIN_120 * (br - cr), _SIN_120 * (bi - ci)
        mr, mi = ar - 0.5 * br, ai - 0.5 * bi
        _put(line, b, _twiddled((mr + ci, mi - cr), roots, t, post))
        _put(line, c, _twiddled((mr - ci, mi + cr), roots, 2 * t, post))
    elif radix == 5:
        cr, ci = _twiddled(_get(line, c), roots, 2 * t, pre)
        dr, di = _twiddled(_get(line, d), roots, 3 * t, pre)
        er, ei = _twiddled(_get(line, e), roots, 4 * t, pre)
        br, bi, er, ei = br + er, bi + ei, br - er, bi - ei
        cr, ci, dr, di = cr + dr, ci + di, cr - dr, ci - di
        mr, mi = ar + _COS_72 * br + _COS_144 * cr, ai + _COS_72 * bi + _COS_144 * ci
        nr, ni = _SIN_72 * er + _SIN_144 * dr, _SIN_72 * ei + _SIN_144 * di
        _put(line, b, _twiddled((mr + ni, mi - nr), roots, t, post))
        _put(line, e, _twiddled((mr - ni, mi + nr), roots, 4 * t, post))
        mr, mi = ar + _COS_144 * br + _COS_72 * cr, ai + _COS_144 * bi + _COS_72 * ci
        nr, ni = _SIN_144 * er - _SIN_72 * dr, _SIN_144 * ei - _SIN_72 * di
        _put(line, c, _twiddled((mr + ni, mi - nr), roots, 2 * t, post))
        _put(line, d, _twiddled((mr - ni, mi + nr), roots, 3 * t, post))
        br, bi = br + cr, bi + ci
    else:
        _put(line, b, _twiddled((ar - br, ai - bi), roots, t, post))
    _put(line, a, (ar + br, ai + bi))


@part
def _pass(
    line: Line,
    length: int,
    count: int,
    radix: Folded,
    roots: Pointer,
    inverse: bool,
    window: tuple[int, int],
) -> None:
    """Combine entries that lie `count` apart. Each case has its own loop, free of branches.

    Only butterflies that reach the `window` of places in space are carried out.
    """
    groups, gap = length // (count * radix), count * ENTRY
    yes, no = np.bool_(True), np.bool_(False)
    if count == 1:
        for a in range(0, length * ENTRY, radix * ENTRY):
            _butterfly(line, a, gap, radix, roots, np.intp(0), no, no)
        return
    first, last = 0, count
    if window[1] < count:
        first = window[0] % count
        last = first + window[1]
    while first < last:
        end = min(last, count)
        for group in range(groups):
            a = group * gap * radix
            if inverse:
                for place in range(first, end):
                    _butterfly(line, a + place * ENTRY, gap, radix, roots, place * groups, yes, no)
            else:
                for place in range(first, end):
                    _butterfly(line, a + place * ENTRY, gap, radix, roots, place * groups, no, yes)
        first, last = 0, last - count  # what wraps around


def _run_passes(
    real: Pointer,
    imag: Pointer,
    passes: Pointer,
    stages: int,
    roots: Pointer,
    length: int,
    backwards: int,
    first: int,
    width: int,
) -> None:
    """The inverse runs the transposed passes backwards, with real and imaginary parts swapped."""
    inverse = backwards != 0
    line = (imag, real) if inverse else (real, imag)
    span = 1 if inverse else length
    for index in range(stages):
        radix = passes[stages - 1 - index] if inverse else passes[index]
        count = span if inverse else span // radix
        span = count * radix if inverse else count
        if radix == 4:
            _pass(line, length, count, np.intp(4), roots, inverse, (first, width))
        elif radix == 3:
            _pass(line, length, count, np.intp(3), roots, inverse, (first, width))
        elif radix == 5:
            _pass(line, length, count, np.intp(5), roots, inverse, (first, width))
        else:
            _pass(line, length, count, np.intp(2), roots, inverse, (first, width))


@cache
def _compiled_passes(dtype: np.dtype) -> Any:
    numbers, size = types.CPointer(numba.from_dtype(dtype)), types.intp
    return shared(_run_passes, numbers, numbers, types.CPointer(size), size, numbers, *[size] * 4)


@part
def transform(entries: NDArray, plan: Plan, inverse: bool) -> None:
    """One unscaled complex transform in place, of the first entries of a flat array."""
    transform_window(entries, plan, inverse, np.intp(0), len(plan[2]))


@part
def transform_window(
    entries: NDArray, plan: Plan, inverse: bool, first: Folded, width: int
) -> None:
    """`transform`, for a line that is zero, or not needed, outside `width` places from `first`."""
    passes, roots, places, code = plan
    if len(passes):
        line = address(entries), address(entries[LANES:])
        tables = address(passes), len(passes), address(roots), len(places)
        call(code, (*line, *tables, np.intp(inverse), first, width))


@part
def _fetch(coming: Strided, row: int) -> None:
    """Called between computations, which then hide the wait for memory."""
    pointer, top, stride = coming
    prefetch(pointer, top + row * stride)
    prefetch(pointer, top + (row + 1) * stride)


@part
def strip_to_spectrum(
    scratch: NDArray, spectrum: NDArray, strip: int, plan: Plan, coming: Strided
) -> None:
    """Transform the 2·LANES columns in `scratch`. Half are packed as the imaginary part."""
    out, work, places = address(spectrum), address(scratch), address(plan[2])
    height, (blocks, columns) = len(plan[2]), spectrum.shape[1:3]
    plane, x = divmod(strip * ENTRY, columns)
    tile = height * ENTRY
    transform(scratch, plan, False)
    for block in range(blocks):
        for lane in range(LANES):
            k = block * LANES + lane
            _fetch(coming, 2 * k)
            _fetch((out, ((plane * blocks + block + 2) * columns + x) * ENTRY, ENTRY), 2 * lane)
            half, k = (0.5, k) if 2 * k <= height else (0.0, 0)
            here, mirror = places[k] * ENTRY, places[height - k if k else 0] * ENTRY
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


@part
def strip_from_spectrum(
    scratch: NDArray, spectrum: NDArray, strip: int, plan: Plan, scale: float, coming: Strided
) -> None:
    source, work, places = address(spectrum), address(scratch), address(plan[2])
    height, (blocks, columns) = len(plan[2]), spectrum.shape[1:3]
    plane, x = divmod(strip * ENTRY, columns)
    tile = height * ENTRY
    for block in range(blocks):
        at = ((plane * blocks + block) * columns + x) * ENTRY
        for square in range(4):
            origin = at + (square >> 1) * LANES * ENTRY + (square & 1) * LANES
            transpose(source, origin, ENTRY, work, tile + square * SQUARE, LANES)
        for lane in range(min(LANES, height // 2 + 1 - block * LANES)):
            k, at = block * LANES + lane, tile + lane * LANES
            _fetch(coming, 2 * k)
            _fetch((source, ((plane * blocks + block + 3) * columns + x) * ENTRY, ENTRY), 2 * lane)
            here, mirror = places[k] * ENTRY, places[height - k if k else 0] * ENTRY
            # A frequency that is its own mirror image has no imaginary part.
            odd = 0.0 if here == mirror else scale
            ar, ai = scale * load(work, at), odd * load(work, at + SQUARE)
            br, bi = scale * load(work, at + 2 * SQUARE), odd * load(work, at + 3 * SQUARE)
            store(work, here, ar - bi)
            store(work, here + LANES, br + ai)
            store(work, mirror, ar + bi)
            store(work, mirror + LANES, br - ai)
    transform(scratch, plan, True)


@part
def copy_entries(
    source: Pointer, at: int, step: int, target: Pointer, to: int, stride: int, count: int
) -> None:
    """Copy entries `step` apart from `at` to places `stride` apart from `to`."""
    for index in range(count):
        first, second = at + index * step, to + index * stride
        store(target, second, load(source, first))
        store(target, second + LANES, load(source, first + LANES))


@kernel
def columns(
    start: int,
    stop: int,
    scratch: NDArray,
    pixels: NDArray,
    spectrum: NDArray,
    plan: Plan,
    inverse: bool,
    scale: float,
) -> None:
    """Transform strips of columns along the height; the inverse multiplies by `scale`."""
    image, work = address(pixels), address(scratch)
    height, stride = pixels.shape[2:]
    for strip in range(start, stop):
        plane, x = divmod(strip * ENTRY, spectrum.shape[2])
        top = plane * height * stride + x
        if inverse:
            strip_from_spectrum(scratch, spectrum, strip, plan, scale, (image, top, stride))
            copy_entries(work, 0, ENTRY, image, top, stride, height)
        else:
            copy_entries(image, top, stride, work, 0, ENTRY, height)
            strip_to_spectrum(scratch, spectrum, strip, plan, (image, top + ENTRY, stride))


@kernel
def rows(start: int, stop: int, blocks: NDArray, plan: Plan, inverse: bool) -> None:
    """Transform along the width, in place. Each row of `blocks` is one block of a spectrum."""
    for block in range(start, stop):
        transform(blocks[block], plan, inverse)


@kernel
def planes(
    start: int, stop: int, scratch: NDArray, flat: NDArray, entries: int, plan: Plan, inverse: bool
) -> None:
    """Transform a flattened spectrum along the depth, whose planes have `entries` entries."""
    data, work, depth = address(flat), address(scratch), len(plan[2])
    for item in range(start, stop):
        channel, entry = divmod(item, entries)
        front = (channel * depth * entries + entry) * ENTRY
        copy_entries(data, front, entries * ENTRY, work, 0, ENTRY, depth)
        transform(scratch, plan, inverse)
        copy_entries(work, 0, ENTRY, data, front, entries * ENTRY, depth)
