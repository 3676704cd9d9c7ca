"""All that a command prints: results on standard output, the rest on standard error."""

import math
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any, Self, TextIO

from imgrecon.cli._errors import printable
from imgrecon.cli._progress import Progress
from imgrecon.common.compiler import watching_compiler
from imgrecon.common.messages import message_of, with_flags
from imgrecon.common.notices import Notice


class Console:
    """Prints whole lines from any thread. While it is open, notices pass through it."""

    def __init__(self, as_json: bool, quiet: bool) -> None:
        self.as_json, self._quiet = as_json, quiet
        self._lock = threading.RLock()
        self._subjects: dict[int, tuple[object, ...]] = {}
        self._told: set[str] = set()
        self._progress: Progress | None = None
        self._stack = ExitStack()
        self._compiling: Callable[[], bool] = lambda: False

    def __enter__(self) -> Self:
        self._stack.enter_context(warnings.catch_warnings())
        warnings.simplefilter("always", Notice)
        warnings.showwarning = self._show_warning
        if "numba" in sys.modules:
            self.announce_compilation()
        return self

    def __exit__(self, *exception: object) -> None:
        self._stack.close()

    def result(self, record: Mapping[str, Any], summary: str | None) -> None:
        if self.as_json:
            import json

            self._print(json.dumps(_strict(record), allow_nan=False), sys.stdout)
        elif summary and not self._quiet:
            self._print(printable(summary), sys.stdout)

    def tell(self, message: str) -> None:
        self._print(f"imgrecon: {printable(message)}", sys.stderr)

    @contextmanager
    def about(self, *files: object) -> Iterator[None]:
        """Put the first file's name before this thread's notices, unless they name one of them."""
        self._subjects[threading.get_ident()] = files
        try:
            yield
        finally:
            del self._subjects[threading.get_ident()]

    @contextmanager
    def progress(self, label: str, parts: int = 1) -> Iterator[Progress]:
        progress = Progress(printable(label), parts, self._lock, lambda: self._compiling())
        if self._quiet:
            yield progress
            return
        self._progress = progress
        with progress:
            yield progress

    def _print(self, line: str, stream: TextIO) -> None:
        encoding = stream.encoding or "utf-8"
        line = line.encode(encoding, "backslashreplace").decode(encoding)
        with self._lock, ExitStack() as stack:
            if self._progress is not None:
                stack.enter_context(self._progress.hidden())
            print(line, file=stream, flush=True)

    def _tell_once(self, message: str) -> None:
        with self._lock:
            if message not in self._told:
                self._told.add(message)
                self.tell(message)

    def _show_warning(self, message: Warning | str, *where: Any, **more: Any) -> None:
        subjects = dict(self._subjects)
        # The solver's own threads have no subject, but run only for a file that is alone.
        alone = next(iter(subjects.values())) if len(subjects) == 1 else ()
        files = subjects.get(threading.get_ident(), alone)
        text = with_flags(message if isinstance(message, str) else message_of(message))
        self._tell_once(f"notice: {named(text, *files)}")

    def announce_compilation(self) -> None:
        """Say so if a kernel is compiled. A command that imports numba late calls this itself."""
        if self._quiet:
            return
        from imgrecon_kernels.jit import can_cache

        def announce() -> None:
            if can_cache():
                self._tell_once("compiling the kernels for this machine; each is compiled once")
            else:
                self._tell_once(
                    "compiling the kernels; point NUMBA_CACHE_DIR at a folder to keep them"
                )

        self._compiling = self._stack.enter_context(watching_compiler(cache(announce)))


def named(message: str, *files: object) -> str:
    """`message` with the first file's name before it, unless it starts with one of the names."""
    names = tuple(printable(f"{file}: ") for file in files)
    message = printable(message)
    return message if not names or message.startswith(names) else names[0] + message


def _strict(value: Any) -> Any:
    """Plain Python values, with null for the numbers that JSON does not have."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
