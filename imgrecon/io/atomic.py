"""Putting an output in place whole or not at all."""

import io
import os
import shutil
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from imgrecon.io.errors import FileError, PathLike, local_path, system_failure
from imgrecon.io.stores import beyond_one_image, is_store

_last_check: ContextVar[Callable[[], None]] = ContextVar("last_check", default=lambda: None)


@contextmanager
def unless(cancelled: Callable[[], None]) -> Iterator[None]:
    """Within the block, `cancelled` may raise just before an output takes its name.

    Ctrl-C reaches only the main thread, so any other would go on to replace the old file.
    """
    token = _last_check.set(cancelled)
    try:
        yield
    finally:
        _last_check.reset(token)


class CheckedFile(io.BufferedWriter):
    """A new file that hides its descriptor, so that every byte passes through Python's checks.

    Given the descriptor, NumPy and Pillow overlook a last write that a full disk cuts short.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(io.FileIO(os.fspath(path), "w"))

    def fileno(self) -> int:
        raise io.UnsupportedOperation("fileno")


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except FileError:
        raise
    except OSError as error:
        raise system_failure(path, "written", error) from error


def _beside(target: Path) -> Path:
    """A hidden name on the same file system, with the extension that tells writers the format."""
    return target.with_name(f".partial-{os.urandom(6).hex()}{target.suffix[:16]}")


def _target(path: Path, folder: bool) -> Path:
    """Where `path` leads, if what is there may be replaced."""
    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise FileError.about(path, f"there is no folder {target.parent}; create it first")
    try:
        target.stat()
    except FileNotFoundError:
        return target
    if folder and not (target.is_dir() and (is_store(target) or not any(target.iterdir()))):
        raise FileError.about(path, "it exists and is not a Zarr store; choose another name")
    if folder and is_store(target) and (surplus := beyond_one_image(target)):
        problem = f"it holds {surplus}; only one image's store is replaced, so choose another name"
        raise FileError.about(path, problem)
    if not folder and not target.is_file():
        raise FileError.about(path, "it exists and is not a regular file; choose another name")
    if not os.access(target, os.W_OK):
        raise FileError.about(path, "it is write-protected; choose another name")
    return target


def check_writable(path: PathLike, *, folder: bool = False) -> None:
    """Refuse a place where a file, or with `folder` a Zarr store, could not be put."""
    path = local_path(path)
    with _writing(path):
        # Permission bits do not tell of read-only mounts and quotas; only trying does.
        probe = _beside(_target(path, folder))
        try:
            probe.touch(exist_ok=False)
        finally:
            if os.path.exists(probe):
                probe.unlink()


def check_distinct(inputs: Iterable[PathLike], outputs: Iterable[PathLike]) -> None:
    """Refuse outputs that would overwrite an input or each other, under whatever name."""

    def identity(path: Path) -> object:
        try:
            status = path.stat()
        except OSError:
            return os.path.normcase(path)
        return (status.st_dev, status.st_ino) if status.st_ino else os.path.normcase(path)

    sources = [Path(os.path.realpath(path)) for path in inputs]
    taken = {identity(source) for source in sources}
    around = {identity(folder) for folder in {up for source in sources for up in source.parents}}
    stores = {source for source in sources if is_store(source)}
    seen = set()
    spellings: dict[str, Path] = {}
    for output in outputs:
        target = Path(os.path.realpath(output))
        key = identity(target)
        if key in taken:
            raise FileError.about(output, "the output is also an input; choose another name")
        if key in around or stores.intersection(target.parents):
            raise FileError.about(output, "the output holds an input or lies in one; move it")
        if key in seen:
            raise FileError.about(
                output, "two results would get this name; rename an input or an output"
            )
        seen.add(key)
        # Names that do not exist yet cannot be compared by their files.
        twin = spellings.setdefault(unicodedata.normalize("NFC", str(target)).casefold(), target)
        if twin != target and _ignores_case(target):
            problem = (
                f"on this disk it is the same name as {twin.name}; rename an input or an output"
            )
            raise FileError.about(output, problem)


def _ignores_case(target: Path) -> bool:
    """Whether the disk takes "a" and "A" for one name, as those of macOS and Windows mostly do."""
    folder = next(parent for parent in target.parents if os.path.isdir(parent))
    probe = _beside(folder / "probe")
    try:
        probe.touch(exist_ok=False)
        return probe.with_name(probe.name.upper()).exists()
    except OSError:
        return False  # Nothing can be written here, which `check_writable` will say.
    finally:
        if os.path.exists(probe):
            probe.unlink()


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a temporary file that becomes `path` if the block ends well, and vanishes if not."""
    path = local_path(path)
    with _writing(path):
        target = _target(path, folder=False)
        partial = _beside(target)
        try:
            partial.touch(exist_ok=False)
            if target.exists():
                shutil.copymode(target, partial)
            yield partial
            with partial.open("rb+") as file:
                os.fsync(file.fileno())  # Some file systems report a full disk only now.
            _last_check.get()()
            os.replace(partial, target)
        finally:
            if os.path.exists(partial):
                partial.unlink()


@contextmanager
def replacing_store(path: Path) -> Iterator[Path]:
    """As `replacing`, for the folder of a Zarr store."""
    with _writing(path):
        target = _target(path, folder=True)
        partial, old = _beside(target), _beside(target)
        try:
            partial.mkdir()
            yield partial
            _last_check.get()()
            # Checked again, since hours may have passed. No rename replaces a full folder.
            if _target(path, folder=True).exists():
                shutil.copymode(target, partial)
                target.rename(old)
            partial.rename(target)
        finally:
            if old.exists() and not target.exists():
                old.rename(target)
            shutil.rmtree(partial, ignore_errors=True)
            shutil.rmtree(old, ignore_errors=True)
