"""The pass of an FBF step for the data term, where that is a dual block. See `duals`.

`weights` is laid out like the data, or is empty for a weight of 1 everywhere. Both cases have the
same numba type, so each kernel is compiled once.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from imgrecon_kernels.fft import ENTRY, Plan, strip_from_spectrum, strip_to_spectrum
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
    last_rho: float
    step_ratio: float
    """The last step over this one. The dual is stored divided by its step."""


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
def new_target(
    start: int, stop: int, x: NDArray, data: NDArray, weights: NDArray, dual: NDArray, term: Term
) -> None:
    """Move a range of the dual's vectors by the Kx in `x`, and leave there the B to fit next.

    All four arrays are flat. The dual is NaN in the bands, where B is set to Kx.
    """
    line, b, w, r = address(x), address(data), address(weights), address(dual)
    weighted = weights.size > 0
    for at in range(start * LANES, stop * LANES, LANES):
        blurred = load(line, at)
        u = blurred + term.step_ratio * (load(r, at) + (term.last_rho - 1) * blurred)
        if weighted:
            q = _resolvent(u, load(b, at), load(w, at), term)
        else:
            q = _resolvent(u, load(b, at), 1.0, term)
        store(r, at, u + term.rho * (q - u))
        store(line, at, where_less(u, math.inf, u - 2.0 * q, blurred))


@kernel
def new_target_in_strips(
    start: int,
    stop: int,
    scratch: NDArray,
    spectrum: NDArray,
    data: NDArray,
    weights: NDArray,
    dual: NDArray,
    plan: Plan,
    scale: float,
    term: Term,
) -> None:
    """`new_target` between the FFTs along the height, so that the pixels never leave the cache.

    Each row of `data`, `weights` and `dual` is one strip of columns.
    """
    vectors = data.shape[1] // LANES
    for strip in range(start, stop):
        strip_from_spectrum(scratch, spectrum, strip, plan, scale, (address(data[strip]), 0, ENTRY))
        first: Any = np.intp(0)  # a literal would compile the pass a second time
        new_target(first, vectors, scratch, data[strip], weights[strip], dual[strip], term)
        strip_to_spectrum(
            scratch, spectrum, strip, plan, (address(dual[strip]), data.shape[1], ENTRY)
        )
