"""The default method, whose solution the network finishes."""

import numpy as np
from numpy.typing import NDArray

from imgrecon.solvers.fbf import SpectralSolver
from imgrecon.solvers.learned.stages import Window, correction
from imgrecon.solvers.learned.start import Start

_BEYOND_THE_PSF = 12  # pixels around a tile's core that are corrected too


class LearnedSolver(SpectralSolver):
    """Until the solve has ended, its solution is TV's."""

    allowed_gap = 0.15  # the stages make up for what is left
    _finished: NDArray | None = None

    def solution(self) -> NDArray:
        if self.status is None:
            return super().solution()
        # No `cached_property`, whose lock in Python 3.11 would let only one tile work at a time.
        if self._finished is None:
            x, self.stop = super().solution().copy(), None
            del self._iteration  # the stages need about as much memory again
            self._finished = self._finish(x)
        return self._finished

    def start(self, x: NDArray) -> Start:
        return Start.of(self.problem, x, self.alpha(self.weight))

    def wrap_up(self) -> None:
        self.status = self.status or "stopped"

    def _finish(self, x: NDArray) -> NDArray:
        problem, start = self.problem, self.start(x)
        parts = [start] if len(x) in (1, 3) else map(start.channel, range(len(x)))
        window, (top, left), (_, height, width) = self._window(start), start.corner, problem.frame
        change = np.concatenate([correction(part, window, self._pool) for part in parts])
        frame = np.s_[:, None, top : top + height, left : left + width]
        scene, ceilings, (low, high) = problem.framed(x), problem.ceilings(), problem.box
        tops = high if ceilings is None else problem.framed(ceilings)
        finished = (scene + problem.contrast * change[frame]).clip(low, tops)
        # TV's solution has the data's mean, and the network shall neither add light nor take any.
        core = self.settings.core
        seen, added = start.precision[frame][core] > 0, finished[core] - scene[core]
        total, count = (each.sum((1, 2, 3), keepdims=True) for each in (added * seen, seen))
        finished -= total / np.maximum(count, 1)
        finished.clip(low, tops, out=scene)
        return x

    def _window(self, start: Start) -> Window:
        """Most of a tile's halo is too far from its core to need the network."""
        spans = []
        for axis, (first, side) in enumerate(zip(start.corner, start.scene.shape[1:], strict=True)):
            begin, end, _ = self.settings.core[2 + axis].indices(self.problem.frame[1 + axis])
            reach = start.psf.shape[2 + axis] // 2 + _BEYOND_THE_PSF
            spans.append((max(first + begin - reach, 0), min(first + end + reach, side)))
        (top, bottom), (left, right) = spans
        return top, left, bottom - top, right - left
