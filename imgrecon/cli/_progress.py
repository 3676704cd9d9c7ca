"""One progress display for all of a command's work, shown only once the work lasts."""

import math
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any, Self

BAR_AFTER = 1.0  # seconds
LINE_EVERY = 10.0
_FRAME, _BETWEEN_KERNELS = 0.1, 0.5


class Progress:
    """A bar on a terminal, and occasional lines elsewhere. Any thread may `update` it."""

    def __init__(
        self, label: str, parts: int, lock: AbstractContextManager, compiling: Callable[[], bool]
    ) -> None:
        self._label, self._lock, self._compiling = label, lock, compiling
        self._compiled_at = -math.inf
        self._shares, self._finished = [0.0] * parts, 0
        self._bar: Any = None
        self._ended = threading.Event()
        self._thread = threading.Thread(target=self._show, name="progress", daemon=True)

    def __enter__(self) -> Self:
        self._start = time.monotonic()
        self._thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._ended.set()
            if self._bar is not None:
                self._bar.stop()
                self._bar = None

    def update(self, part: int, share: float) -> None:
        self._shares[part] = max(self._shares[part], share)

    def finish(self, part: int) -> None:
        self._shares[part] = 1.0
        self._finished += 1

    @contextmanager
    def hidden(self) -> Iterator[None]:
        """Clear the bar's line for other output. The caller holds the lock."""
        if self._bar is not None:
            self._bar.stop()
        yield
        if self._bar is not None:
            self._bar.start()

    def _state(self) -> tuple[str, float | None]:
        """The share is None while the compiler works, since nobody knows how much is left."""
        if self._compiling():
            self._compiled_at = time.monotonic()
        if time.monotonic() < self._compiled_at + _BETWEEN_KERNELS:
            return "compiling the kernels", None
        parts = len(self._shares)
        count = f" {self._finished}/{parts}" if parts > 1 else ""
        return self._label + count, sum(self._shares) / parts

    def _show(self) -> None:
        if not sys.stderr.isatty() or not self._show_bar():
            self._show_lines()

    def _show_lines(self) -> None:
        pause = LINE_EVERY
        while not self._ended.wait(pause):
            label, share = self._state()
            elapsed = time.monotonic() - self._start
            state = f"still {label}" if share is None else f"{label}: {share:.0%}"
            with self._lock:
                print(f"imgrecon: {state} after {elapsed:.0f} s", file=sys.stderr)
            pause = max(LINE_EVERY, elapsed / 10)

    def _show_bar(self) -> bool:
        """False if the terminal cannot redraw a line."""
        if self._ended.wait(BAR_AFTER):
            return True
        from rich import progress
        from rich.console import Console
        from rich.table import Column

        console = Console(stderr=True)
        if not console.is_interactive:
            return False
        bar = progress.Progress(
            progress.TextColumn(
                "{task.description}", markup=False, table_column=Column(no_wrap=True, max_width=44)
            ),
            progress.BarColumn(),
            progress.TaskProgressColumn(),
            progress.TimeElapsedColumn(),
            progress.TimeRemainingColumn(),
            console=console,
            auto_refresh=False,
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
            get_time=time.monotonic,
        )
        task = bar.add_task("", total=1)
        bar.tasks[0].start_time = self._start
        while not self._ended.wait(_FRAME):
            with self._lock:
                if self._ended.is_set():
                    break
                label, share = self._state()
                bar.tasks[0].total = None if share is None else 1
                bar.update(task, description=label, completed=share, refresh=True)
                if self._bar is None:
                    self._bar = bar
                    bar.start()
        return True
