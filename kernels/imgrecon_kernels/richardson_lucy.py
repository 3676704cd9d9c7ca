"""The two passes over pixels in a step of Richardson-Lucy. Ranges count whole vectors."""

from numpy.typing import NDArray

from imgrecon_kernels.jit import kernel
from imgrecon_kernels.lanes import LANES, address, load, repeat, store, total, where_less


@kernel
def ratio(
    start: int, stop: int, blurred: NDArray, data: NDArray, background: float, least: float
) -> None:
    """blurred ← data/max(blurred + background, least).

    Negative data were clipped, and only say that the light was at least as bright as their size.
    """
    model, counts = address(blurred), address(data)
    for at in range(start * LANES, stop * LANES, LANES):
        light = load(model, at) + background
        share = load(counts, at) / where_less(light, least, least, light)
        censored = where_less(share, -1.0, 0.0 - share, 1.0)
        store(model, at, where_less(share, 0.0, censored, share))


@kernel
def update(
    start: int,
    stop: int,
    work: NDArray,
    scaling: NDArray,
    points: tuple[NDArray, NDArray],
    momentum: float,
    limits: tuple[float, float],
    moves: NDArray,
) -> None:
    """x ← y·work·scaling, and y and `work` ← x carried on by the momentum, for `points` (x, y).

    The ranges count rows. `limits` are the least share of x that y keeps, and the least x where
    `scaling` is not 0, since denormal numbers are slow.
    `moves` gets each row's Σ|Δx| and Σx.
    """
    pull, inverse, x, y = address(work), address(scaling), address(points[0]), address(points[1])
    (kept, negligible), width = limits, work.shape[-1]
    for row in range(start, stop):
        moved = light = repeat(x, 0.0)
        for at in range(row * width, (row + 1) * width, LANES):
            new = load(y, at) * load(pull, at) * load(inverse, at)
            new = where_less(
                new, negligible, where_less(load(inverse, at), 1e-6, 0.0, negligible), new
            )
            move = new - load(x, at)
            ahead = new + momentum * move
            ahead = where_less(ahead, kept * new, kept * new, ahead)
            store(x, at, new)
            store(y, at, ahead)
            store(pull, at, ahead)
            moved, light = moved + where_less(move, 0.0, 0.0 - move, move), light + new
        moves[row, 0], moves[row, 1] = total(moved), total(light)
