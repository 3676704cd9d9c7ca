"""The passes for the Hessian's dual in the prior "tv2". `duals` describes the arrays."""

import math

from numpy.typing import NDArray

from imgrecon_kernels.duals import (
    Stencil,
    held_in_row,
    left_of,
    neighbours,
    relaxed_projection,
    right_of,
)
from imgrecon_kernels.jit import kernel, part
from imgrecon_kernels.lanes import LANES, Pointer, Vector, address, first_lanes, load, repeat, store

_ROOT_2 = math.sqrt(2)


@kernel
def step(
    start: int, stop: int, x: NDArray, dual: NDArray, stencil: Stencil, radius: float, rho: float
) -> None:
    """The second-order block, with the fields xx, yy, xy and, in a volume, zz, xz, yz."""
    image, v = address(x), address(dual)
    channels, depth, height, stride = x.shape
    width, wrap, sz, sy, sx, _ = stencil
    volume, size = depth * height * stride, x.size
    for line in range(start, stop):
        z, y = divmod(line, height)
        up, down = neighbours(y, height, stride, wrap)
        nearer, deeper = neighbours(z, depth, height * stride, wrap)
        for i in range(0, width, LANES):
            square = repeat(v, 0.0)
            for channel in range(channels):
                row = channel * volume + line * stride
                at = row + i
                here, below = load(image, at), load(image, at + down)
                across = right_of(image, row, i, width, wrap) - here
                xx = across + (left_of(image, row, i, width, wrap) - here)
                yy = (below - here) + (load(image, at + up) - here)
                xy = right_of(image, row + down, i, width, wrap) - below - across
                square += _add(v, at, sx * sx, xx) + _add(v, at + size, sy * sy, yy)
                square += _add(v, at + 2 * size, _ROOT_2 * sx * sy, xy)
                if depth > 1:
                    behind = load(image, at + deeper)
                    zz = (behind - here) + (load(image, at + nearer) - here)
                    xz = right_of(image, row + deeper, i, width, wrap) - behind - across
                    yz = load(image, at + deeper + down) - behind - (below - here)
                    square += _add(v, at + 3 * size, sz * sz, zz)
                    square += _add(v, at + 4 * size, _ROOT_2 * sx * sz, xz)
                    square += _add(v, at + 5 * size, _ROOT_2 * sy * sz, yz)
            factor = relaxed_projection(
                square, radius, rho, held_in_row(z, y, stencil) - i, width - i
            )
            for field in range(len(dual) * channels):
                at = field * volume + line * stride + i
                store(v, at, factor * load(v, at))


@part
def _add(v: Pointer, at: int, scale: float, difference: Vector) -> Vector:
    """Add to a dual, and return its square."""
    u = load(v, at) + scale * difference
    store(v, at, u)
    return u * u


@part
def _back(v: Pointer, row: int, i: int, width: int) -> Vector:
    return left_of(v, row, i, width, True) - load(v, row + i)


@part
def _bend(v: Pointer, at: int, before: int, after: int) -> Vector:
    here = load(v, at)
    return (load(v, at + before) - here) + (load(v, at + after) - here)


@kernel
def add_adjoint(
    start: int, stop: int, x: NDArray, dual: NDArray, stencil: Stencil, weight: float
) -> None:
    """Add `weight` times the Hessian's adjoint of `dual` to `x`."""
    image, v = address(x), address(dual)
    channels, depth, height, stride = x.shape
    width, wrap, sz, sy, sx, _ = stencil
    size = x.size
    for channel in range(channels):
        for line in range(start, stop):
            z, y = divmod(line, height)
            up, down = neighbours(y, height, stride, wrap)
            nearer, deeper = neighbours(z, depth, height * stride, wrap)
            above = neighbours(y, height, stride, True)[0]
            before = neighbours(z, depth, height * stride, True)[0]
            row = (channel * depth * height + line) * stride
            for i in range(0, width, LANES):
                at, xy, xz, yz = row + i, row + 2 * size, row + 4 * size, row + 5 * size + i
                sides = left_of(v, row, i, width, wrap) + right_of(v, row, i, width, wrap)
                total = (sx * sx) * (sides - 2.0 * load(v, at))
                total += (sy * sy) * _bend(v, at + size, up, down)
                mixed = _back(v, xy + above, i, width) - _back(v, xy, i, width)
                total += (_ROOT_2 * sx * sy) * mixed
                if depth > 1:
                    total += (sz * sz) * _bend(v, at + 3 * size, nearer, deeper)
                    mixed = _back(v, xz + before, i, width) - _back(v, xz, i, width)
                    total += (_ROOT_2 * sx * sz) * mixed
                    mixed = load(v, yz + before + above) - load(v, yz + before)
                    total += (_ROOT_2 * sy * sz) * (mixed - (load(v, yz + above) - load(v, yz)))
                store(image, at, load(image, at) + first_lanes(width - i, weight * total, 0.0))
