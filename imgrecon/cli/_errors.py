"""Exit statuses, and the one line that explains an error."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

from imgrecon.common.messages import message_of, with_flags

DONE, FAILED, WRONG_USAGE, INTERRUPTED = 0, 1, 2, 130

_REFUSALS = (ValueError, TypeError, OSError, ImportError, FloatingPointError)


class UsageError(Exception):
    """The command itself is wrong, whatever the files hold."""


@contextmanager
def usage(prefix: str = "") -> Iterator[None]:
    """Count the library's refusals in this block as wrong usage."""
    try:
        yield
    except (ValueError, TypeError) as error:
        raise UsageError(prefix + message_of(error)) from error


def printable(text: str) -> str:
    """One line that cannot steer a terminal, whatever a file is called."""
    return "".join(c if c.isprintable() or c in "\xa0\u3000" else ascii(c)[1:-1] for c in text)


def explain(error: Exception) -> str:
    """The one line for an error. IMGRECON_DEBUG=1 prints its traceback too."""
    if os.environ.get("IMGRECON_DEBUG"):
        import traceback

        traceback.print_exception(error)
    if isinstance(error, MemoryError):
        return "out of memory; use a smaller --tile or fewer --workers, or convert it to Zarr"
    if isinstance(error, (UsageError, *_REFUSALS)):
        return printable(with_flags(message_of(error)))
    return printable(f"unexpected {error!r}; set IMGRECON_DEBUG=1 to see where, and report it")
