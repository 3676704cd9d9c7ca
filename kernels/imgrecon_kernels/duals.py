"""The passes of an FBF step that run on pixels: one for each dual block, and their adjoints.

Images are arrays (channel, depth, height, stride), whose rows hold `width` pixels and then
padding. Every dual is stored divided by its step. A pass adds the block's operator applied to
the primal's extrapolation, takes the resolvent, and relaxes: v ← u + ρ·(J(u) − u).
Each takes a range of rows, so that threads can share it and the result cannot depend on them.
"""

import math

from numpy.typing import NDArray

from imgrecon_kernels.jit import kernel, part
from imgrecon_kernels.lanes import (
    LANES,
    Pointer,
    Vector,
    address,
    first_lanes,
    load,
    repeat,
    sqrt,
    store,
    where_less,
)

# The width, whether differences wrap, and the factors of those along depth, height and width.
Stencil = tuple[int, bool, float, float, float]

_ROOT_2 = math.sqrt(2)


@part
def _neighbours(index: int, count: int, step: int, wrap: bool) -> tuple[int, int]:
    """Offsets to the previous and the next line; without wrapping, an end is its own neighbour."""
    around = (count - 1) * step if wrap else 0
    return -step if index > 0 else around, step if index < count - 1 else -around


@part
def _right(image: Pointer, row: int, i: int, width: int, wrap: bool) -> Vector:
    return first_lanes(
        width - 1 - i, load(image, row + i + 1), image[row if wrap else row + width - 1]
    )


@part
def _left(image: Pointer, row: int, i: int, width: int, wrap: bool) -> Vector:
    return first_lanes(1 - i, image[row + width - 1 if wrap else row], load(image, row + i - 1))


@part
def _relaxed_projection(square: Vector, radius: float, rho: float) -> Vector:
    """The factor on a vector of this squared length: 1 + ρ·(min(1, radius/length) − 1)."""
    length = sqrt(square)
    return where_less(length, radius, 1.0, (1 - rho) + (rho * radius) / length)


@kernel
def gradient_step(
    start: int, stop: int, x: NDArray, dual: NDArray, stencil: Stencil, radius: float, rho: float
) -> None:
    """The TV block: differences, and the projection onto M across all channels."""
    image, v = address(x), address(dual)
    channels, depth, height, stride = x.shape
    width, wrap, along_z, along_y, along_x = stencil
    volume, size = depth * height * stride, x.size
    for line in range(start, stop):
        z, y = divmod(line, height)
        down = _neighbours(y, height, stride, wrap)[1]
        deeper = _neighbours(z, depth, height * stride, wrap)[1]
        for i in range(0, width, LANES):
            square = repeat(v, 0.0)
            for channel in range(channels):
                row = channel * volume + line * stride
                at = row + i
                here = load(image, at)
                u = load(v, at) + along_x * (_right(image, row, i, width, wrap) - here)
                w = load(v, at + size) + along_y * (load(image, at + down) - here)
                store(v, at, u)
                store(v, at + size, w)
                square += u * u + w * w
                if depth > 1:
                    u = load(v, at + 2 * size) + along_z * (load(image, at + deeper) - here)
                    store(v, at + 2 * size, u)
                    square += u * u
            factor = first_lanes(width - i, _relaxed_projection(square, radius, rho), 0.0)
            for field in range(len(dual) * channels):
                at = field * volume + line * stride + i
                store(v, at, factor * load(v, at))


@kernel
def gather(
    start: int,
    stop: int,
    x: NDArray,
    dual: NDArray,
    box: NDArray,
    ceilings: NDArray,
    stencil: Stencil,
    limits: tuple[float, float, float],
    rho: float,
) -> None:
    """The box block, then x ← Lᵀ·dual + κ·box in place. `limits` is (low, high, κ).

    An empty `box` leaves that block out. `ceilings`, unless empty, replaces `high`.
    """
    image, v, w, tops = address(x), address(dual), address(box), address(ceilings)
    channels, depth, height, stride = x.shape
    width, _, along_z, along_y, along_x = stencil
    low, high, kappa = limits
    size, boxed, varying = x.size, box.size > 0, ceilings.size > 0
    for channel in range(channels):
        for line in range(start, stop):
            # The adjoint may always wrap: where differences do not, the last dual stays zero.
            z, y = divmod(line, height)
            up = _neighbours(y, height, stride, True)[0]
            nearer = _neighbours(z, depth, height * stride, True)[0]
            row = (channel * depth * height + line) * stride
            for i in range(0, width, LANES):
                at = row + i
                total = along_x * (_left(v, row, i, width, True) - load(v, at))
                total += along_y * (load(v, at + size + up) - load(v, at + size))
                if depth > 1:
                    total += along_z * (load(v, at + 2 * size + nearer) - load(v, at + 2 * size))
                if boxed:
                    u = load(w, at) + load(image, at)
                    top = load(tops, at) if varying else repeat(w, high)
                    u = u - rho * where_less(u, low, low, where_less(u, top, u, top))
                    store(w, at, u)
                    total += kappa * u
                store(image, at, first_lanes(width - i, total, 0.0))


@kernel
def hessian_step(
    start: int, stop: int, x: NDArray, dual: NDArray, stencil: Stencil, radius: float, rho: float
) -> None:
    """The second-order block, with the fields xx, yy, xy and, in a volume, zz, xz, yz."""
    image, v = address(x), address(dual)
    channels, depth, height, stride = x.shape
    width, wrap, sz, sy, sx = stencil
    volume, size = depth * height * stride, x.size
    for line in range(start, stop):
        z, y = divmod(line, height)
        up, down = _neighbours(y, height, stride, wrap)
        nearer, deeper = _neighbours(z, depth, height * stride, wrap)
        for i in range(0, width, LANES):
            square = repeat(v, 0.0)
            for channel in range(channels):
                row = channel * volume + line * stride
                at = row + i
                here, below = load(image, at), load(image, at + down)
                across = _right(image, row, i, width, wrap) - here
                xx = across + (_left(image, row, i, width, wrap) - here)
                yy = (below - here) + (load(image, at + up) - here)
                xy = _right(image, row + down, i, width, wrap) - below - across
                square += _add(v, at, sx * sx, xx) + _add(v, at + size, sy * sy, yy)
                square += _add(v, at + 2 * size, _ROOT_2 * sx * sy, xy)
                if depth > 1:
                    behind = load(image, at + deeper)
                    zz = (behind - here) + (load(image, at + nearer) - here)
                    xz = _right(image, row + deeper, i, width, wrap) - behind - across
                    yz = load(image, at + deeper + down) - behind - (below - here)
                    square += _add(v, at + 3 * size, sz * sz, zz)
                    square += _add(v, at + 4 * size, _ROOT_2 * sx * sz, xz)
                    square += _add(v, at + 5 * size, _ROOT_2 * sy * sz, yz)
            factor = first_lanes(width - i, _relaxed_projection(square, radius, rho), 0.0)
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
    return _left(v, row, i, width, True) - load(v, row + i)


@part
def _bend(v: Pointer, at: int, before: int, after: int) -> Vector:
    here = load(v, at)
    return (load(v, at + before) - here) + (load(v, at + after) - here)


@kernel
def add_hessian_adjoint(
    start: int, stop: int, x: NDArray, dual: NDArray, stencil: Stencil, weight: float
) -> None:
    image, v = address(x), address(dual)
    channels, depth, height, stride = x.shape
    width, wrap, sz, sy, sx = stencil
    size = x.size
    for channel in range(channels):
        for line in range(start, stop):
            z, y = divmod(line, height)
            up, down = _neighbours(y, height, stride, wrap)
            nearer, deeper = _neighbours(z, depth, height * stride, wrap)
            above = _neighbours(y, height, stride, True)[0]
            before = _neighbours(z, depth, height * stride, True)[0]
            row = (channel * depth * height + line) * stride
            for i in range(0, width, LANES):
                at, xy, xz, yz = row + i, row + 2 * size, row + 4 * size, row + 5 * size + i
                sides = _left(v, row, i, width, wrap) + _right(v, row, i, width, wrap)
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


@kernel
def gaussian_step(
    start: int, stop: int, dual: NDArray, data: NDArray, shrink: float, clipped: float, rho: float
) -> None:
    """The data block for ½‖Kx − b‖², on `dual` with Kx already added; `shrink` is 1/(1 + μ).

    NaN in `data` is unobserved. From `clipped` up, a pixel only gives a lower limit.
    """
    r, b, stride = address(dual), address(data), dual.shape[3]
    for at in range(start * stride, stop * stride, LANES):
        u, seen = load(r, at), load(b, at)
        q = shrink * (u - seen)
        q = where_less(seen, clipped, q, where_less(q, 0.0, q, 0.0))
        store(r, at, u + rho * (q - u))


@kernel
def poisson_step(
    start: int,
    stop: int,
    dual: NDArray,
    data: NDArray,
    mu: float,
    background: float,
    clipped: float,
    rho: float,
) -> None:
    """The data block for Σ λ − b·log λ, with λ = Kx + background."""
    r, b, stride = address(dual), address(data), dual.shape[3]
    for at in range(start * stride, stop * stride, LANES):
        u, seen = load(r, at), load(b, at)
        mean = u + background
        v = mu * mean
        root = sqrt((v - 1.0) * (v - 1.0) + (4 * mu) * seen)
        # Two forms of (1 + v − root)/2μ; each avoids the other's cancellation.
        q = where_less(
            v, 0.0, (1.0 + v - root) * (0.5 / mu), 2.0 * (mean - seen) / (1.0 + v + root)
        )
        q = where_less(seen, clipped, q, where_less(q, 0.0, q, 0.0))
        store(r, at, u + rho * (q - u))
