"""The kernels that could have blurred a picture."""

import math
from collections.abc import Callable

from imgrecon.blind import families
from imgrecon.blind.crops import Crops
from imgrecon.blind.pyramid import Pyramid, scale_at
from imgrecon.blind.scorer import Scorer
from imgrecon.blind.search import STREAKS, WINDOW, first_depth, free_form, refined_streak
from imgrecon.blind.signs import Candidate, Examiner
from imgrecon.blind.spectrum import Spectrum
from imgrecon.blind.streaks import by_repetition, streak_at, streaks
from imgrecon.blind.support import enlarged
from imgrecon.common.threads import ThreadPool
from imgrecon.psf.building import build
from imgrecon.psf.spec import Spec

FAMILY_SIZE = 63
"""The usual limit on the side of a line, a disk or a Gaussian."""
# Shake is looked for up to this many pixels or this share of the shorter side, whichever is more.
_SHAKE_SIZE, _SHAKE_SHARE = 125, 1 / 8


def size_limit(kind: str, given: int | None, shorter: int) -> int:
    """Odd, and at most half of the picture's shorter side."""
    shake = min(max(_SHAKE_SIZE, int(_SHAKE_SHARE * shorter)), shorter // 3)
    limit = min(given or (shake if kind == "blind" else FAMILY_SIZE), shorter // 2)
    return limit - 1 + limit % 2


def of_any_kind(
    pyramid: Pyramid, crops: Crops, size: int, pool: ThreadPool, progress: Callable[[float], object]
) -> list[Candidate]:
    """The search's best at each scale, from the finest on; streaks; a line, a disk, a Gaussian."""
    family_size, expected = min(size, FAMILY_SIZE), _expected("blind", size, pyramid.shorter)
    for_streaks = max(first_depth(size) - 2, 0)
    free: list[Candidate] = []
    others: list[Candidate] = []
    for psf, depth, scorer in free_form(pyramid, size, family_size, pool, progress):
        examiner = Examiner(scorer, depth, expected)
        free.insert(0, examiner.candidate("free", psf))
        if depth == for_streaks:
            others += _lights(pyramid, examiner, depth, math.ceil(size * scale_at(depth)) | 1)
        if depth == 0:
            # Texture and text mislead the edge-based search, but not the parametric fits.
            fits = families.quick_fits(Spectrum(crops, family_size), family_size)
            others += [_modelled(*fit, examiner) for fit in fits.items()]
    return free + others


def of_kind(kind: str, crops: Crops, size: int, shorter: int) -> Candidate:
    expected = _expected(kind, size, shorter)
    fitted = families.fit(kind, Spectrum(crops, size), size, distrusted=size == expected)
    return _modelled(kind, fitted, Examiner(Scorer(crops, size), 0, expected))


def pointed_at(pyramid: Pyramid, place: tuple[slice, slice], size: int) -> list[Candidate]:
    """The streak as it is, and refined. None if there is none."""
    if (streak := streak_at(pyramid.first_frame(0), place, size)) is None:
        return []
    psf = enlarged(streak, 1, size)
    scorer = Scorer(pyramid.window(0, WINDOW), len(psf))
    examiner = Examiner(scorer, 0, _expected("blind", size, pyramid.shorter))
    kernels = {"free": refined_streak(scorer, psf, 0), "streak": psf}
    # The user vouches for it as its repetitions would.
    return [examiner.candidate(*each, repeated=0.9 * (each[1] is psf)) for each in kernels.items()]


def _expected(kind: str, size: int, shorter: int) -> int:
    """A kernel that fills the usual limit may be a shape in the scene. A given limit is no sign."""
    return max(size, size_limit(kind, None, shorter))


def _lights(pyramid: Pyramid, examiner: Examiner, depth: int, limit: int) -> list[Candidate]:
    """The streak that most others repeat, and the one that fits the spectrum best."""
    if not (shapes := streaks(pyramid.first_frame(depth), limit, 3 * STREAKS)):
        return []
    ranked = by_repetition(shapes)[:STREAKS]
    kernels = [enlarged(shape, 1, limit) for shape, _ in ranked]
    misfits = [examiner.scorer.spectrum.misfit(psf) for psf in kernels]
    picked = sorted({0, misfits.index(min(misfits))})
    return [examiner.candidate("streak", kernels[n], repeated=ranked[n][1]) for n in picked]


def _modelled(kind: str, fitted: dict[str, float], examiner: Examiner) -> Candidate:
    return examiner.candidate(kind, build(Spec(kind, fitted)), fitted)
