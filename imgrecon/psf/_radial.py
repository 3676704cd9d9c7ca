"""From a round pattern's radial profile to pixels, and to what passes a pinhole."""

import math

import numpy as np
from numpy.typing import NDArray

from imgrecon.psf._lens import check_work

_AREA_SAMPLES = 12  # of the pixels' areas, for each Airy radius
# Mirroring saves little up to this side, and changes the last digits, by which the simulator's
# cases are known.
_LARGEST_UNMIRRORED = 32


class FineGrid:
    """Several samples in each pixel, so that coarse pixels collect the light that falls on them.

    Of a large array only one quadrant is sampled.
    """

    def __init__(self, shape: tuple[int, ...], pixel: tuple[float, ...], detail: float) -> None:
        wanted = [max(_AREA_SAMPLES * step / detail, 1) for step in pixel]
        check_work(math.prod(wanted) * math.prod(shape), pixel)
        places, blocks, sources = [], [], []
        for side, factor, step in zip(shape, map(math.ceil, wanted), pixel, strict=True):
            mirrored, centre = side > _LARGEST_UNMIRRORED, side // 2
            count = centre + 1 if mirrored else side
            places.append(((np.arange(count * factor) + 0.5) / factor - 0.5 - centre) * step)
            blocks += [count, factor]
            index = np.arange(side)
            sources.append(np.minimum(index, 2 * centre - index) if mirrored else index)
        self.radii = np.hypot(places[0][:, None], places[1])
        self._blocks, self._sources = blocks, np.ix_(*sources)

    def binned(self, values: NDArray) -> NDArray[np.float64]:
        """The pixels, from the values at `radii`."""
        return values.reshape(self._blocks).sum(axis=(1, 3))[self._sources]


def through_pinhole(radii: NDArray, profiles: NDArray, opening: float) -> NDArray:
    """The mean of each round pattern over a disk of radius `opening`, centred at each of `radii`.

    The radii are evenly spaced from 0. The means hold up to `opening` short of the last.
    """
    from scipy.sparse import csr_array

    step, count = radii[1], len(radii)
    if opening <= step / 2:
        return profiles
    reach = math.ceil(opening / step) + 1
    check_work(8 * count * reach)
    # Each sample stands for a ring, which counts by the area that it shares with the disk.
    rings = np.arange(count)[:, None] + np.arange(-reach, reach + 2)
    inner_edges = np.maximum(rings - 0.5, 0) * step
    shares = np.diff(_overlap(inner_edges, opening, radii[:, None])) / (math.pi * opening**2)
    columns, starts = rings[:, :-1].clip(0, count - 1), np.arange(count + 1) * shares.shape[1]
    means = csr_array((shares.clip(min=0).ravel(), columns.ravel(), starts), (count, count))
    return (means @ profiles.T).T


def _overlap(a: NDArray, b: float, distance: NDArray) -> NDArray:
    """The area that two disks of radii `a` and `b` share."""
    heron = (np.square(a + b) - np.square(distance)) * (np.square(distance) - np.square(a - b))
    kite = np.sqrt(np.maximum(heron, 0))
    excess = a * a - b * b
    own, other = (np.arctan2(kite, np.square(distance) + sign * excess) for sign in (1, -1))
    areas = a * a * own + b * b * other - kite / 2
    return np.where(distance <= np.abs(a - b), math.pi * np.square(np.minimum(a, b)), areas)
