"""The pass of an FBF step that runs in the spectrum, where every linear operator is diagonal.

Spectra are arrays (channel, group, parts·LANES·n): runs of LANES real parts, each followed by
as many imaginary parts if there are any. Real multipliers are arrays (group, LANES·n).
"""

from typing import NamedTuple

from numpy.typing import NDArray

from imgrecon_kernels.fft import Plan, transform
from imgrecon_kernels.jit import kernel, part
from imgrecon_kernels.lanes import LANES, Pointer, Vector, address, load, repeat, store, where_less

# Where the data term enters a step.
DIRECT = 0  # in the resolvent: `other` holds Kᵀb, `blur` holds |H|²
DUAL = 1  # as a dual block: `other` holds its spectrum, `blur` holds H

_PADDING = 1e-30  # |H|² is smaller only where a spectrum is padded


class Coefficients(NamedTuple):
    """The numbers of one step."""

    prior_step: float
    box_step: float
    data_step: float
    step_ratio: float
    """The data's step over its next value."""
    tikhonov: float
    """αε."""
    metric_scale: float
    """1/θ²."""
    rho: float


class Spectra(NamedTuple):
    x: NDArray
    adjoint: NDArray
    """Lᵀy, summed over the dual blocks."""
    work: NDArray
    """Before the pass, Lᵀ of the relaxed duals in units of the prior's step. After it, the
    extrapolation of x that the next dual passes need."""
    other: NDArray
    """Kᵀb or the data's dual, by the mode."""


@part
def _advance(
    primal: Pointer,
    adjoint: Pointer,
    at: int,
    work: Vector,
    source: Vector,
    factors: tuple[Vector, Vector, Vector, Vector],
    rho: float,
) -> tuple[Vector, Vector]:
    """Move x and Lᵀy on at one place; return x's change and its extrapolation."""
    curvature, coupling, forward, correction = factors
    x, g = load(primal, at), load(adjoint, at)
    dual_move = work - g + (rho - 1) * (coupling * x)  # ρ·Lᵀ(q − y)
    move = correction * (forward * (source - curvature * x - g) - dual_move)
    store(primal, at, x + move)
    store(adjoint, at, g + dual_move + coupling * move)
    return move, rho * x + 2.0 * move


@part
def _transform_width(
    spectra: Spectra, channel: int, group: int, mode: int, plan: Plan, inverse: bool
) -> None:
    transform(spectra.work[channel, group], plan, inverse)
    if mode == DUAL:
        transform(spectra.other[channel, group], plan, inverse)


@kernel
def primal_step(
    start: int,
    stop: int,
    spectra: Spectra,
    prior: NDArray,
    blur: NDArray,
    mode: int,
    coefficients: Coefficients,
    plan: Plan,
    moves: NDArray,
) -> None:
    """The forward step, the resolvent and the relaxed correction of the primal.

    `work` and a dual `other` still lack the transform in `plan`, which each group gets here, there
    and back, while it is in the cache. `prior` is the prior's spectrum. `moves` gets the squared
    change of x in each group and lane.
    """
    x, g = address(spectra.x), address(spectra.adjoint)
    work, other = address(spectra.work), address(spectra.other)
    eigenvalues, h, sums = address(prior), address(blur), address(moves)
    s, box, mu, step_ratio, tikhonov, metric_scale, rho = coefficients
    channels, groups, length = spectra.x.shape
    count = prior.shape[1]
    paired = length > count
    zero = repeat(x, 0.0)
    for group in range(start, stop):
        moved = zero
        for channel in range(channels):
            own = (channel if len(blur) > 1 else 0) * groups + group
            _transform_width(spectra, channel, group, mode, plan, False)
            for i in range(0, count, LANES):
                offset = 2 * i if paired else i
                re = (channel * groups + group) * length + offset
                im = re + LANES
                hr = hi = rr = ri = zero
                if mode == DUAL:
                    hr, rr = load(h, own * length + offset), load(other, re)
                    if paired:
                        hi, ri = load(h, own * length + offset + LANES), load(other, im)
                    power = hr * hr + hi * hi
                else:
                    power = load(h, own * count + i)

                coupling = s * load(eigenvalues, group * count + i) + box + mu * power
                curvature = (power if mode == DIRECT else zero) + tikhonov
                metric = (rho - 1) * curvature + metric_scale * coupling
                forward = rho * metric / (metric + curvature)
                factors = curvature, coupling, forward, 1.0 / (metric + coupling)

                total = s * load(work, re) + mu * (hr * rr + hi * ri)
                source = load(other, re) if mode == DIRECT else zero
                move, real = _advance(x, g, re, total, source, factors, rho)
                store(work, re, real)
                moved += move * move
                imag = zero
                if paired:
                    total = s * load(work, im) + mu * (hr * ri - hi * rr)
                    source = load(other, im) if mode == DIRECT else zero
                    move, imag = _advance(x, g, im, total, source, factors, rho)
                    store(work, im, imag)
                    moved += move * move
                if mode == DUAL:
                    # The dual is stored divided by its step: rescale it, but not the Kx in it.
                    real += (step_ratio - 1) * (real - load(x, re))
                    if paired:
                        imag += (step_ratio - 1) * (imag - load(x, im))
                        store(other, im, step_ratio * ri + hr * imag + hi * real)
                    store(other, re, step_ratio * rr + hr * real - hi * imag)
            _transform_width(spectra, channel, group, mode, plan, True)
        store(sums, group * LANES, moved)


@kernel
def multiply(out: NDArray, spectrum: NDArray, response: NDArray, sign: float) -> None:
    """out ← spectrum·response for complex spectra; a `sign` of −1 conjugates the response."""
    target, a, b = address(out), address(spectrum), address(response)
    size = spectrum[0].size
    for channel in range(len(spectrum)):
        own = channel * size if len(response) > 1 else 0
        for i in range(0, size, 2 * LANES):
            at = channel * size + i
            ar, ai = load(a, at), load(a, at + LANES)
            br, bi = load(b, own + i), sign * load(b, own + i + LANES)
            store(target, at, ar * br - ai * bi)
            store(target, at + LANES, ar * bi + ai * br)


@kernel
def tikhonov(
    start: int,
    stop: int,
    x: NDArray,
    data: NDArray,
    response: NDArray,
    power: NDArray,
    laplacian: NDArray,
    s: float,
    gains: NDArray,
) -> None:
    """x ← (KᵀK + s·LᵀL)⁻¹Kᵀb. Leaves Kᵀb in `data`, and |H|² in `power`.

    `gains` gets the sum of that inverse's eigenvalues in each group and lane.
    """
    out, b, h, squares = address(x), address(data), address(response), address(power)
    eigenvalues, size, count = address(laplacian), x[0].size, laplacian.shape[1]
    paired = size > laplacian.size
    for group in range(start, stop):
        gain = repeat(h, 0.0)
        for channel in range(len(x)):
            own = channel if len(response) > 1 else 0
            for i in range(group * count, (group + 1) * count, LANES):
                offset = 2 * i if paired else i
                at = channel * size + offset
                hr, br = load(h, own * size + offset), load(b, at)
                hi = bi = repeat(h, 0.0)
                if paired:
                    hi, bi = load(h, own * size + offset + LANES), load(b, at + LANES)
                square = hr * hr + hi * hi
                store(squares, own * laplacian.size + i, square)
                factor = 1.0 / (square + s * load(eigenvalues, i))
                gain += where_less(square, _PADDING, 0.0, factor)
                store(b, at, hr * br + hi * bi)
                store(out, at, factor * load(b, at))
                if paired:
                    store(b, at + LANES, hr * bi - hi * br)
                    store(out, at + LANES, factor * load(b, at + LANES))
        store(address(gains), group * LANES, gain)


@kernel
def begin(start: int, stop: int, spectra: Spectra, laplacian: NDArray, s: float) -> None:
    """The spectra for a first step from x, with the TV dual y = s·Lx."""
    x, g, work = address(spectra.x), address(spectra.adjoint), address(spectra.work)
    channels, groups, length = spectra.x.shape
    eigenvalues, count = address(laplacian), laplacian.shape[1]
    parts = length // count
    for channel in range(channels):
        for i in range(start * count, stop * count, LANES):
            first = parts * (channel * groups * count + i)
            for at in range(first, first + parts * LANES, LANES):
                store(work, at, load(x, at))
                store(g, at, s * load(eigenvalues, i) * load(x, at))


@kernel
def repack(runs: NDArray, pairs: NDArray, to_runs: bool) -> None:
    """Copy between one channel's runs of LANES and NumPy's (real, imaginary) pairs, both flat."""
    for first in range(0, len(pairs), 2 * LANES):
        run, source = runs[first:], pairs[first:]
        for lane in range(min(LANES, len(source) // 2)):
            if to_runs:
                run[lane], run[lane + LANES] = source[2 * lane], source[2 * lane + 1]
            else:
                source[2 * lane], source[2 * lane + 1] = run[lane], run[lane + LANES]
