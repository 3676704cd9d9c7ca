"""Turning whatever goes wrong with a file into one line that names it."""

import errno
import logging
import math
import os
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from imgrecon.common.messages import Message, keyword, message_of
from imgrecon.common.notices import notify

PathLike = str | os.PathLike[str]

_FEWEST_ZEROS = 32
_REMEDIES = {
    errno.ENAMETOOLONG: "use a shorter name",
    errno.EACCES: "check the permissions of it and its folder",
    errno.EPERM: "check the permissions of it and its folder",
    errno.EROFS: "choose a place on another disk",
    errno.ENOSPC: "free some space or choose another place",
    errno.EDQUOT: "free some space or choose another place",
    errno.EFBIG: "choose a place that allows larger files",
    errno.ENOTDIR: "a part of the path is a file, so check it",
    errno.ELOOP: "mend the links in the path",
    errno.EMFILE: "raise the limit on open files (ulimit -n)",
}


class FileError(ValueError, OSError):
    """A file that cannot be read or written; either base class catches it."""

    @classmethod
    def about(cls, path: PathLike, problem: str) -> "FileError":
        def one_line(text: str) -> str:
            return f"{os.fspath(path)}: {' '.join(text.split())}"

        if isinstance(problem, Message):
            return cls(
                Message.of(one_line(problem), one_line(problem.with_flags), problem.keywords)
            )
        return cls(one_line(problem))


def system_failure(path: PathLike, verb: str, error: OSError) -> FileError:
    """The system's reason why `path` cannot be "read" or "written", and the remedy for it."""
    remedy = _REMEDIES.get(error.errno or 0, "check the path and the disk")
    return FileError.about(path, f"cannot be {verb} ({error.strerror or error}); {remedy}")


def local_path(path: PathLike) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a file name, not {type(path).__name__}")
    if "://" in os.fspath(path):
        raise FileError.about(path, "only local paths work; copy or mount the data first")
    return Path(path)


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Report any failure of a decoder as a `FileError`; they raise all kinds on damaged data."""
    try:
        yield
    except (FileError, ImportError, Warning):
        raise
    except FileNotFoundError as error:
        raise FileError.about(path, "no such file; check the name") from error
    except MemoryError as error:
        raise FileError.about(path, "too large for the memory; convert it to Zarr") from error
    except Exception as error:
        if isinstance(error, OSError) and error.strerror:
            raise system_failure(path, "read", error) from error
        raise damaged(path, str(error) or type(error).__name__) from error


def damaged(path: Path, detail: str) -> FileError:
    return FileError.about(path, f"truncated or damaged ({detail[:200]}); copy or save it again")


def tell_of_blank_end(path: Path) -> None:
    """For formats with no end marker, whose decoders take the zeros of a broken download."""
    size = path.stat().st_size
    with path.open("rb") as file:
        file.seek(max(size - max(size // 100, _FEWEST_ZEROS), 0))
        if not file.read().strip(b"\0"):
            notify(
                f"{path}: it ends in a long run of zeros, so a part may be missing; copy it again"
            )


def check_size(path: Path, shape: Sequence[int], max_pixels: int | None) -> None:
    """Refuse a shape from a header before anything of that size is allocated."""
    if max_pixels is not None and math.prod(shape) > max_pixels:
        raise FileError.about(
            path,
            f"its header claims {' x '.join(map(str, shape))} pixels, over the limit of "
            f"{max_pixels}; raise " + keyword("max_pixels") + " if the file is sound",
        )


_this_thread = threading.local()


def _divert(record: logging.LogRecord) -> bool:
    complaints = getattr(_this_thread, "complaints", None)
    if complaints is not None and record.levelno >= logging.WARNING:
        complaints.append(record.getMessage())
        return False
    return True


@contextmanager
def complaints_of(library: str) -> Iterator[list[str]]:
    """Collect what a library logs in this thread, which would otherwise land on standard error."""
    # The filter stays, since removing it would race with other threads; elsewhere it is inert.
    logging.getLogger(library).addFilter(_divert)
    _this_thread.complaints = complaints = list[str]()
    try:
        yield complaints
    finally:
        _this_thread.complaints = None


@contextmanager
def silenced(*categories: type[Warning]) -> Iterator[None]:
    """Ignore a library's own warnings, where the reader makes those checks itself."""
    with warnings.catch_warnings():
        for category in categories:
            warnings.simplefilter("ignore", category)
        yield


@contextmanager
def about(path: Path) -> Iterator[None]:
    """Put the file's name before the refusals of code that knows only arrays."""
    try:
        yield
    except FileError:
        raise
    except (TypeError, ValueError) as error:
        raise FileError.about(path, message_of(error)) from error
