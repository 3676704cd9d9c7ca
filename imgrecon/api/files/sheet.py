"""One part of a picture at several strengths, from which a user can pick."""

import math
from typing import Any

from numpy.typing import NDArray

from imgrecon.api.arrangement import Arrangement
from imgrecon.api.deblur import deblur
from imgrecon.api.result import Result
from imgrecon.common.messages import keyword

_FACTORS = (0.25, 0.5, 1, 2, 4, 8)
_SIDE = 400  # of the middle, in pixels


def at_strengths(
    pixels: NDArray, arrangement: Arrangement, result: Result, given: dict[str, Any]
) -> dict[str, NDArray]:
    """The arranged input and its results by their titles. Nothing is estimated again."""
    sizes = dict(zip(arrangement.solved, pixels.shape, strict=True))
    crop = given.get("crop") or [
        slice(None)
        if a == "Z"
        else slice(max(sizes[a] - _SIDE, 0) // 2, min((sizes[a] + _SIDE) // 2, sizes[a]))
        for a in arrangement.space
    ]
    parts = dict(zip(arrangement.space, crop, strict=True))
    panels = {"Before": pixels[tuple(parts.get(a, slice(None)) for a in arrangement.solved)]}
    psf = result.psf if result.verdict and result.psf is not None else arrangement.psf
    keywords: dict[str, Any] = (
        given | result.keywords | {"crop": crop, "strength": 1.0, "callback": None}
    )
    if not result.psf_used:
        return panels
    own: dict[str, Any]
    for factor in _FACTORS:
        if keywords.get("method") == "richardson-lucy":
            steps = max(round(result.iterations / math.sqrt(factor)), 1)
            own, title = {"max_iter": steps}, keyword("max_iter", steps)
        else:
            own = {"weight": factor * keywords.get("weight", result.weight)}
            title = keyword("strength", f"{factor * given.get('strength', 1):g}")
        panels[title.with_flags] = deblur(pixels, psf, **keywords | own).image
    return panels
