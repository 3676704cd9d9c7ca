"""The passes of an FBF step for the dual blocks of TV and the box, and their adjoints.

Images are arrays (channel, depth, height, stride), whose rows hold `width` pixels and then
padding. Every dual is stored divided by its step. A pass adds the block's operator applied to
the primal's extrapolation, takes the resolvent, and relaxes: v ← u + ρ·(J(u) − u).
Each takes a range of rows, so that threads can share it and the result cannot depend on them.
"""

from typing import NamedTuple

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


class Stencil(NamedTuple):
    """How differences are taken: whether they wrap around, and their factor along each axis."""

    width: int
    wraps: bool
    along_z: float
    along_y: float
    along_x: float
    support: tuple[int, int, int]
    """The prior holds for this many of the first planes, rows and columns."""


class Limits(NamedTuple):
    """The box, and the step of its dual over TV's."""

    low: float
    high: float
    step: float


_PIXELS_IN_BATCH = 4096


@part
def neighbours(index: int, count: int, step: int, wrap: bool) -> tuple[int, int]:
    """Offsets to the previous and the next line; without wrapping, an end is its own neighbour."""
    around = (count - 1) * step if wrap else 0
    return -step if index > 0 else around, step if index < count - 1 else -around


@part
def right_of(image: Pointer, row: int, i: int, width: int, wrap: bool) -> Vector:
    return first_lanes(
        width - 1 - i, load(image, row + i + 1), image[row if wrap else row + width - 1]
    )


@part
def left_of(image: Pointer, row: int, i: int, width: int, wrap: bool) -> Vector:
    return first_lanes(1 - i, image[row + width - 1 if wrap else row], load(image, row + i - 1))


@part
def relaxed_projection(square: Vector, radius: float, rho: float, held: int, pixels: int) -> Vector:
    """The factor on a vector of this squared length: 1 + ρ·(min(1, radius/length) − 1).

    After the first `held` lanes the radius is 0. After the first `pixels` there is only padding.
    """
    length = sqrt(square)
    factor = where_less(length, radius, 1.0, (1 - rho) + (rho * radius) / length)
    return first_lanes(pixels, first_lanes(held, factor, 1 - rho), 0.0)


@part
def held_in_row(z: int, y: int, stencil: Stencil) -> int:
    """For how many of a row's pixels the prior holds."""
    depth, height, width = stencil.support
    return width if z < depth and y < height else 0


@part
def _across_and_down(
    image: Pointer, v: Pointer, row: int, i: int, down: int, size: int, stencil: Stencil
) -> tuple[Vector, Vector]:
    """The two fields of the dual that every image has, with the differences added."""
    width, wrap, _, along_y, along_x, _ = stencil
    here = load(image, row + i)
    across = load(v, row + i) + along_x * (right_of(image, row, i, width, wrap) - here)
    return across, load(v, row + i + size) + along_y * (load(image, row + i + down) - here)


@part
def _store_pair(v: Pointer, at: int, size: int, across: Vector, down: Vector) -> None:
    store(v, at, across)
    store(v, at + size, down)


@kernel
def gradient_step(
    start: int, stop: int, x: NDArray, dual: NDArray, stencil: Stencil, radius: float, rho: float
) -> None:
    """The TV block: differences, and the projection onto M across all channels."""
    image, v = address(x), address(dual)
    channels, depth, height, stride = x.shape
    width, wrap, along_z = stencil.width, stencil.wraps, stencil.along_z
    volume, size = depth * height * stride, x.size
    for line in range(start, stop):
        z, y = divmod(line, height)
        down = neighbours(y, height, stride, wrap)[1]
        deeper = neighbours(z, depth, height * stride, wrap)[1]
        held = held_in_row(z, y, stencil)
        if channels == depth == 1:
            # A grey picture's dual can stay in the registers.
            for i in range(0, width, LANES):
                u, w = _across_and_down(image, v, line * stride, i, down, size, stencil)
                factor = relaxed_projection(u * u + w * w, radius, rho, held - i, width - i)
                _store_pair(v, line * stride + i, size, factor * u, factor * w)
            continue
        if channels == 3 and depth == 1:
            # So can that of three colours.
            red, green, blue = line * stride, line * stride + volume, line * stride + 2 * volume
            for i in range(0, width, LANES):
                a, b = _across_and_down(image, v, red, i, down, size, stencil)
                c, d = _across_and_down(image, v, green, i, down, size, stencil)
                e, f = _across_and_down(image, v, blue, i, down, size, stencil)
                square = (a * a + b * b) + (c * c + d * d) + (e * e + f * f)
                factor = relaxed_projection(square, radius, rho, held - i, width - i)
                _store_pair(v, red + i, size, factor * a, factor * b)
                _store_pair(v, green + i, size, factor * c, factor * d)
                _store_pair(v, blue + i, size, factor * e, factor * f)
            continue
        for i in range(0, width, LANES):
            square = repeat(v, 0.0)
            for channel in range(channels):
                row = channel * volume + line * stride
                at = row + i
                here = load(image, at)
                u, w = _across_and_down(image, v, row, i, down, size, stencil)
                _store_pair(v, at, size, u, w)
                square += u * u + w * w
                if depth > 1:
                    u = load(v, at + 2 * size) + along_z * (load(image, at + deeper) - here)
                    store(v, at + 2 * size, u)
                    square += u * u
            factor = relaxed_projection(square, radius, rho, held - i, width - i)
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
    limits: Limits,
    rho: float,
) -> None:
    """The box block, then x ← Lᵀ·dual + κ·box in place.

    An empty `box` leaves that block out. `ceilings`, unless empty, replaces `high`.
    """
    image, v, w, tops = address(x), address(dual), address(box), address(ceilings)
    channels, depth, height, stride = x.shape
    width, _, along_z, along_y, along_x, _ = stencil
    low, high, kappa = limits
    size, boxed, varying = x.size, box.size > 0, ceilings.size > 0
    for channel in range(channels):
        for line in range(start, stop):
            # The adjoint may always wrap: where differences do not, the last dual stays zero.
            z, y = divmod(line, height)
            up = neighbours(y, height, stride, True)[0]
            nearer = neighbours(z, depth, height * stride, True)[0]
            row = (channel * depth * height + line) * stride
            for i in range(0, width, LANES):
                at = row + i
                total = along_x * (left_of(v, row, i, width, True) - load(v, at))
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
            # Zero the padding: transforms pair each vector with the next, so errors would grow.
            store(image, row + -(-width // LANES) * LANES, repeat(image, 0.0))


@kernel
def step_and_gather(
    start: int,
    stop: int,
    x: NDArray,
    fields: tuple[NDArray, NDArray, NDArray],
    stencil: Stencil,
    radius: float,
    limits: Limits,
    rho: float,
) -> None:
    """`gradient_step` and `gather` on a 2-D image, in batches of rows that stay in the cache.

    Row `start` is left to be gathered later: it and the row before it still need each other.
    """
    dual, box, ceilings = fields
    batch = max(_PIXELS_IN_BATCH // (len(x) * x.shape[3]), 1)
    for first in range(start, stop, batch):
        last = min(first + batch, stop)
        gradient_step(first, last, x, dual, stencil, radius, rho)
        gather(max(first, start + 1), last, x, dual, box, ceilings, stencil, limits, rho)
