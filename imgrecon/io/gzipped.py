"""Files that are the same format whether gzipped or not: FITS, NIfTI, MRC."""

from collections.abc import Iterator
from contextlib import contextmanager
from gzip import GzipFile
from pathlib import Path
from typing import Any

from imgrecon.io.atomic import CheckedFile

SIGNATURE = b"\x1f\x8b"
# Higher levels take several times as long on noisy data, for files a few percent smaller.
_COMPRESSION_LEVEL = 3


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    """The file for reading, unpacked on the way if it is gzipped."""
    with path.open("rb") as file:
        yield GzipFile(fileobj=file) if file.peek(2).startswith(SIGNATURE) else file


@contextmanager
def created(partial: Path, path: Path) -> Iterator[Any]:
    """The file `partial` for writing, gzipped if its final name `path` says so."""
    with CheckedFile(partial) as file:
        if path.suffix.lower() != ".gz":
            yield file
            return
        with GzipFile("", "wb", _COMPRESSION_LEVEL, file, mtime=0) as packed:
            yield packed
