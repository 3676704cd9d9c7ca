"""Exit statuses, and the library's messages in the words of the command line."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager

DONE, FAILED, WRONG_USAGE, INTERRUPTED = 0, 1, 2, 130

_REFUSALS = (ValueError, TypeError, OSError, ImportError, FloatingPointError)
_KEYWORDS = (
    "weight|strength|prior|boundary|bounds|noise_level|noise|background|gain|channel_axis"
    "|spacing|method|schedule|tol|max_iter|precision|tile|workers|threshold"
)
_KEYWORD_AND_FLAG = re.compile(r"\w+(?:=True)? \((--[a-z-]+)\)")
_ASSIGNMENT = re.compile(rf"\b({_KEYWORDS})='([\w-]+)'")
_SUBJECT = re.compile(
    rf"^(?:{_KEYWORDS})(?= (?:must|has|scales|and|is) )|\bgain(?= describe)|(?<=as )background$"
)


class UsageError(Exception):
    """The command itself is wrong, whatever the files hold."""


@contextmanager
def usage(prefix: str = "") -> Iterator[None]:
    """Count the library's refusals in this block as wrong usage."""
    try:
        yield
    except (ValueError, TypeError) as error:
        raise UsageError(prefix + str(error)) from error


def with_flags(message: str) -> str:
    """Spell keywords as flags.

    >>> with_flags("max_iter must be small; try precision='double'")
    '--max-iter must be small; try --precision double'
    """

    def flag(keyword: str) -> str:
        return "--" + keyword.replace("_", "-")

    message = _KEYWORD_AND_FLAG.sub(r"\1", message)
    message = _ASSIGNMENT.sub(lambda found: f"{flag(found[1])} {found[2]}", message)
    return _SUBJECT.sub(lambda found: flag(found[0]), message)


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
        return printable(with_flags(str(error)))
    return printable(f"unexpected {error!r}; set IMGRECON_DEBUG=1 to see where, and report it")
