"""One share of the work done, from what its stages and tiles report on any thread."""

from collections.abc import Callable, Hashable
from threading import Lock


class Abandoned(Exception):
    """Ends a tile whose image nobody waits for any more."""


class Meter:
    """Shows a share that never falls. The tiles divide what the stages before them left."""

    def __init__(self, progress: Callable[[float], object] | None, tiles: int) -> None:
        self._progress, self._count, self._lock = progress, tiles, Lock()
        self._shown = self._before_tiles = self._tiles_done = 0.0
        self._shares: dict[Hashable, float] = {}

    def stage(self, begin: float, end: float) -> Callable[[float], None]:
        """A function that shows a stage's own share between these two places."""

        def report(share: float) -> None:
            self._show(begin + (end - begin) * share)
            self._before_tiles = self._shown

        return report

    def tile(self, key: Hashable, share: float) -> None:
        if self._progress is None:
            return
        with self._lock:
            gained = max(share - self._shares.get(key, 0.0), 0.0)
            self._shares[key] = self._shares.get(key, 0.0) + gained
            self._tiles_done += gained
            # Rounded, so that the sum of many gains ends at exactly 1.
            left = round(1 - self._tiles_done / self._count, 9)
        self._show(1 - (1 - self._before_tiles) * left)

    def _show(self, share: float) -> None:
        if self._progress is not None:
            with self._lock:
                self._shown = max(self._shown, min(share, 1.0))
                self._progress(self._shown)
