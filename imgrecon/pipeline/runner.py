"""The solve of one tile: follow the schedule, stop, and keep the records."""

import math

import numpy as np
from numpy.typing import NDArray

from imgrecon.api.result import Status
from imgrecon.common.threads import SERIAL, ThreadPool
from imgrecon.model.problem import padded_length
from imgrecon.pipeline.options import Schedule, check_number
from imgrecon.pipeline.plan import Calibration, Plan
from imgrecon.pipeline.tiles import Tile
from imgrecon.solvers.history import Gauge, Record
from imgrecon.solvers.plain import PlainFBF
from imgrecon.solvers.spectral import SpectralFBF
from imgrecon.solvers.step_sizes import exact_fit_alpha
from imgrecon.solvers.stopping import DEFAULT_TOL, Remainder

_MAX_ITER = 1000
_MAX_ITER_FOR_OWN_TOL = 20_000
# The way onto the path: (ε, α over its final value) for the first steps.
_APPROACH = ((0.01, 1.05), (0.005, 1.0), (0.0025, 1.0), (0.00125, 1.0))
_SPARE_MARGIN = 8  # a wider margin between opposite edges changes little, and settles slowly
_LEAST, _MOST = 1e-12, 1e6  # the relative weights that single precision carries
_THREADS_PAY_FROM = 2**18


class Solve:
    """`advance` until `status` is set, then take `image`."""

    def __init__(
        self,
        job: Plan,
        calibration: Calibration,
        tile: Tile,
        pixels: NDArray,
        mask: NDArray | None,
        pool: ThreadPool = SERIAL,
    ) -> None:
        self._job, self._units, self._weight = (
            job,
            calibration.units[tile.frame],
            calibration.weight,
        )
        self._options = options = job.options
        values, boundary, self._core = _tile_model(job, tile, job.values(pixels, mask)[0])
        self._problem = problem = job.problem(values, self._units, boundary)

        self._schedule, self._tol = options.schedule, options.tol
        self._exact = self._weight == 0 and options.method == "fbf" and self._schedule is None
        self._iteration: PlainFBF | SpectralFBF
        if options.method == "fbf-plain":
            self._schedule, self._tol = self._schedule or _published_schedule(), self._tol or 0.0
            self._iteration = PlainFBF(problem)
        else:
            first = self._weight if self._schedule is None else self._point(1)[1]
            pool = pool if problem.data.size >= _THREADS_PAY_FROM else SERIAL
            self._iteration = SpectralFBF(problem, self._alpha(first or 0.0), pool, self._exact)
        self._remainder = Remainder(problem, self._core, _outer(job, tile))
        self._max_iter = options.max_iter or (_MAX_ITER_FOR_OWN_TOL if options.tol else _MAX_ITER)

        self.iterations, self.residual, self.weight = 0, math.inf, math.nan
        self.status: Status | None = None
        self.records: list[Record] = []
        self._gauge: Gauge | None = None
        self._epsilon = math.nan

    def keep_records(self, pixels: NDArray, truth: NDArray | None) -> None:
        """Record every step from here on. Both arrays are the tile's core."""
        region = self._core[1:] if self._job.tiled else (slice(None),) * 3
        self._gauge = Gauge(self._problem, self._units.scale / self._job.full_scale, region)
        self._truth, self._error_before = truth, 0.0
        if truth is not None:
            # A pixel that is not finite counts as black in the input's error.
            given = np.nan_to_num(pixels.astype(float), nan=0.0, posinf=0.0, neginf=0.0)
            self._error_before = float(np.square(given - truth).sum())

    def advance(self) -> None:
        self.iterations += 1
        epsilon, weight = self._point(self.iterations)
        settled = (epsilon, weight) == (self._epsilon, self.weight)
        alpha = self._alpha(weight)
        if self._schedule is not None and weight != self.weight:
            self._iteration.retune(alpha)
        self._epsilon, self.weight = epsilon, weight

        if isinstance(self._iteration, PlainFBF):
            self.residual = self._iteration.step(alpha, epsilon) / self._problem.contrast
        else:
            move = self._iteration.step(alpha, epsilon, self._remainder.look)
            gain = self._iteration.noise_gain
            self.residual = self._remainder.after(move, alpha, gain)
        if not math.isfinite(self.residual):
            raise FloatingPointError("the iteration overflowed; try precision='double'")
        if self._gauge is not None:
            self._record(self._gauge)

        follows_own_schedule = self._schedule is not None and self._options.tol is not None
        if self.residual < self._tolerance and (settled or follows_own_schedule):
            self.status = "converged"
        elif self.iterations >= self._max_iter:
            self.status = "max_iter"

    def image(self) -> NDArray:
        """The tile's core, in the output's type."""
        return self._job.output(
            self._iteration.solution(self.status is not None)[self._core], self._units
        )

    def release(self) -> None:
        """Free the iteration's arrays, and keep the figures."""
        del self._iteration, self._problem, self._remainder
        self._gauge = self._truth = None

    @property
    def progress(self) -> float:
        """A guess at the share of the work that is done. Residuals fall about as a power of k."""
        by_count = self.iterations / self._max_iter
        if self.status or self.residual <= self._tolerance:
            return 1.0
        return min(max(by_count, (self._tolerance / self.residual) ** 0.6), 1.0)

    @property
    def _tolerance(self) -> float:
        return DEFAULT_TOL if self._tol is None else self._tol

    def _point(self, k: int) -> tuple[float, float]:
        """(ε, weight) at step k. Under a user's schedule, a given weight is where β stops."""
        if self._schedule is None:
            epsilon, factor = _APPROACH[k - 1] if k <= len(_APPROACH) else (0.0, 1.0)
            return epsilon, factor * (self._weight or 0.0)
        epsilon, beta = self._schedule(k)
        check_number(f"the schedule's ε at step {k}", epsilon)
        check_number(f"the schedule's β at step {k}", beta, positive=True)
        return float(epsilon), max(1 / float(beta), self._weight or 0.0)

    def _alpha(self, weight: float) -> float:
        contrast = self._problem.contrast
        if self._exact:
            return exact_fit_alpha(self._problem)
        return min(max(weight * self._units.per_weight, _LEAST * contrast), _MOST * contrast)

    def _record(self, gauge: Gauge) -> None:
        x, error = self._iteration.solution(), 0.0
        if self._truth is not None:
            restored = self._job.in_image_units(x[self._core], self._units)
            error = float(np.square(restored - self._truth).sum())
        beta = 1 / self.weight if self.weight else math.inf
        figures = (self._error_before, error, self.residual, self._epsilon, beta)
        self.records.append(Record(*gauge.terms(x), *figures))


def restore_tile(
    job: Plan, calibration: Calibration, tile: Tile, pixels: NDArray, mask: NDArray | None
) -> tuple[NDArray, Solve]:
    """A tile's restored core from its window, and the ended solve with its figures."""
    solve = Solve(job, calibration, tile, pixels, mask)
    while solve.status is None:
        solve.advance()
    image = solve.image()
    solve.release()
    return image, solve


def _tile_model(job: Plan, tile: Tile, values: NDArray) -> tuple[NDArray, str, tuple[slice, ...]]:
    """A tile's data and boundary, and where its core lies. The scene goes on past every cut."""
    boundary, core = job.options.boundary, [slice(None)]
    axes = zip(tile.spans, job.layout.space, job.psf.shape[1:], strict=True)
    for axis, (span, n, k) in enumerate(axes, 1):
        # Where runs of unobserved pixels go, counted in the image, and how long they are.
        places, length = [], 0
        if boundary == "reflect":
            places, length = [end for end in (span.first, span.last) if 0 < end < n], k // 2
        elif boundary == "unknown":
            places = [end for end in range(span.first + 1, span.last) if end % n == 0]
            length = min(padded_length(n, k) - n, k + _SPARE_MARGIN)
        if places and length:
            values = _with_gaps(values, [place - span.first for place in places], length, axis)
        shift = length * sum(place <= span.start for place in places) - span.first
        core.append(slice(span.start + shift, span.stop + shift))
    return values, "unknown" if job.tiled and boundary == "periodic" else boundary, tuple(core)


def _with_gaps(values: NDArray, places: list[int], length: int, axis: int) -> NDArray:
    first, *others = np.split(values, places, axis)
    gap = np.full((*values.shape[:axis], length, *values.shape[axis + 1 :]), math.nan, values.dtype)
    return np.concatenate([first, *(part for piece in others for part in (gap, piece))], axis)


def _outer(job: Plan, tile: Tile) -> float:
    """The share of a tile's sides that border on the unknown scene."""
    if not job.tiled:
        return 1.0
    if job.options.boundary != "unknown":
        return 0.0
    axes = zip(tile.spans, job.layout.space, strict=True)
    sides = [end for span, n in axes if n > 1 for end in (span.start == 0, span.stop == n)]
    return sum(sides) / len(sides)


def _published_schedule() -> Schedule:
    from imgrecon.splitting import PowerSchedule

    return PowerSchedule(epsilon0=1e-3, beta0=1e3, r=0.1, s=0.2)
