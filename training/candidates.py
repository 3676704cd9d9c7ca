"""The candidates that the blind search finds on a simulated photo, and what each would gain."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from imgrecon import deblur
from imgrecon.blind.estimate import all_candidates, at_full_size
from imgrecon.blind.signs import feature_rows
from imgrecon.blind.verdict import WEIGHTS
from imgrecon.common.threads import SERIAL
from imgrecon.options import Options
from imgrecon.psf.spec import Spec
from training.simulator import Case
from training.simulator.kinds import stream
from training.simulator.mixture import Mixture

MOST_CANDIDATES = 14
_FAMILIES = ("motion", "disk", "gaussian")
_SCORED_SIDE, _STEPS = 240, 10
_UNSEEN = 6e-5  # a mean squared error, over white's square. A picture that close counts as right
_MISNAMED = 0.25  # how often a user names a kind that the blur is not of


class Trial(NamedTuple):
    """The last row is for a named kind."""

    rows: NDArray
    gains: NDArray
    """In dB at each of `WEIGHTS`, over the best that no PSF gives. NaN where there is no row."""
    blurred: bool


def trial(cases: Mixture, seed: int) -> Trial | None:
    """None where the picture has too little structure."""
    case, rng = cases(seed), stream(seed, "verdict")
    blur, scores = case.kinds["blur"].replace("wide_defocus", "disk"), _Scores(case)
    is_sharp = blur == "hardly_any"
    named = blur if blur in _FAMILIES and rng.random() > _MISNAMED / 2 else rng.choice(_FAMILIES)
    kinds = ["blind", str(named)][: 1 + (is_sharp or blur in _FAMILIES or rng.random() < _MISNAMED)]
    rows, gains = {}, np.full((MOST_CANDIDATES, len(WEIGHTS)), np.nan)
    for kind in kinds:
        try:
            found, size = all_candidates(case.image, None, Spec(kind, {}), Options(), SERIAL, float)
        except ValueError:
            return None
        places = range(MOST_CANDIDATES - 1) if kind == "blind" else [-1]
        for place, each, row in zip(places, found, feature_rows(found, kind != "blind")):  # noqa: B905
            rows[place], gains[place] = row, scores.gains(at_full_size(each, size))
    table = np.zeros((MOST_CANDIDATES, len(rows[0])))
    table[list(rows)] = list(rows.values())
    return Trial(table, gains, not is_sharp)


class _Scores:
    """On the part of a picture that has most detail, at the shift that suits each result."""

    def __init__(self, case: Case) -> None:
        truth = np.minimum(case.truth, case.shown_up_to) / 255
        detail = ndimage.uniform_filter(np.abs(ndimage.laplace(truth[::4, ::4])), _SCORED_SIDE // 4)
        peak = 4 * np.array(np.unravel_index(detail.argmax(), detail.shape))
        side = min(_SCORED_SIDE + len(case.true_psf), *truth.shape)
        # Halfway to the middle, since a user judges by more than the best part.
        corner = ((peak + np.array(truth.shape) // 2 - side) // 2).clip(0, len(truth) - side)
        part = tuple(slice(at, at + side) for at in corner)
        self._image, self._truth = case.image[part], truth[part]
        self._border = min(len(case.true_psf) // 3 + 6, side // 5)
        self._range = min(np.ptp(case.image), 8 * case.image.std()) / 255
        self._plain = max(*self._scores(np.ones((1, 1))), *self._aligned([self._image / 255]))

    def gains(self, psf: NDArray) -> NDArray:
        return self._scores(psf) - self._plain

    def _scores(self, psf: NDArray) -> NDArray:
        weights = (WEIGHTS * self._range).tolist()
        results = (deblur(self._image, psf, weight=w, max_iter=_STEPS, workers=1) for w in weights)
        return self._aligned([result.image / 255 for result in results])

    def _aligned(self, images: list[NDArray]) -> NDArray:
        """The PSNR of each, at the shift that suits the last."""
        reach, inner = self._border, (slice(self._border, -self._border),) * 2
        shape, window = self._truth.shape, np.pad(np.ones_like(self._truth[inner]), self._border)
        products = fft.rfft2(self._truth) * fft.rfft2(window * images[-1]).conj()
        squares = fft.rfft2(np.square(self._truth)) * fft.rfft2(window).conj()
        errors = np.roll(fft.irfft2(squares - 2 * products, shape), (reach, reach), (0, 1))
        y, x = np.add(
            np.unravel_index(errors[1 : 2 * reach, 1 : 2 * reach].argmin(), (2 * reach - 1,) * 2), 1
        )
        shift = []
        for at, (before, here, after) in (
            (y, errors[y - 1 : y + 2, x]),
            (x, errors[y, x - 1 : x + 2]),
        ):
            fraction = (before - after) / (2 * max(before - 2 * here + after, 1e-12))
            shift.append(reach - at - np.clip(fraction, -0.5, 0.5))
        moved = ndimage.fourier_shift(fft.rfft2(self._truth), shift, shape[1])
        truth = fft.irfft2(moved, shape)[inner]
        return -10 * np.log10([np.square(x[inner] - truth).mean() + _UNSEEN for x in images])
