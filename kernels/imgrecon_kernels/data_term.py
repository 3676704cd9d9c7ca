"""The pass of an FBF step for the data term, where that is a dual block. See `duals`.

`weights` is laid out like the data, or is empty for a weight of 1 everywhere. Both cases have the
same numba type, so each kernel is compiled once.
"""

import math
from typing import NamedTuple

from numpy.typing import NDArray

from imgrecon_kernels.fft import Plan, strip_from_spectrum, strip_to_spectrum
from imgrecon_kernels.jit import kernel, part
from imgrecon_kernels.lanes import LANES, Vector, address, load, sqrt, store, where_less

GAUSSIAN = 0  # ½‖Kx − b‖²
POISSON = 1  # Σ λ − b·log λ, with λ = Kx + background
EXACT = 2  # Kx + background = b


class Term(NamedTuple):
    kind: int
    step: float
    background: float
    clipped: float
    """The level from which the data only give a lower limit."""
    rho: float


@part
def _resolvent(u: Vector, seen: Vector, w: Vector | float, term: Term) -> Vector:
    """The dual's resolvent. NaN in `seen` is unobserved. A clipped pixel only gives a lower limit.

    The weight w turns the step μ into μ/w. The formulas are multiplied through by w, so that a
    tiny weight cannot overflow. A constraint has no weight.
    """
    mu, mean = term.step, u + term.background
    if term.kind == POISSON:
        v = mu * mean
        root = sqrt((v - w) * (v - w) + (4 * mu * w) * seen)
        # Two forms of (w + v − root)/2μ; each avoids the other's cancellation.
        dark = (w + v - root) * (0.5 / mu)
        q = where_less(v, 0.0, dark, (2.0 * w) * (mean - seen) / (w + v + root))
    else:
        q = (w / (w + (0.0 if term.kind == EXACT else mu))) * (mean - seen)
    return where_less(seen, term.clipped, q, where_less(q, 0.0, q, 0.0))


@kernel
def step(start: int, stop: int, dual: NDArray, data: NDArray, weights: NDArray, term: Term) -> None:
    """The relaxed resolvent on a range of vectors of the flat `dual`, with Kx already added."""
    r, b, w = address(dual), address(data), address(weights)
    weighted = weights.size > 0
    for at in range(start * LANES, stop * LANES, LANES):
        u = load(r, at)
        if weighted:
            store(r, at, u + term.rho * (_resolvent(u, load(b, at), load(w, at), term) - u))
        else:
            store(r, at, u + term.rho * (_resolvent(u, load(b, at), 1.0, term) - u))


@kernel
def step_in_strips(
    start: int,
    stop: int,
    scratch: NDArray,
    spectrum: NDArray,
    strips: NDArray,
    weights: NDArray,
    plan: Plan,
    scale: float,
    term: Term,
) -> None:
    """`step` between the FFTs along the height, so that the dual's pixels never leave the cache.

    Each row of `strips` is the data of one strip of columns.
    """
    for strip in range(start, stop):
        strip_from_spectrum(scratch, spectrum, strip, plan, scale)
        step(0, strips.shape[1] // LANES, scratch, strips[strip], weights[strip], term)
        strip_to_spectrum(scratch, spectrum, strip, plan)


@kernel
def target_in_strips(
    start: int,
    stop: int,
    scratch: NDArray,
    spectrum: NDArray,
    strips: NDArray,
    weights: NDArray,
    duals: NDArray,
    plan: Plan,
    scale: float,
    term: Term,
    last_rho: float,
    step_ratio: float,
) -> None:
    """Move the dual by the Kx in `spectrum`, and leave there the B that x is to fit next.

    `duals` is arranged like `strips`, with NaN in the bands, where B is set to Kx. The dual is
    stored divided by its step, so it is rescaled by `step_ratio`, the old step over the new.
    """
    line, weighted = address(scratch), weights.size > 0
    for strip in range(start, stop):
        strip_from_spectrum(scratch, spectrum, strip, plan, scale)
        b, w, r = address(strips[strip]), address(weights[strip]), address(duals[strip])
        for at in range(0, strips.shape[1], LANES):
            blurred = load(line, at)
            u = blurred + step_ratio * (load(r, at) + (last_rho - 1) * blurred)
            if weighted:
                q = _resolvent(u, load(b, at), load(w, at), term)
            else:
                q = _resolvent(u, load(b, at), 1.0, term)
            store(r, at, u + term.rho * (q - u))
            store(line, at, where_less(u, math.inf, u - 2.0 * q, blurred))
        strip_to_spectrum(scratch, spectrum, strip, plan)
