"""The passes of a step that run in the spectrum, where every linear operator is diagonal.

The resolvent is x = (H̄·B + P)/(|H|² + R). B is the blurred image on the whole grid, P comes from
the duals, and R is the spectrum of their operators. Where part of B is unseen, `bands` corrects it
between `open_step` and `close_step`.

Spectra are arrays (channel, group, parts·LANES·n): runs of LANES real parts, each followed by
as many imaginary parts if there are any. Real multipliers are arrays (group, LANES·n).
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from imgrecon_kernels.fft import Folded, Plan, transform
from imgrecon_kernels.jit import kernel, part
from imgrecon_kernels.lanes import (
    LANES,
    Pointer,
    Vector,
    address,
    first_lanes,
    load,
    repeat,
    store,
    total,
    where_less,
)

_PADDING = 1e-30  # |H|² is smaller only in the lanes that pad a spectrum


class Coefficients(NamedTuple):
    """The numbers of one step. The first two are divided by the data's step."""

    prior_step: float
    tikhonov: float
    """αε."""
    box_step: float
    """Over the prior's step."""
    rho: float


class Spectra(NamedTuple):
    """The first two are sums over the dual blocks, in units of the prior's step."""

    adjoint: NDArray
    """Lᵀ of the duals, before they were projected and relaxed."""
    work: NDArray
    """Lᵀ of the relaxed duals. `close_step` leaves ρx here, which the next dual passes add."""
    target: NDArray
    """B."""
    residual: NDArray
    """Kx − B. This and `gain` are empty where there are no bands."""
    gain: NDArray
    """G = R/(|H|² + R), by which the residual falls as B rises: a multiplier for each kernel."""


@part
def _from_duals(adjoint: Pointer, work: Pointer, at: int, step: Coefficients) -> Vector:
    """P: the duals' reflection, from their values before and after the relaxed projection."""
    scale = step.prior_step / step.rho
    return (scale * (2 - step.rho)) * load(adjoint, at) - (2 * scale) * load(work, at)


@part
def _advance(adjoint: Pointer, work: Pointer, at: int, relaxed: Vector, blocks: Vector) -> None:
    store(adjoint, at, load(work, at) + blocks * relaxed)
    store(work, at, relaxed)


@part
def _along_width(
    spectra: Spectra, channel: int, group: int, plan: Plan, new_target: bool, inverse: Folded
) -> None:
    transform(spectra.work[channel, group], plan, inverse)
    if new_target:
        transform(spectra.target[channel, group], plan, inverse)


@kernel
def open_step(
    start: int,
    stop: int,
    spectra: Spectra,
    response: NDArray,
    prior: NDArray,
    step: Coefficients,
    plan: Plan,
    new_target: bool,
) -> None:
    """The residual for B as it stands. `work` and a `new_target` still lack `plan`'s transform."""
    adjoint, work = address(spectra.adjoint), address(spectra.work)
    b, out, h = address(spectra.target), address(spectra.residual), address(response)
    gain = address(spectra.gain)
    (channels, groups, length), eigenvalues = spectra.work.shape, address(prior)
    for group in range(start, stop):
        for channel in range(channels):
            _along_width(spectra, channel, group, plan, new_target, np.bool_(False))
            row = (channel * groups + group) * length
            own = row if len(response) > 1 else group * length
            for i in range(0, length, 2 * LANES):
                re, im = row + i, row + i + LANES
                hr, hi = load(h, own + i), load(h, own + i + LANES)
                blocks = load(eigenvalues, (group * length + i) // 2) + step.box_step
                rest = step.prior_step * blocks + step.tikhonov
                inverse = 1.0 / (hr * hr + hi * hi + rest)
                store(gain, (own + i) // 2, rest * inverse)
                pr, pi = _from_duals(adjoint, work, re, step), _from_duals(adjoint, work, im, step)
                store(out, re, inverse * (hr * pr - hi * pi - rest * load(b, re)))
                store(out, im, inverse * (hr * pi + hi * pr - rest * load(b, im)))


@kernel
def close_step(
    start: int,
    stop: int,
    spectra: Spectra,
    response: NDArray,
    prior: NDArray,
    step: Coefficients,
    plan: Plan,
    new_target: bool,
    opened: bool,
) -> None:
    """x for this B. For a `new_target`, Kx replaces B. Both go back through `plan`.

    Unless the step was `opened`, each group is first transformed here, while it is in the cache.
    """
    adjoint, work = address(spectra.adjoint), address(spectra.work)
    b, h = address(spectra.target), address(response)
    (channels, groups, length), eigenvalues = spectra.work.shape, address(prior)
    count, zero = prior.shape[1], repeat(h, 0.0)
    paired = length > count
    for group in range(start, stop):
        for channel in range(channels):
            if not opened:
                _along_width(spectra, channel, group, plan, new_target, np.bool_(False))
            row = (channel * groups + group) * length
            own = row if len(response) > 1 else group * length
            for i in range(0, count, LANES):
                offset = 2 * i if paired else i
                re, im = row + offset, row + offset + LANES
                hr, br, hi, bi = load(h, own + offset), load(b, re), zero, zero
                if paired:
                    hi, bi = load(h, own + offset + LANES), load(b, im)
                blocks = load(eigenvalues, group * count + i) + step.box_step
                inverse = 1.0 / (hr * hr + hi * hi + step.prior_step * blocks + step.tikhonov)
                xr, xi = inverse * (hr * br + hi * bi + _from_duals(adjoint, work, re, step)), zero
                _advance(adjoint, work, re, step.rho * xr, blocks)
                if paired:
                    xi = inverse * (hr * bi - hi * br + _from_duals(adjoint, work, im, step))
                    _advance(adjoint, work, im, step.rho * xi, blocks)
                    if new_target:
                        store(b, im, hr * xi + hi * xr)
                if new_target:
                    store(b, re, hr * xr - hi * xi)
            _along_width(spectra, channel, group, plan, new_target, np.bool_(True))


@kernel
def gains(
    start: int,
    stop: int,
    spectrum: NDArray,
    response: NDArray,
    prior: NDArray,
    step: Coefficients,
    filled: int,
    sums: NDArray,
) -> None:
    """G as a `spectrum` for each kernel of the PSF, unless that array is empty.

    `sums` gets the sum of 1/(|H|² + R) over the first `filled` frequencies of each group.
    """
    out, h, eigenvalues = address(spectrum), address(response), address(prior)
    (kernels, groups, length), count = response.shape, prior.shape[1]
    paired, zero = length > count, repeat(h, 0.0)
    for group in range(start, stop):
        summed = zero
        for row in range(group * length, kernels * groups * length, groups * length):
            for i in range(0, filled if spectrum.size == 0 else count, LANES):
                at = row + (2 * i if paired else i)
                hr, hi = load(h, at), load(h, at + LANES) if paired else zero
                power = hr * hr + hi * hi
                blocks = load(eigenvalues, group * count + i) + step.box_step
                rest = step.prior_step * blocks + step.tikhonov
                inverse = 1.0 / (power + rest)
                if spectrum.size:
                    store(out, at, rest * inverse)
                    store(out, at + LANES, zero)
                if i < filled:
                    summed += where_less(power, _PADDING, 0.0, inverse)
        sums[group] = total(summed)


@kernel
def moves(
    start: int,
    stop: int,
    pixels: NDArray,
    scale: float,
    rows: NDArray,
    left: int,
    right: int,
    before: NDArray,
    sums: NDArray,
) -> None:
    """The squared change of scale·pixels from `left` to `right`, in each of these `rows`.

    `before` holds their last values, and gets the new ones.
    """
    source, kept, stride = address(pixels), address(before), pixels.shape[3]
    for index in range(start, stop):
        moved = repeat(source, 0.0)
        for i in range(left // LANES * LANES, right, LANES):
            new = scale * load(source, rows[index] * stride + i)
            change = first_lanes(right - i, new - load(kept, index * stride + i), 0.0)
            change = first_lanes(left - i, 0.0, change)
            moved += change * change
            store(kept, index * stride + i, new)
        sums[index] = total(moved)
