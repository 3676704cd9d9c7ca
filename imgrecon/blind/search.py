"""A free-form kernel of unknown size: several searches compete, from coarse to fine.

No one recipe finds every blur, but a trial restoration tells the better of two kernels. A contest
is held at the scale where the largest blur allowed is `_CONTEST_SIDE` pixels. Its best kernels are
refined scale by scale, and the worst drops out at each. While the leader is small, finer scales
hold contests of their own: a small blur was only a few pixels in the first.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import NDArray

from imgrecon.blind.canvas import SINGLE, Canvas
from imgrecon.blind.crops import Crops
from imgrecon.blind.judge import MILD, Judge
from imgrecon.blind.level import Recipe, alternate
from imgrecon.blind.pyramid import RATIO, Pyramid, scale_at
from imgrecon.blind.streaks import streaks
from imgrecon.blind.support import dehazed, enlarged, extent, levelled, likeness, surroundings

_CONTEST_SIDE = 43
_CONTEST_GAP = 2  # levels from one contest to the next
_SMALL = 0.7 * _CONTEST_SIDE
_FINALISTS, _STREAKS = 3, 8
_ALIKE = 0.93  # kernels more alike than this are one finalist
_UNCHANGED = 0.98  # a variation more alike than this is not tried
_BEHIND = 0.15  # a rival whose cost is this far above the leader's drops out
_FINEST_EXTENT = 100  # a longer trail gains nothing from a finer scale, and is magnified
_SEARCH_WINDOW, WINDOW = 360, 680  # sides in pixels

_BOLD = Recipe(
    rounds=10, price=2e-3, fall=4, edges=2, ridge=0.3, credit=0, knee=math.inf,
    lines=3, toll=0.01, faint=0.16, island=0.3,
)  # fmt: skip
# Each with the number of levels that it climbs. They were picked from random recipes, for
# succeeding on different pictures.
_SEARCHES = (
    (5, _BOLD),
    (5, _BOLD._replace(fall=1, edges=12, ridge=0.6, toll=0, faint=0.08)),
    (3, _BOLD._replace(price=3e-4, fall=1, edges=12, ridge=0.12, faint=0.08, island=0.6)),
    (5, _BOLD._replace(price=6e-4, edges=12, lines=0)),
    (6, _BOLD._replace(fall=1, edges=5, ridge=1.2)),
    (5, _BOLD._replace(fall=2, edges=6, ridge=0.5, lines=8, faint=0.12)),
)
_LATER_SEARCHES = 3  # enough for the small blurs of the later contests
_PRICE_OF_NOISE = 6.0  # times the variance: at any less, the image block would draw the noise
_DEARER = 1.5  # the price at each coarser level, where more of the pixels are edges
_USUAL_SLOPE = 0.05  # the rms gradient for which a search's prices hold
_CAREFUL = Recipe(
    rounds=6, price=6e-4, fall=1, edges=35, ridge=0.07, credit=0.8, knee=0.6,
    lines=1.2, toll=0.002, faint=0.05, island=0.05,
)  # fmt: skip
# Tolls and pruning keep a search on its trail, but leave the trail too thin.
_GENTLE = _CAREFUL._replace(
    rounds=8, edges=40, ridge=0.13, credit=0.9, knee=2, toll=0, faint=0.02,
    thresholds=tuple(np.geomspace(0.06, 1e-4, 6).tolist()),
)  # fmt: skip
_GENTLE_PRICE = 0.5  # of the usual one: next to its trail, a kernel cannot follow the noise far


def free_form(
    pyramid: Pyramid, limit: int, progress: Callable[[float], object]
) -> tuple[NDArray, int]:
    """The best kernel for blurs up to the odd `limit`, and the depth whose pixels it is in."""
    first = max(round(math.log(limit / _CONTEST_SIDE, RATIO)), 0)
    window = cache(pyramid.window)
    rivals: list[NDArray] = []
    next_contest, places = first, _FINALISTS
    for depth in range(first, -1, -1):
        done, room = first - depth, _room(limit, depth)
        rivals = [enlarged(psf, RATIO, room) for psf in rivals]
        contest = not rivals or (depth <= next_contest and extent(rivals[0]) < _SMALL)
        side = min(room, _CONTEST_SIDE)
        crops = window(depth, WINDOW)
        judge = Judge(crops, max([side * contest, *map(len, rivals)]))
        lights: list[NDArray] = []
        if contest:
            next_contest, places = depth - _CONTEST_GAP, _FINALISTS
            searches = _SEARCHES[:_LATER_SEARCHES] if done else _SEARCHES
            for i, (levels, recipe) in enumerate(searches, 1):
                rivals.append(_search(window, depth, side, levels, recipe))
                progress((done + i / len(searches) / 2) / (first + 2))
            # A bold kernel is hard to judge before it is refined, but finer scales cost more.
            rivals = _best(judge, rivals, places if done else len(rivals))
            lights = [enlarged(psf, 1, side) for psf in streaks(crops.values[0], side, _STREAKS)]
            lights = _best(judge, lights, 1) if done else lights[:1] + _best(judge, lights[1:], 1)

        careful = _priced(_CAREFUL, crops, depth)
        refined = [_refined(judge, psf, careful) for psf in rivals]
        refined += [_refined(judge, psf, careful, surroundings(psf)) for psf in lights]
        rivals = _best(judge, refined, max(places, 2))
        if depth:
            rivals += _varied(judge, rivals[0], careful, coarse=depth > 1 and done < 2)
        places = max(places - 1, 1)
        leader, *others = _best(judge, rivals, max(places, 2) if depth > 1 else places)
        rivals = [leader, *(psf for psf in others if _may_overtake(judge, psf, leader))]
        progress((done + 1) / (first + 2))
        if extent(rivals[0]) > _FINEST_EXTENT:
            break
    gentle = _priced(_GENTLE, crops, depth)
    gentle = gentle._replace(price=_GENTLE_PRICE * gentle.price)
    return _refined(judge, rivals[0], gentle, surroundings(rivals[0])), depth


def _refined(judge: Judge, psf: NDArray, recipe: Recipe, within: NDArray | bool = True) -> NDArray:
    """The start is kept if the rounds spoil it, as the echoes of bright lights can."""
    refined = alternate(judge.canvas, psf, recipe, within)
    return refined if judge.cost(refined) < judge.cost(psf) + _BEHIND else psf


def _may_overtake(judge: Judge, rival: NDArray, leader: NDArray) -> bool:
    """Not a far smaller kernel: at finer scales it would win by the lens's softness alone."""
    return judge.cost(rival) < judge.cost(leader) + _BEHIND and 3 * extent(rival) > extent(leader)


def _varied(judge: Judge, leader: NDArray, recipe: Recipe, coarse: bool) -> list[NDArray]:
    """Refinements from starts near the leader, for the ways in which a search goes wrong."""
    bare, flat = dehazed(leader), dehazed(levelled(leader))
    # A false tail would only grow again.
    starts: list[tuple[NDArray, NDArray | bool]] = [(bare, surroundings(bare)), (flat, True)]
    # The spectrum is the same for a half turn, and so are many of the edges. At fine scales
    # clipped streaks mislead this test.
    turned = leader[::-1, ::-1].copy()
    if coarse and judge.clutter(turned, MILD) < judge.clutter(leader, MILD):
        starts.append((turned, True))
    return [
        alternate(judge.canvas, psf, recipe, within)
        for psf, within in starts
        if likeness(psf, leader) < _UNCHANGED and (coarse or 3 * extent(psf) > extent(leader))
    ]


def _priced(recipe: Recipe, crops: Crops, depth: int) -> Recipe:
    price = max(recipe.price * _DEARER ** min(depth, 2), _PRICE_OF_NOISE * crops.noise**2)
    return recipe._replace(price=price)


def _search(
    window: Callable[[int, int], Crops], depth: int, limit: int, levels: int, recipe: Recipe
) -> NDArray:
    """From two pixels, `levels` − 1 levels above `depth`. A single pixel would stay one."""
    levels = min(levels, max(int(math.log(limit / 3, RATIO)), 1))
    side = _room(limit, levels - 1)
    psf = np.zeros((side, side), SINGLE)
    psf[side // 2, side // 2 - 1 : side // 2 + 1] = 0.5
    for above in range(levels - 1, -1, -1):
        crops = window(depth + above, _SEARCH_WINDOW)
        slope = math.sqrt(sum(np.square(np.diff(crops.values, axis=a)).mean() for a in (1, 2)))
        price = recipe.price * _DEARER**above * max(slope, 1e-4) / _USUAL_SLOPE
        psf = alternate(Canvas(crops, len(psf)), psf, recipe._replace(price=price))
        if above:
            psf = enlarged(psf, RATIO, _room(limit, above - 1))
    return enlarged(psf, 1, limit)


def _best(judge: Judge, rivals: list[NDArray], places: int) -> list[NDArray]:
    """The best few that differ from each other."""
    if len(rivals) <= 1:
        return rivals
    kept: list[NDArray] = []
    for psf in sorted(rivals, key=judge.cost):
        if len(kept) < places and all(likeness(psf, other) < _ALIKE for other in kept):
            kept.append(psf)
    return kept


def _room(limit: int, depth: int) -> int:
    return max(math.ceil(limit * scale_at(depth)) | 1, 3)
