"""A free-form kernel of unknown size, by multi-start and a coarse-to-fine beam search.

No single setting finds every blur, but a trial restoration tells the better of two kernels. The
first multi-start runs at the scale where the largest blur allowed is `_MULTISTART_SIDE` pixels. Its
best candidates are refined scale by scale, and the worst is dropped at each. While the best kernel
is small, the multi-start is repeated at finer scales, because a small blur spans only a few pixels
at the first.
"""

import math
from collections.abc import Callable, Iterator
from functools import cache, partial

import numpy as np
from numpy.typing import NDArray

from imgrecon.blind.canvas import SINGLE, Canvas
from imgrecon.blind.crops import Crops
from imgrecon.blind.level import Settings, alternate
from imgrecon.blind.pyramid import RATIO, Pyramid, scale_at
from imgrecon.blind.scorer import STRONG_RIDGE, Scorer
from imgrecon.blind.streaks import streaks
from imgrecon.blind.support import (
    dilated_support,
    enlarged,
    extent,
    main_trail,
    peaks_clipped,
    similarity,
)
from imgrecon.common.threads import ThreadPool

_MULTISTART_SIDE = 43
_MULTISTART_GAP = 2  # levels from one multi-start to the next
_SMALL = 0.7 * _MULTISTART_SIDE
_BEAM_WIDTH, STREAKS = 3, 8
_DUPLICATE = 0.93  # kernels more similar than this count as one candidate
_UNCHANGED = 0.98  # a perturbed kernel more similar than this to the original is not tried
_COST_MARGIN = 0.15  # a candidate whose cost is this far above the best is dropped
_FINEST_EXTENT = 100  # a longer trail gains nothing from a finer scale, and is magnified
_SEARCH_WINDOW, WINDOW = 360, 680  # sides in pixels

_INITIAL = Settings(
    iterations=10, l0_weight=2e-3, continuation=4, edges=2, ridge=0.3, debiasing=0, cutoff=math.inf,
    axial_damping=3, l1_weight=0.01, min_entry=0.16, min_component=0.3,
)  # fmt: skip
# The starts, each with its number of pyramid levels. They were picked from random settings, because
# they succeed on different pictures.
_SEARCHES = (
    (5, _INITIAL),
    (5, _INITIAL._replace(continuation=1, edges=12, ridge=0.6, l1_weight=0, min_entry=0.08)),
    (
        3,
        _INITIAL._replace(
            l0_weight=3e-4, continuation=1, edges=12, ridge=0.12, min_entry=0.08, min_component=0.6
        ),
    ),
    (5, _INITIAL._replace(l0_weight=6e-4, edges=12, axial_damping=0)),
    (6, _INITIAL._replace(continuation=1, edges=5, ridge=1.2)),
    (5, _INITIAL._replace(continuation=2, edges=6, ridge=0.5, axial_damping=8, min_entry=0.12)),
)
_LATER_SEARCHES = 3  # enough for the small blurs of the later multi-starts
_L0_NOISE_FLOOR = 6.0  # times the noise variance: with less, the image would fit the noise
_L0_GROWTH = 1.5  # the ℓ0 weight's factor per coarser level, where more of the pixels are edges
_REFERENCE_GRADIENT = 0.05  # the rms gradient for which the starts' ℓ0 weights are given
_REFINEMENT = Settings(
    iterations=6, l0_weight=6e-4, continuation=1, edges=35, ridge=0.07, debiasing=0.8, cutoff=0.6,
    axial_damping=1.2, l1_weight=0.002, min_entry=0.05, min_component=0.05,
)  # fmt: skip
# The ℓ1 penalty and pruning keep a search stable, but leave the trail too thin. So the final pass
# has no ℓ1 penalty and prunes little.
_FINAL = _REFINEMENT._replace(
    iterations=8, edges=40, ridge=0.13, debiasing=0.9, cutoff=2, l1_weight=0, min_entry=0.02,
    thresholds=tuple(np.geomspace(0.06, 1e-4, 6).tolist()),
)  # fmt: skip
_FINAL_L0_FACTOR = 0.5  # the final support is restricted, so the kernel can fit little noise


def first_depth(limit: int) -> int:
    return max(round(math.log(limit / _MULTISTART_SIDE, RATIO)), 0)


def free_form(
    pyramid: Pyramid, limit: int, room: int, pool: ThreadPool, progress: Callable[[float], object]
) -> Iterator[tuple[NDArray, int, Scorer]]:
    """For blurs up to the odd `limit`, the best kernel at each depth, from coarse to fine.

    The scorer that comes with it also takes other kernels, up to the side `room`.
    """
    first, window = first_depth(limit), cache(pyramid.window)
    candidates: list[NDArray] = []
    next_multistart, beam_width = first, _BEAM_WIDTH
    for depth in range(first, -1, -1):
        done, largest = first - depth, _side_at(limit, depth)
        candidates = [enlarged(psf, RATIO, largest) for psf in candidates]
        multistart = not candidates or (depth <= next_multistart and extent(candidates[0]) < _SMALL)
        side = min(largest, _MULTISTART_SIDE)
        crops = window(depth, WINDOW)
        scorer = Scorer(crops, max([side * multistart, min(room, largest), *map(len, candidates)]))
        lights: list[NDArray] = []
        if multistart:
            next_multistart, beam_width = depth - _MULTISTART_GAP, _BEAM_WIDTH
            searches = _SEARCHES[:_LATER_SEARCHES] if done else _SEARCHES
            for i, found in enumerate(pool.map(partial(_search, window, depth, side), searches), 1):
                candidates.append(found)
                progress((done + i / len(searches) / 2) / (first + 2))
            # Scores are unreliable before refinement, so the first multi-start keeps all distinct
            # candidates. Later ones keep fewer, because finer scales cost more.
            candidates = _best_distinct(scorer, candidates, beam_width if done else len(candidates))
            lights = [enlarged(psf, 1, side) for psf in streaks(crops.values[0], side, STREAKS)]
            lights = (
                _best_distinct(scorer, lights, 1)
                if done
                else lights[:1] + _best_distinct(scorer, lights[1:], 1)
            )

        refinement = _with_l0_weight(_REFINEMENT, crops, depth)
        refined = [_refined(scorer, psf, refinement) for psf in candidates]
        refined += [refined_streak(scorer, psf, depth) for psf in lights]
        candidates = _best_distinct(scorer, refined, max(beam_width, 2))
        if depth:
            candidates += _perturbed(
                scorer, candidates[0], refinement, coarse=depth > 1 and done < 2
            )
        beam_width = max(beam_width - 1, 1)
        best, *others = _best_distinct(
            scorer, candidates, max(beam_width, 2) if depth > 1 else beam_width
        )
        candidates = [best, *(psf for psf in others if _stays_in_beam(scorer, psf, best))]
        progress((done + 1) / (first + 2))
        if not depth or extent(best) > _FINEST_EXTENT:
            break
        yield best, depth, scorer
    final = _with_l0_weight(_FINAL, crops, depth)
    final = final._replace(l0_weight=_FINAL_L0_FACTOR * final.l0_weight)
    yield _refined(scorer, best, final, dilated_support(best)), depth, scorer


def refined_streak(scorer: Scorer, psf: NDArray, depth: int) -> NDArray:
    settings = _with_l0_weight(_REFINEMENT, scorer.crops, depth)
    return _refined(scorer, psf, settings, dilated_support(psf))


def _refined(
    scorer: Scorer, psf: NDArray, settings: Settings, within: NDArray | bool = True
) -> NDArray:
    """The refined kernel, or the start if that scores clearly better.

    Ringing around bright lights can mislead the iterations.
    """
    refined = alternate(scorer.canvas, psf, settings, within)
    return refined if scorer.cost(refined) < scorer.cost(psf) + _COST_MARGIN else psf


def _stays_in_beam(scorer: Scorer, candidate: NDArray, best: NDArray) -> bool:
    """Whether the cost is near the best, and the kernel is not far smaller.

    At finer scales a far smaller kernel would win just by fitting the lens's own blur.
    """
    close = scorer.cost(candidate) < scorer.cost(best) + _COST_MARGIN
    return close and 3 * extent(candidate) > extent(best)


def _perturbed(scorer: Scorer, best: NDArray, settings: Settings, coarse: bool) -> list[NDArray]:
    """Restarts from variants of the best kernel, which undo the usual failures of a search."""
    bare, flat = main_trail(best), main_trail(peaks_clipped(best))
    # Restrict the pruned kernel's support, or a false tail would grow again.
    starts: list[tuple[NDArray, NDArray | bool]] = [(bare, dilated_support(bare)), (flat, True)]
    # A rotation by 180° has the same power spectrum, and fits many of the same edges. Test it at
    # coarse scales only: at fine ones clipped streaks mislead the test.
    rotated = best[::-1, ::-1].copy()
    sparsity = scorer.gradient_sparsity
    if coarse and sparsity(rotated, STRONG_RIDGE) < sparsity(best, STRONG_RIDGE):
        starts.append((rotated, True))
    return [
        alternate(scorer.canvas, psf, settings, within)
        for psf, within in starts
        if similarity(psf, best) < _UNCHANGED and (coarse or 3 * extent(psf) > extent(best))
    ]


def _with_l0_weight(settings: Settings, crops: Crops, depth: int) -> Settings:
    l0_weight = max(
        settings.l0_weight * _L0_GROWTH ** min(depth, 2), _L0_NOISE_FLOOR * crops.noise**2
    )
    return settings._replace(l0_weight=l0_weight)


def _search(
    window: Callable[[int, int], Crops], depth: int, limit: int, start: tuple[int, Settings]
) -> NDArray:
    """One coarse-to-fine run, which starts some levels above `depth`.

    The blur is small there, so there are few local minima. The first kernel has two pixels, because
    a single pixel is a fixed point.
    """
    levels, settings = start
    levels = min(levels, max(int(math.log(limit / 3, RATIO)), 1))
    side = _side_at(limit, levels - 1)
    psf = np.zeros((side, side), SINGLE)
    psf[side // 2, side // 2 - 1 : side // 2 + 1] = 0.5
    for above in range(levels - 1, -1, -1):
        crops = window(depth + above, _SEARCH_WINDOW)
        rms_gradient = math.sqrt(
            sum(np.square(np.diff(crops.values, axis=a)).mean() for a in (1, 2))
        )
        l0_weight = (
            settings.l0_weight * _L0_GROWTH**above * max(rms_gradient, 1e-4) / _REFERENCE_GRADIENT
        )
        psf = alternate(Canvas(crops, len(psf)), psf, settings._replace(l0_weight=l0_weight))
        if above:
            psf = enlarged(psf, RATIO, _side_at(limit, above - 1))
    return enlarged(psf, 1, limit)


def _best_distinct(scorer: Scorer, candidates: list[NDArray], beam_width: int) -> list[NDArray]:
    """The candidates of lowest cost, without near duplicates."""
    if len(candidates) <= 1:
        return candidates
    kept: list[NDArray] = []
    for psf in sorted(candidates, key=scorer.cost):
        if len(kept) < beam_width and all(similarity(psf, other) < _DUPLICATE for other in kept):
            kept.append(psf)
    return kept


def _side_at(limit: int, depth: int) -> int:
    return max(math.ceil(limit * scale_at(depth)) | 1, 3)
