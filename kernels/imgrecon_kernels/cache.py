"""numba's cache of machine code, made safe: whatever is wrong with it only costs a compilation."""

import pickle
import re
import warnings
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core import caching, serialize

_IMPORTS = re.compile(
    r"^from imgrecon_kernels(?:\.(\w+) import| import (\([^)]*\)|.*))", re.MULTILINE
)


def cache_for(function: Callable[..., Any]) -> Any:
    """Where to keep a function's machine code: nowhere, if no folder is writable."""
    try:
        return _Cache(function)
    except RuntimeError:
        return caching.NullCache()


def source_stamp(file: Path) -> tuple[int, ...]:
    """Checksums of a kernel file and of all those that it imports, directly or not.

    numba looks at the first file alone, though it compiles callees and constants into the caller.
    """
    files = [file]
    for source in files:
        files += [other for other in _read(source)[1] if other not in files]
    return tuple(_read(source)[0] for source in files)


@cache
def _read(file: Path) -> tuple[int, list[Path]]:
    """A file's checksum, and the files beside it that it imports."""
    text = file.read_bytes()
    names = re.findall(r"\w+", " ".join(map("".join, _IMPORTS.findall(text.decode()))))
    siblings = (file.with_name(f"{name}.py") for name in names)
    return zlib.crc32(text), [sibling for sibling in siblings if sibling.is_file()]


class _Cache(caching.FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        try:
            stamp = source_stamp(Path(function.__code__.co_filename))
        except OSError:  # A frozen or zipped program has no source files.
            stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, stamp)

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except OSError as error:
            warnings.warn(
                f"the compiled kernels cannot be kept ({error.strerror}), so each run compiles "
                "them again; point NUMBA_CACHE_DIR at a folder with room",
                RuntimeWarning,
                stacklevel=1,
            )


class _CheckedFiles(caching.IndexDataCacheFile):
    """Each entry says what it is for, and has a checksum.

    The index is written first, so after a failed write it may point to another entry's code.
    """

    def save(self, key: Any, data: Any) -> None:
        entry = serialize.dumps((self._source_stamp, key, data))
        super().save(key, (zlib.crc32(entry), entry))

    def load(self, key: Any) -> Any:
        with suppress(Exception):  # Unpickling a damaged file raises errors of any kind.
            checksum, entry = super().load(key)
            if checksum == zlib.crc32(entry):
                stamp, own_key, data = pickle.loads(entry)
                if (stamp, own_key) == (self._source_stamp, key):
                    return data
        return None

    def _load_index(self) -> dict[Any, str]:
        try:
            return dict(super()._load_index())
        except Exception:
            return {}  # The next save replaces it.
