"""Sharing the cores among files: small ones run side by side, a large one has them all."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

# Up to this many values a picture is solved in one piece, in some hundred megabytes at most.
_SMALL = 2**21


class Cancelled(BaseException):
    """Ends a thread's file after Ctrl-C."""


class Batch:
    """What the calls of `deblur_file` for many files share. Each gets it as its `workers`."""

    def __init__(self, cores: int, files: int) -> None:
        self.cores, self._share = cores, max(cores // max(files, 1), 1)
        self._free, self._writers, self._cancelled = cores, 0, False
        self._changed = threading.Condition()
        # Held from reading a file until it has cores, so that one picture at most waits in memory.
        self.entrance = threading.Lock()

    def check(self) -> None:
        if self._cancelled:
            raise Cancelled

    def take_cores(self, values: int | None, until: ExitStack) -> int:
        """Wait for the cores that so many values deserve, by default all; return their count."""
        count = self._share if values is not None and values <= _SMALL else self.cores
        with self._changed:
            self._changed.wait_for(lambda: self._free >= count or self._cancelled)
            self.check()
            self._free -= count
        until.callback(self._give_back, count)
        return count

    @contextmanager
    def writing(self) -> Iterator[None]:
        """A block that `cancel` waits for, so that no partial file stays behind."""
        with self._changed:
            self.check()
            self._writers += 1
        try:
            yield
        finally:
            with self._changed:
                self._writers -= 1
                self._changed.notify_all()

    def cancel(self) -> None:
        with self._changed:
            self._cancelled = True
            self._changed.notify_all()
            self._changed.wait_for(lambda: not self._writers)

    def _give_back(self, count: int) -> None:
        with self._changed:
            self._free += count
            self._changed.notify_all()
