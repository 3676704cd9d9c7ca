"""The white level: where a sensor or a file clipped the light, values pile up at their maximum."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

_LEAST_PILE = 5  # pixels
_PILE_OVER_NEXT = 2  # without clipping, a histogram thins out towards its top


class Top(NamedTuple):
    """The two highest values and their counts, from the highest down."""

    counts: tuple[tuple[float, int], ...] = ()

    @classmethod
    def of(cls, values: NDArray, most: float) -> "Top":
        at_most = values == most
        count = int(np.count_nonzero(at_most))
        if count < 2:  # no pile, and not worth another pass
            return cls(((most, count),) * count)
        second = float(np.fmax.reduce(np.where(at_most, -math.inf, values), axis=None))
        return cls(((most, count), (second, int(np.count_nonzero(values == second)))))

    def merged(self, other: "Top") -> "Top":
        total = dict(self.counts)
        for value, count in other.counts:
            total[value] = total.get(value, 0) + count
        return Top(tuple(sorted(total.items(), reverse=True)[:2]))

    def white(self, least: float) -> float | None:
        """The level at which the values were clipped, if they were. `least` is the lowest."""
        if len(self.counts) < 2:
            return None
        (most, pile), (second, beside) = self.counts
        # Clipping cuts a slope off. A drawing in two tones has none.
        approached = second - least > (most - least) / 2
        return most if approached and pile >= _LEAST_PILE + _PILE_OVER_NEXT * beside else None
