"""The one way in which a tile is restored, whether a thread or a Dask worker does it."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from numpy.typing import NDArray

from imgrecon.common.threads import SERIAL, ThreadPool
from imgrecon.pipeline.calibration import Calibration
from imgrecon.pipeline.cuts import outer_share, tile_scene
from imgrecon.pipeline.plan import Plan
from imgrecon.pipeline.recording import Recorder
from imgrecon.pipeline.tiles import Tile
from imgrecon.solvers.base import Settings, Status


class Outcome(NamedTuple):
    """How a tile, or a whole image, ended."""

    weight: float
    iterations: int
    status: Status


class TileRun:
    """Restores a tile's core from its window of `pixels`. `finish` it, then take `image`."""

    def __init__(
        self,
        calibration: Calibration,
        plan: Plan,
        tile: Tile,
        pixels: NDArray,
        mask: NDArray | None,
        pool: ThreadPool = SERIAL,
        recorder: Recorder | None = None,
    ) -> None:
        self._conversion, self._units = plan.conversion, calibration.units[tile.frame]
        self._recorder, options = recorder, plan.options
        values, boundary, core = tile_scene(plan, tile, plan.conversion.values(pixels, mask)[0])
        problem = plan.conversion.problem(values, self._units, plan.psf, boundary, plan.scales)
        settings = Settings(
            calibration.weight,
            self._units.per_weight,
            options.schedule,
            options.tol,
            options.max_iter,
            core,
            outer_share(plan, tile),
        )
        self.solver = options.solver(problem, settings, pool)

    @property
    def ended(self) -> bool:
        return self.solver.status is not None

    def advance(self) -> None:
        self.solver.advance()
        if self._recorder is not None:
            self._recorder.record(self.solver)

    def finish(self, report: Callable[[float], None] | None = None) -> "TileRun":
        """`report` gets the share done after each step, and may raise to abandon the tile."""
        while not self.ended:
            self.advance()
            if report is not None:
                report(self.solver.progress)
        return self

    def image(self) -> NDArray:
        """The tile's core, in the output's type."""
        solver = self.solver
        return self._conversion.output(solver.solution()[solver.settings.core], self._units)

    @property
    def outcome(self) -> Outcome:
        solver = self.solver
        return Outcome(solver.weight, solver.iterations, solver.status or "stopped")


def overall(plan: Plan, calibration: Calibration, outcomes: Sequence[Outcome]) -> Outcome:
    """The whole image's outcome: the most steps and the worst status of any tile."""
    longest = max(outcomes, key=lambda outcome: outcome.iterations)
    statuses = {outcome.status for outcome in outcomes}
    worst_first: tuple[Status, ...] = ("stopped", "max_iter", "converged")
    status = next(status for status in worst_first if status in statuses)
    if calibration.weight is None or plan.options.scheduled:
        return Outcome(longest.weight, longest.iterations, status)
    return Outcome(calibration.weight, longest.iterations, status)


def threads_go_across_tiles(plan: Plan, threads: int) -> bool:
    """With too few tiles, the threads share each step instead."""
    return len(plan.tiles) >= threads > 1
