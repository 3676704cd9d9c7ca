"""Sharing the cores among files: small ones run side by side, a large one has them all."""

import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from imgrecon.io.atomic import unless

# Up to this many values a picture is solved in one piece, in some hundred megabytes at most.
_SMALL = 2**21
_WAKE_EVERY = 0.2  # seconds; on Windows, Ctrl-C does not end a wait without a timeout


class Cancelled(BaseException):
    """Ends a thread's file after Ctrl-C."""


class Batch:
    """What the calls of `deblur_file` for many files share. Each gets it as its `workers`."""

    def __init__(self, cores: int, files: int) -> None:
        self.cores, self._share = cores, max(cores // max(files, 1), 1)
        self._free, self._writers, self._cancelled = cores, 0, False
        self._changed = threading.Condition()
        self._entered = False

    def check(self) -> None:
        if self._cancelled:
            raise Cancelled

    @contextmanager
    def entrance(self) -> Iterator[None]:
        """From reading a file until it has cores, so that one picture at most waits in memory."""
        with self._changed:
            self._wait_for(lambda: not self._entered or self._cancelled)
            self.check()
            self._entered = True
        try:
            yield
        finally:
            with self._changed:
                self._entered = False
                self._changed.notify_all()

    def take_cores(self, values: int | None, until: ExitStack) -> int:
        """Wait for the cores that so many values deserve, by default all; return their count."""
        count = self._share if values is not None and values <= _SMALL else self.cores
        with self._changed:
            self._wait_for(lambda: self._free >= count or self._cancelled)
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
            with unless(self.check):
                yield
        finally:
            with self._changed:
                self._writers -= 1
                self._changed.notify_all()

    def cancel(self) -> None:
        with self._changed:
            self._cancelled = True
            self._changed.notify_all()
            self._wait_for(lambda: not self._writers)

    def _wait_for(self, condition: Callable[[], bool]) -> None:
        while not self._changed.wait_for(condition, _WAKE_EVERY):
            pass

    def _give_back(self, count: int) -> None:
        with self._changed:
            self._free += count
            self._changed.notify_all()
