"""Hermitian Toeplitz systems T[i, j] = g(i − j), one in each lane, by Levinson's recursion.

With the predictor a of order m and its error E, and b = a reversed and conjugated,
T⁻¹ = Σ b·bᴴ/E over all orders. Only the reflection coefficient and 1/E of each order are kept:
rebuilding the predictors is faster than fetching them, and whatever the rounding, the sum stays
positive definite. A smaller system uses the first of the same coefficients.
"""

from imgrecon_kernels.fft import ENTRY, Pair
from imgrecon_kernels.jit import part
from imgrecon_kernels.lanes import (
    LANES,
    Pointer,
    Sums,
    Vector,
    converted,
    load,
    repeat,
    store,
    where_less,
)

ORDER = 3 * LANES
"""The numbers kept for each order: the reflection coefficient's two parts, and 1/E."""


@part
def _add_product(sums: Sums, a: Pair, values: Pointer, at: int) -> Sums:
    """The four real products of a·values[at]."""
    (rr, ii, ri, ir), (ar, ai) = sums, a
    vr, vi = load(values, at), load(values, at + LANES)
    return rr + ar * vr, ii + ai * vi, ri + ar * vi, ir + ai * vr


@part
def _dot(predictor: Pointer, values: Pointer, order: int, shift: int = 0) -> Pair:
    """Σ a[shift + order − j]·values[j] for j = 0 … order."""
    zero = repeat(values, 0.0)
    sums = zero, zero, zero, zero
    for j in range(order + 1):
        at = (shift + order - j) * ENTRY
        a = load(predictor, at), load(predictor, at + LANES)
        sums = _add_product(sums, a, values, j * ENTRY)
    return sums[0] - sums[1], sums[2] + sums[3]


@part
def subtract_product(out: Pointer, rows: int, g: Pointer, values: Pointer, columns: int) -> None:
    """out[i] ← out[i] − Σ g[i − j + columns − 1]·values[j]."""
    for row in range(rows):
        real, imag = _dot(g, values, columns - 1, row)
        store(out, row * ENTRY, load(out, row * ENTRY) - real)
        store(out, row * ENTRY + LANES, load(out, row * ENTRY + LANES) - imag)


@part
def _append(predictor: Pointer, order: int) -> None:
    """A predictor starts with 1, and gets a 0 at its end before its order is raised."""
    store(predictor, order * ENTRY, repeat(predictor, 0.0 if order else 1.0))
    store(predictor, order * ENTRY + LANES, repeat(predictor, 0.0))


@part
def _raise_order(predictor: Pointer, order: int, reflection: Pair, values: Pointer) -> Pair:
    """a[j] ← a[j] − k·conj(a[order − j]), in place. Returns `_dot` of the new a."""
    kr, ki = reflection
    zero = repeat(values, 0.0)
    sums = zero, zero, zero, zero
    for j in range(order // 2 + 1):
        near, far = j * ENTRY, (order - j) * ENTRY
        ar, ai = load(predictor, near), load(predictor, near + LANES)
        br, bi = load(predictor, far), load(predictor, far + LANES)
        a = ar - kr * br - ki * bi, ai - ki * br + kr * bi
        b = br - kr * ar - ki * ai, bi - ki * ar + kr * ai
        store(predictor, near, a[0])
        store(predictor, near + LANES, a[1])
        sums = _add_product(sums, a, values, far)
        if near < far:
            store(predictor, far, b[0])
            store(predictor, far + LANES, b[1])
            sums = _add_product(sums, b, values, near)
    return sums[0] - sums[1], sums[2] + sums[3]


@part
def factorise(
    g: Pointer, size: int, ridge: float, factors: Pointer, column: Pointer, predictor: Pointer
) -> None:
    """The coefficients of T + ridge·g(0)·I. `column` and `predictor` are room in double."""
    for at in range(0, size * ENTRY, LANES):
        store(column, at, converted(column, load(g, at)))
    error = (1 + ridge) * load(column, 0)
    least = (0.5 * ridge) * error
    for order in range(size):
        _append(predictor, order)
        kr = ki = repeat(column, 0.0)
        if order:
            real, imag = _dot(predictor, column, order)
            kr, ki = real / error, imag / error
            # Skip this order if rounding in g has made T indefinite.
            following = error * (1.0 - kr * kr - ki * ki)
            kr, ki = where_less(following, least, 0.0, kr), where_less(following, least, 0.0, ki)
            error = where_less(following, least, error, following)
            _raise_order(predictor, order, (kr, ki), column)
        store(factors, order * ORDER, converted(factors, kr))
        store(factors, order * ORDER + LANES, converted(factors, ki))
        store(factors, order * ORDER + 2 * LANES, converted(factors, 1.0 / error))


@part
def solve(
    values: Pointer, size: int, scale: float, factors: Pointer, out: Pointer, predictor: Pointer
) -> Vector:
    """out ← scale·T⁻¹·values. Returns valuesᴴ·out."""
    energy = repeat(values, 0.0)
    for order in range(size):
        at = order * ORDER
        _append(predictor, order)
        reflection = load(factors, at), load(factors, at + LANES)
        real, imag = _raise_order(predictor, order, reflection, values)
        factor = scale * load(factors, at + 2 * LANES)
        cr, ci = factor * real, factor * imag
        energy += cr * real + ci * imag
        store(out, order * ENTRY, cr)
        store(out, order * ENTRY + LANES, ci)
        for j in range(order):
            source, to = (order - j) * ENTRY, j * ENTRY
            ar, ai = load(predictor, source), load(predictor, source + LANES)
            store(out, to, load(out, to) + cr * ar + ci * ai)
            store(out, to + LANES, load(out, to + LANES) + ci * ar - cr * ai)
    return energy
