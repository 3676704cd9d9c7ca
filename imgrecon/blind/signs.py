"""What speaks for a kernel or against it, as the numbers from which the verdict is predicted."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from imgrecon.blind.pyramid import RATIO, reduced
from imgrecon.blind.scorer import POINT, RIDGE, STRONG_RIDGE, Scorer, sparsity
from imgrecon.blind.support import extent, main_trail, rms_radius, similarities

KINDS = ("free", "streak", "motion", "disk", "gaussian")
_LAGS = (1, 3, 9)  # pixels, over which edges are compared
_STRONG = 0.997  # the quantile of the differences that stands for the strongest edges
_SAMPLES, _THUMBNAIL = 30_000, 20  # pixels that quantiles are taken of; a kernel's side
_SHARE_OF_LIMIT, _FILLED = 20, 0.9  # its place among the signs, and from where it fills the limit


class Candidate(NamedTuple):
    kind: str
    psf: NDArray
    depth: int
    """In the pyramid, where its pixels are those of `psf`."""
    signs: list[float]
    """The first three are its cost, spectral misfit and sparsity, over those of no blur."""
    window: list[float]
    """The signs of the part of the picture that it was examined on."""
    fitted: dict[str, float]
    """The fitted parameters, by their names in a PSF text."""

    @property
    def radius(self) -> float:
        return (rms_radius(self.psf) + 0.5) * RATIO**self.depth


class Examiner:
    """Compares restorations of one window with what they would be under no blur."""

    def __init__(self, scorer: Scorer, depth: int, limit: int) -> None:
        """`limit` is the side beyond which no blur is expected, in the picture's own pixels."""
        self.scorer, self._depth, self._limit = scorer, depth, limit
        crops = scorer.crops
        self._every = np.s_[:, :: math.ceil(crops.values.size / _SAMPLES) | 1]
        self._darkest = _quantile(crops.values[self._every], 1 - _STRONG)
        self._plain = self._restored(POINT)
        self._window = [
            *self._plain,
            math.log(crops.noise + 1e-3),
            math.log(crops.values.size),
            math.sqrt(1 - crops.trusted.mean()),
            math.log(scorer.spectrum.misfit(POINT)),
            scorer.gradient_sparsity(POINT),
            min(depth, 4),
        ]

    def candidate(
        self, kind: str, psf: NDArray, fitted: dict[str, float] | None = None, repeated: float = 0
    ) -> Candidate:
        """`repeated` says how well a streak is."""
        scorer, own = self.scorer, self._restored(psf)
        square = np.pad(psf, [(0, max(psf.shape) - side) for side in psf.shape])
        signs = [
            scorer.cost(psf) - scorer.cost(POINT),
            math.log(scorer.spectrum.misfit(psf) / scorer.spectrum.misfit(POINT)),
            scorer.gradient_sparsity(psf, RIDGE) - scorer.gradient_sparsity(POINT, RIDGE),
            *(own - self._plain),
            math.log(rms_radius(psf) + 0.3),
            math.log(np.sqrt(psf).sum()),
            math.log(np.square(psf).sum()),
            float(psf.max()),
            float(square[main_trail(square) > 0].sum()),
            min(extent(psf) * RATIO**self._depth / self._limit, 1.0),
            repeated,
            *(kind == each for each in KINDS),
        ]
        return Candidate(kind, psf, self._depth, signs, self._window, fitted or {})

    def _restored(self, psf: NDArray) -> NDArray:
        """Of a smooth restoration: its sparsity, its ringing, and how sharp its edges are."""
        image, trusted = self.scorer.restoration(psf, STRONG_RIDGE)
        every, data = self._every, self.scorer.crops.values
        squares = self.scorer.squared_gradients(image)[every]
        seen = trusted[:, :-1, :-1][every] > 0
        seen = seen if seen.any() else ~seen
        mean = squares[seen].mean() + 1e-12
        # A blur that only a part has, as under a shallow focus, makes another part ring.
        cells = [
            sparsity(cell)
            for rows in np.array_split(np.where(seen, squares, math.nan), 3, axis=1)
            for part in np.array_split(rows, 3, axis=2)
            if (cell := part[part >= 0]).size
        ]
        below = np.square((self._darkest - image[every]).clip(0)).mean()
        return np.array([
            sparsity(squares[seen]),
            math.log(mean),
            math.log(_quantile(squares[seen], 0.5) / mean + 1e-3),
            *np.quantile(cells, [0, 0.5, 1]),
            math.log(np.square(image[every] - data[every]).mean() + 1e-5),
            math.log(below + 1e-7),
            *self._sharpness(image, trusted),
        ])  # fmt: skip

    def _sharpness(self, image: NDArray, trusted: NDArray) -> list[float]:
        """How the strongest differences grow with their lag, in the worst and the best direction.

        Across a perfect step they do not grow at all.
        """
        far, (_, height, width), step = _LAGS[-1], image.shape, self._every[1].step

        def moved(down: int, across: int, planes: NDArray = image) -> NDArray:
            rows = slice(far + down, height - far + down, step)
            return planes[:, rows, far + across : width - far + across]

        seen = moved(0, 0, trusted) > 0
        seen = seen if seen.any() else ~seen
        strongest = [
            [_quantile(np.abs(moved(n * y, n * x) - moved(0, 0))[seen], _STRONG) for n in _LAGS]
            for y, x in ((0, 1), (1, 1), (1, 0), (1, -1))
        ]
        growth = np.diff(np.log(np.add(strongest, 1e-4)))
        return [*growth.max(axis=0), *growth.min(axis=0)]


def feature_rows(candidates: Sequence[Candidate], alone: bool) -> NDArray:
    """Each one's signs, and how it stands beside the others. A named kind stands `alone`."""
    signs = np.array([each.signs for each in candidates], float)
    costs, radii = signs[:, 0], np.log([each.radius for each in candidates])
    kinds, depths = (np.array([getattr(c, name) for c in candidates]) for name in ("kind", "depth"))
    widest = max(extent(each.psf) * RATIO**each.depth for each in candidates)
    scale = min(_THUMBNAIL / widest, RATIO ** -int(depths.max()))
    table = similarities([_thumbnail(each, scale) for each in candidates])
    best, same_depth = costs.argmin(), depths[:, None] == depths
    beside = [
        costs - costs[best],
        costs - np.where(same_depth, costs, np.inf).min(axis=1),
        radii - radii[best],
        radii - radii[0],
        table[best],
        table[0],
        (table * (kinds[:, None] != kinds)).max(axis=1),
        table[:, kinds == kinds[0]].mean(axis=1),
        depths - depths[0],
        np.ones(len(candidates)),
    ]
    # Whether the picture is blurred at all shows best at the finest scale, which comes first.
    finest = np.tile([*signs[0, :3], *candidates[0].window], (len(candidates), 1))
    windows = [each.window for each in candidates]
    return np.hstack([signs, windows, np.transpose(beside) * (not alone), finest])


def fills_limit(rows: NDArray) -> NDArray:
    """Nine in ten such kernels are a shape in the scene, and ruin the picture."""
    return rows[..., _SHARE_OF_LIMIT] >= _FILLED


def _thumbnail(candidate: Candidate, scale: float) -> NDArray:
    ratio = min(scale * RATIO**candidate.depth, 1)
    padded = np.pad(candidate.psf, math.ceil(2 / ratio))
    return ndimage.gaussian_filter(reduced(padded[None], ratio)[0], 0.6)


def _quantile(values: NDArray, share: float) -> float:
    """The nearest of the values, which is several times as fast as `np.quantile`."""
    place = int(share * (values.size - 1))
    return float(np.partition(values, place, axis=None)[place])
