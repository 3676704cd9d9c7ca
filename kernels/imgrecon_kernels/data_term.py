"""The pass of an FBF step for the data term, where that is a dual block. See `duals`."""

from typing import NamedTuple

from numpy.typing import NDArray

from imgrecon_kernels.fft import Plan, strip_from_spectrum, strip_to_spectrum
from imgrecon_kernels.jit import kernel
from imgrecon_kernels.lanes import LANES, address, load, sqrt, store, where_less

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


@kernel
def step(start: int, stop: int, dual: NDArray, data: NDArray, term: Term) -> None:
    """The relaxed resolvent on a range of vectors of the flat `dual`, with Kx already added.

    NaN in `data` is unobserved. A clipped pixel only gives a lower limit.
    """
    r, b = address(dual), address(data)
    kind, mu, background, clipped, rho = term
    shrink = 1.0 if kind == EXACT else 1 / (1 + mu)
    for at in range(start * LANES, stop * LANES, LANES):
        u, seen = load(r, at), load(b, at)
        mean = u + background
        if kind == POISSON:
            v = mu * mean
            root = sqrt((v - 1.0) * (v - 1.0) + (4 * mu) * seen)
            # Two forms of (1 + v − root)/2μ; each avoids the other's cancellation.
            dark = (1.0 + v - root) * (0.5 / mu)
            q = where_less(v, 0.0, dark, 2.0 * (mean - seen) / (1.0 + v + root))
        else:
            q = shrink * (mean - seen)
        q = where_less(seen, clipped, q, where_less(q, 0.0, q, 0.0))
        store(r, at, u + rho * (q - u))


@kernel
def step_in_strips(
    start: int,
    stop: int,
    scratch: NDArray,
    spectrum: NDArray,
    strips: NDArray,
    plan: Plan,
    scale: float,
    term: Term,
) -> None:
    """`step` between the FFTs along the height, so that the dual's pixels never leave the cache.

    Each row of `strips` is the data of one strip of columns.
    """
    for strip in range(start, stop):
        strip_from_spectrum(scratch, spectrum, strip, plan, scale)
        step(0, strips.shape[1] // LANES, scratch, strips[strip], term)
        strip_to_spectrum(scratch, spectrum, strip, plan)
