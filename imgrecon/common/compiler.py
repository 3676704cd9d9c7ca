"""Whether numba is compiling our kernels, so that a first run can say what it waits for."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def watching_compiler(started: Callable[[], None] | None = None) -> Iterator[Callable[[], bool]]:
    """Gives a function that tells, in any thread. `started` is called before each compilation."""
    from numba.core import event

    depth = 0

    def ours(compilation: Any) -> bool:
        # Functions that are compiled without a dispatcher only show in their passes.
        data = compilation.data
        module = data["dispatcher"].py_func.__module__ if "dispatcher" in data else data["module"]
        return module.startswith("imgrecon")

    class Counter(event.Listener):
        # numba sends these events only after it has missed its cache, and under one lock.
        def on_start(self, compilation: Any) -> None:
            nonlocal depth
            depth += ours(compilation)
            if started is not None and ours(compilation):
                started()

        def on_end(self, compilation: Any) -> None:
            nonlocal depth
            depth = max(depth - ours(compilation), 0)

    with (
        event.install_listener("numba:compile", Counter()),
        event.install_listener("numba:run_pass", Counter()),
    ):
        yield lambda: depth > 0
