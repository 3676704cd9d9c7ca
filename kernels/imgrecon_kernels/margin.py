"""The spectral passes of a step whose resolvent solves for the unseen margin.

The resolvent is x = (H̄·B + P)/(|H|² + R). B is the blurred image on the whole grid, P comes from
the duals, and R is the spectrum of their operators. `bands` corrects B between `open_step` and
`close_step`. `primal` describes the spectra.
"""

from typing import NamedTuple

from numpy.typing import NDArray

from imgrecon_kernels.fft import Plan, transform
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
    """Kx − B."""
    gain: NDArray
    """G = R/(|H|² + R), by which the residual falls as B rises: a multiplier for each kernel."""


@part
def _from_duals(adjoint: Pointer, work: Pointer, at: int, step: Coefficients) -> Vector:
    """P: the duals' reflection, from their values before and after the relaxed projection."""
    scale = step.prior_step / step.rho
    return (scale * (2 - step.rho)) * load(adjoint, at) - (2 * scale) * load(work, at)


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
            transform(spectra.work[channel, group], plan, False)
            if new_target:
                transform(spectra.target[channel, group], plan, False)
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
) -> None:
    """x for the corrected B. For a `new_target`, Kx replaces B. Both go back through `plan`."""
    adjoint, work = address(spectra.adjoint), address(spectra.work)
    b, h = address(spectra.target), address(response)
    (channels, groups, length), eigenvalues = spectra.work.shape, address(prior)
    for group in range(start, stop):
        for channel in range(channels):
            row = (channel * groups + group) * length
            own = row if len(response) > 1 else group * length
            for i in range(0, length, 2 * LANES):
                re, im = row + i, row + i + LANES
                hr, hi = load(h, own + i), load(h, own + i + LANES)
                blocks = load(eigenvalues, (group * length + i) // 2) + step.box_step
                inverse = 1.0 / (hr * hr + hi * hi + step.prior_step * blocks + step.tikhonov)
                br, bi = load(b, re), load(b, im)
                xr = inverse * (hr * br + hi * bi + _from_duals(adjoint, work, re, step))
                xi = inverse * (hr * bi - hi * br + _from_duals(adjoint, work, im, step))
                if new_target:
                    store(b, re, hr * xr - hi * xi)
                    store(b, im, hr * xi + hi * xr)
                xr, xi = step.rho * xr, step.rho * xi
                store(adjoint, re, load(work, re) + blocks * xr)
                store(adjoint, im, load(work, im) + blocks * xi)
                store(work, re, xr)
                store(work, im, xi)
            transform(spectra.work[channel, group], plan, True)
            if new_target:
                transform(spectra.target[channel, group], plan, True)


@kernel
def gains(
    start: int,
    stop: int,
    spectrum: NDArray,
    response: NDArray,
    prior: NDArray,
    step: Coefficients,
    width: int,
    sums: NDArray,
) -> None:
    """G as a spectrum, for each kernel of the PSF.

    `sums` gets the sum of 1/(|H|² + R) in each group and lane, over the grid's `width`.
    """
    out, h, eigenvalues = address(spectrum), address(response), address(prior)
    kernels, groups, length = response.shape
    for group in range(start, stop):
        total = repeat(h, 0.0)
        for row in range(group * length, kernels * groups * length, groups * length):
            for i in range(0, length, 2 * LANES):
                hr, hi = load(h, row + i), load(h, row + i + LANES)
                power = hr * hr + hi * hi
                blocks = load(eigenvalues, (group * length + i) // 2) + step.box_step
                rest = step.prior_step * blocks + step.tikhonov
                inverse = 1.0 / (power + rest)
                store(out, row + i, rest * inverse)
                store(out, row + i + LANES, repeat(h, 0.0))
                if i < width * 2 * LANES:
                    total += where_less(power, _PADDING, 0.0, inverse)
        store(address(sums), group * LANES, total)


@kernel
def keep(
    start: int,
    stop: int,
    pixels: NDArray,
    scale: float,
    x: NDArray,
    left: int,
    right: int,
    moves: NDArray,
) -> None:
    """x ← scale·pixels. `moves` gets each row's squared change from `left` to `right`, by lane."""
    source, target, sums = address(pixels), address(x), address(moves)
    stride = pixels.shape[3]
    for row in range(start, stop):
        moved = repeat(source, 0.0)
        for i in range(0, stride, LANES):
            new = scale * load(source, row * stride + i)
            change = first_lanes(right - i, new - load(target, row * stride + i), 0.0)
            change = first_lanes(left - i, 0.0, change)
            moved += change * change
            store(target, row * stride + i, new)
        store(sums, row * LANES, moved)
