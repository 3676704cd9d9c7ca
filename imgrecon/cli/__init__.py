"""The ``imgrecon`` command. Nothing heavy is imported until the arguments have been parsed."""

import gc
import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module

from imgrecon.cli import _interrupts
from imgrecon.cli._errors import DONE, FAILED, INTERRUPTED, WRONG_USAGE, UsageError, explain
from imgrecon.cli._parser import parse

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status.

    Parameters
    ----------
    argv : sequence of str, optional
        The arguments. Without them, `main` reads ``sys.argv`` and treats the process as its own.
    """
    if argv is not None:
        return _run(argv, own_process=False)

    # The solver has its own threads; a BLAS pool would only take time to start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    _interrupts.install()
    status = _run(sys.argv[1:], own_process=True)
    if status == INTERRUPTED:
        # Every output is whole or gone by now. A thread that is compiling cannot be told to stop.
        sys.stderr.flush()
        os._exit(status)
    gc.freeze()  # spares the interpreter a last search through all of numba's objects
    return status


def _run(argv: Sequence[str], own_process: bool) -> int:
    try:
        arguments = parse(argv)
        from imgrecon.cli._console import Console

        if own_process:
            gc.disable()  # imports make many objects and no garbage
        command = import_module(f"imgrecon.cli._{arguments.command}")
        if own_process:
            _spare_linear_algebra()
            if "numba" in sys.modules:
                _interrupts.watch_compiler()
            gc.freeze()
            gc.enable()
        with Console(as_json=arguments.json, quiet=arguments.quiet) as console:
            status = command.run(arguments, console)
        _interrupts.check()
        return status
    except SystemExit as request:  # --help and --version
        return int(request.code or DONE)
    except KeyboardInterrupt:
        return _interrupted()
    except BrokenPipeError:
        # The reader has gone, as `head` does; the flush at exit must not complain again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED
    except Exception as error:
        if _interrupts.happened():  # a library has turned it into an error of its own
            return _interrupted()
        print(f"imgrecon: error: {explain(error)}", file=sys.stderr)
        return WRONG_USAGE if isinstance(error, UsageError) else FAILED


def _interrupted() -> int:
    print("imgrecon: interrupted", file=sys.stderr)
    return INTERRUPTED


def _spare_linear_algebra() -> None:
    """numba would import all of scipy.linalg only to learn that it is there. No kernel uses it."""
    blas = "scipy.linalg.cython_blas"
    if "numba" in sys.modules and blas not in sys.modules:
        sys.modules[blas] = None  # type: ignore[assignment]
        try:
            with suppress(ImportError):
                import_module("numba.np.arraymath")
        finally:
            del sys.modules[blas]
