"""Work in a thread that knows nothing of Qt, so that it may outlive its widget."""

import warnings
from collections.abc import Callable
from threading import Event, Thread
from typing import Any

from imgrecon.common.compiler import watching_compiler
from imgrecon.common.notices import Notice


class _Cancelled(Exception):
    pass


class Background(Thread):
    """Runs `work(progress)`, and ends with a `result`, with an `error`, or cancelled.

    It waits for the `earlier` one, which may have been cancelled while it compiled.
    """

    def __init__(
        self, work: Callable[[Callable[[float], None]], Any], earlier: "Background | None"
    ) -> None:
        super().__init__(name="imgrecon-napari", daemon=True)
        self._work, self.cancelled = work, Event()
        self.share, self._earlier = 0.0, earlier
        self.compiling: Callable[[], bool] = earlier.is_alive if earlier else lambda: False
        self.notices: list[str] = []
        self.result: Any = None
        self.error: Exception | None = None

    def run(self) -> None:
        if self._earlier is not None:
            self._earlier.join()
            self._earlier = None
        with warnings.catch_warnings(), watching_compiler() as self.compiling:
            warnings.simplefilter("always", Notice)
            show_other = warnings.showwarning

            def show(message: Any, category: type[Warning], *more: Any, **named: Any) -> None:
                if not issubclass(category, Notice):
                    show_other(message, category, *more, **named)
                elif str(message) not in self.notices:
                    self.notices.append(str(message))

            warnings.showwarning = show
            try:
                self.result = self._work(self._progress)
            except _Cancelled:
                pass
            except Exception as error:
                self.error = error

    def _progress(self, share: float) -> None:
        if self.cancelled.is_set():
            raise _Cancelled
        self.share = max(self.share, share)
