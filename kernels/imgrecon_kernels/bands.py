"""Solve for the blurred image B in the bands of unseen rows, columns or planes.

The residual Kx − B is linear in B, with the spectrum −G. After a transform along the band, its
restriction to the band is one Toeplitz system for each frequency. A *line* is the part of a
spectrum that runs across the band, for LANES such frequencies. `fft` describes the spectra.
"""

from typing import NamedTuple

from numpy.typing import NDArray

from imgrecon_kernels import toeplitz
from imgrecon_kernels.fft import ENTRY, SQUARE, Plan, copy_entries, transform_window
from imgrecon_kernels.jit import kernel, part
from imgrecon_kernels.lanes import (
    LANES,
    Pointer,
    Vector,
    address,
    load,
    prefetch,
    repeat,
    store,
    transpose,
)

_AHEAD = 4  # blocks that are fetched early
TILES = 8 * SQUARE
"""The scratch size for transposing one block of entries."""


class Lines(NamedTuple):
    """The lines across one axis, and its one or two bands. A band or window may wrap around."""

    bands: NDArray
    """For each, its first place and its width."""
    window: tuple[int, int]
    """Likewise, for a stretch that holds them all."""
    starts: NDArray
    """For each line, where its first entry lies. Along the height, whose frequencies fill the
    lanes, a line is LANES entries and their LANES mirror images; −1 marks one that is absent."""
    stride: int
    """From one entry, or one block of them, to the next."""
    energies: NDArray
    """For each line and lane, the product of the last residual with the change that it caused."""


class Room(NamedTuple):
    """One thread's scratch arrays."""

    line: NDArray
    tiles: NDArray
    vectors: NDArray
    """Four rows as long as the widest band."""
    doubles: NDArray
    """Two such rows, in double precision."""


@part
def _turn_tiles(tiles: Pointer) -> None:
    """Transpose the first four squares into the last four."""
    for at in range(0, 4 * SQUARE, SQUARE):
        transpose(tiles, at, LANES, tiles, 4 * SQUARE + at, LANES)


@part
def _gather_heights(source: Pointer, starts: Pointer, stride: int, plan: Plan, room: Room) -> None:
    """A real image's negative frequencies along the height are stored in the mirror entries."""
    line, tiles, places, height = address(room.line), address(room.tiles), plan[2], len(plan[2])
    for block in range(height // 2 // LANES + 1):
        for lane in range(LANES):
            # An absent lane repeats the first, which no other thread writes to.
            own = starts[lane] if starts[lane] >= 0 else starts[0]
            mirror = starts[LANES + lane] if starts[LANES + lane] >= 0 else own
            ahead = (block + _AHEAD) * stride
            prefetch(source, own + ahead)
            prefetch(source, mirror + ahead)
            for half in range(2):
                at, to = block * stride + half * LANES, half * SQUARE + lane * LANES
                store(tiles, to, load(source, own + at))
                store(tiles, to + 2 * SQUARE, load(source, mirror + at))
        _turn_tiles(tiles)
        for lane in range(min(LANES, height // 2 + 1 - block * LANES)):
            k, at = block * LANES + lane, 4 * SQUARE + lane * LANES
            here, opposite = places[k] * ENTRY, places[height - k if k else 0] * ENTRY
            store(line, opposite, load(tiles, at + 2 * SQUARE))
            store(line, opposite + LANES, 0.0 - load(tiles, at + 3 * SQUARE))
            store(line, here, load(tiles, at))
            store(line, here + LANES, load(tiles, at + SQUARE))


@part
def _correct(spectra: tuple[Pointer, ...], at: int, real: Vector, imag: Vector) -> None:
    """Add to B at one entry, and update the residual to match."""
    target, residual, gain = spectra
    store(target, at, load(target, at) + real)
    store(target, at + LANES, load(target, at + LANES) + imag)
    store(residual, at, load(residual, at) - load(gain, at // 2) * real)
    store(residual, at + LANES, load(residual, at + LANES) - load(gain, at // 2) * imag)


@part
def _correct_heights(
    spectra: tuple[Pointer, ...], starts: Pointer, stride: int, plan: Plan, room: Room
) -> None:
    line, tiles, places, height = address(room.line), address(room.tiles), plan[2], len(plan[2])
    for block in range(height // 2 // LANES + 1):
        for lane in range(LANES):
            k, to = block * LANES + lane, lane * LANES
            present, k = (1.0, k) if 2 * k <= height else (0.0, 0)
            here, opposite = places[k] * ENTRY, places[height - k if k else 0] * ENTRY
            store(tiles, to, present * load(line, here))
            store(tiles, to + SQUARE, present * load(line, here + LANES))
            store(tiles, to + 2 * SQUARE, present * load(line, opposite))
            store(tiles, to + 3 * SQUARE, -present * load(line, opposite + LANES))
        _turn_tiles(tiles)
        for index in range(2 * LANES):
            if starts[index] >= 0:
                ahead = starts[index] + (block + _AHEAD) * stride
                prefetch(spectra[0], ahead)
                prefetch(spectra[2], ahead // 2)
                at = (4 + 2 * (index // LANES)) * SQUARE + index % LANES * LANES
                real, imag = load(tiles, at), load(tiles, at + SQUARE)
                _correct(spectra, starts[index] + block * stride, real, imag)


@part
def _take(line: Pointer, length: int, first: int, width: int, out: Pointer) -> None:
    before_end = min(width, length - first)
    copy_entries(line, first * ENTRY, ENTRY, out, 0, ENTRY, before_end)
    copy_entries(line, 0, ENTRY, out, before_end * ENTRY, ENTRY, width - before_end)


@part
def _lay(values: Pointer, line: Pointer, length: int, first: int, width: int) -> None:
    before_end = min(width, length - first)
    copy_entries(values, 0, ENTRY, line, first * ENTRY, ENTRY, before_end)
    copy_entries(values, before_end * ENTRY, ENTRY, line, 0, ENTRY, width - before_end)


@part
def _factorise(
    room: Room, length: int, bands: NDArray, ridge: float, factors: Pointer, coupling: Pointer
) -> None:
    """From g, which is in the room's line."""
    line, column, wide = address(room.line), address(room.doubles[0]), address(room.doubles[1])
    toeplitz.factorise(line, max(bands[0, 1], bands[-1, 1]), ridge, factors, column, wide)
    if len(bands) > 1:
        shortest = (bands[1, 0] - bands[0, 0] - bands[0, 1] + 1) % length
        _take(line, length, shortest, bands[0, 1] + bands[1, 1] - 1, coupling)


@part
def _changes(
    room: Room, length: int, bands: NDArray, relaxation: float, factors: Pointer, coupling: Pointer
) -> Vector:
    """Replace the residual in the room's line by the change of B. Returns their product.

    The second band's residual is corrected for the first's change, so both share the transforms.
    """
    line, seen, predictor = address(room.line), address(room.vectors[2]), address(room.vectors[3])
    energy = repeat(line, 0.0)
    for band in range(len(bands)):
        width, change = bands[band, 1], address(room.vectors[band])
        _take(line, length, bands[band, 0], width, seen)
        if band:
            toeplitz.subtract_product(seen, width, coupling, address(room.vectors[0]), bands[0, 1])
        energy += toeplitz.solve(seen, width, relaxation, factors, change, predictor)
    for at in range(0, length * ENTRY, LANES):
        store(line, at, repeat(line, 0.0))
    for band in range(len(bands)):
        _lay(address(room.vectors[band]), line, length, bands[band, 0], bands[band, 1])
    return energy


@kernel
def solve(
    start: int,
    stop: int,
    room: Room,
    target: NDArray,
    residual: NDArray,
    gain: NDArray,
    lines: Lines,
    all_factors: NDArray,
    couplings: NDArray,
    plan: Plan,
    relaxation: float,
    ridge: float,
) -> None:
    """Change `target`, the spectrum of B, so that `residual` vanishes on each band in turn.

    The factors are (kernel of the PSF, line, order·`toeplitz.ORDER`). The couplings are (kernel,
    line, distance·ENTRY), and hold g from the first band to the second, if any.

    With a `ridge` above 0 nothing is solved: `residual` holds G, from which the lines' factors and
    couplings are made.
    """
    line, length, heights = address(room.line), len(plan[2]), lines.starts.shape[1] > 1
    first, width = (0, length) if ridge > 0 else lines.window
    for index in range(start, stop):
        starts = address(lines.starts[index])
        energy = repeat(line, 0.0)
        for channel in range(len(residual)):
            own = channel if len(gain) > 1 else 0
            spectra = address(target[channel]), address(residual[channel]), address(gain[own])
            factors = address(all_factors[own, index])
            coupling = address(couplings[own, index])
            if heights:
                _gather_heights(spectra[1], starts, lines.stride, plan, room)
            else:
                copy_entries(spectra[1], starts[0], lines.stride, line, 0, ENTRY, length)
            transform_window(room.line, plan, True, first, width)
            if ridge > 0:
                _factorise(room, length, lines.bands, ridge, factors, coupling)
                continue

            energy += _changes(room, length, lines.bands, relaxation, factors, coupling)
            transform_window(room.line, plan, False, first, width)
            if heights:
                _correct_heights(spectra, starts, lines.stride, plan, room)
                continue
            for k in range(length):
                real, imag = load(line, k * ENTRY), load(line, k * ENTRY + LANES)
                _correct(spectra, starts[0] + k * lines.stride, real, imag)
        store(address(lines.energies), index * LANES, energy)
