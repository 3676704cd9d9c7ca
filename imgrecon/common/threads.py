"""Threads for kernels that release the GIL."""

import os
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, Self, TypeVar

from imgrecon.common import checks
from imgrecon.common.messages import keyword

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")
_SPELL_SECONDS = 0.2


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def result_of(future: Future[Outcome]) -> Outcome:
    """Wait in short spells: on Windows, Ctrl-C cannot interrupt a wait that has no timeout."""
    while True:
        try:
            return future.result(_SPELL_SECONDS)
        except TimeoutError:
            if future.done():
                return future.result()


class ThreadPool:
    """Threads that live for one call, so that a fork inherits none and callers share none."""

    def __init__(self, size: int = 1) -> None:
        self.size = size
        self._pool = ThreadPoolExecutor(size, "imgrecon") if size > 1 else None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._pool:
            self._pool.shutdown(cancel_futures=True)

    def run(
        self, kernel: Callable[..., None], count: int, *arguments: Any, scratch: Any = None
    ) -> None:
        """Call `kernel(start, stop, [own row of scratch,] *arguments)` over `range(count)`."""
        if self._pool is None:
            kernel(0, count, *(() if scratch is None else (scratch[0],)), *arguments)
            return

        def share(member: int) -> None:
            own = () if scratch is None else (scratch[member],)
            kernel(self._start(member, count), self._start(member + 1, count), *own, *arguments)

        others = [self._pool.submit(share, member) for member in range(1, self.size)]
        share(0)
        for other in others:
            result_of(other)

    def starts(self, count: int) -> set[int]:
        """Where the members' shares of `range(count)` begin."""
        return {self._start(member, count) for member in range(self.size)}

    def _start(self, member: int, count: int) -> int:
        return count * member // self.size

    def map(self, function: Callable[[Item], Outcome], items: Iterable[Item]) -> Iterable[Outcome]:
        """`function` of each item, in order."""
        if self._pool is None:
            return map(function, items)
        waiting = deque(self._pool.submit(function, item) for item in items)
        # Each future is let go once it has answered, and its result with it.
        return (result_of(waiting.popleft()) for _ in range(len(waiting)))


SERIAL = ThreadPool()


def thread_count(workers: Any) -> int:
    """The keyword `workers`, checked. None and -1 stand for all cores."""
    return available_cores() if workers in (None, -1) else checks.count(keyword("workers"), workers)
