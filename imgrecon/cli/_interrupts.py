"""Making Ctrl-C stop the command within seconds, also while numba compiles.

Python raises KeyboardInterrupt once, in the main thread. It is lost if it lands in one of LLVM's
callbacks, and it does not reach a thread that compiles, for which the main thread then waits.
"""

import signal
import sys
import threading
from typing import Any

_interrupted = threading.Event()


def install() -> None:
    """Remember Ctrl-C, SIGTERM and SIGHUP. Only for a process that is the command's own."""
    report_unraisable = sys.unraisablehook

    def interrupt(*signal_and_frame: Any) -> None:
        _interrupted.set()
        raise KeyboardInterrupt

    def unless_interrupted(unraisable: Any) -> None:
        if not _interrupted.is_set():
            report_unraisable(unraisable)

    # A shell tells its background jobs to ignore Ctrl-C, and nohup a hang-up, which Windows lacks.
    for number in (signal.SIGINT, getattr(signal, "SIGHUP", signal.SIGINT)):
        if signal.getsignal(number) is not signal.SIG_IGN:
            signal.signal(number, interrupt)
    signal.signal(signal.SIGTERM, interrupt)
    sys.unraisablehook = unless_interrupted


def happened() -> bool:
    return _interrupted.is_set()


def check() -> None:
    """Raise KeyboardInterrupt again, in any thread."""
    if _interrupted.is_set():
        raise KeyboardInterrupt


def watch_compiler() -> None:
    """Make each pass of numba's compiler `check` first."""
    from numba.core import event

    class Checker(event.Listener):
        def on_start(self, started: Any) -> None:
            check()

        def on_end(self, ended: Any) -> None:
            """The next pass will check."""

    event.register("numba:run_pass", Checker())
