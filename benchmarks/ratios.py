"""Times as ratios: the rivals take turns, so that the machine's drift meets them alike."""

from collections.abc import Callable
from statistics import median
from time import perf_counter


def median_seconds(
    *rivals: Callable[[], object], rounds: int, repeats: int = 1, warm: bool = True
) -> list[float]:
    """The median time of a call of each; with `warm`, after one untimed call."""
    times: list[list[float]] = [[] for _ in rivals]
    for rival in rivals if warm else ():
        rival()
    for _ in range(rounds):
        for rival, taken in zip(rivals, times, strict=True):
            start = perf_counter()
            for _ in range(repeats):
                rival()
            taken.append((perf_counter() - start) / repeats)
    return [median(taken) for taken in times]
