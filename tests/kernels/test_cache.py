"""Nothing that happens to the cache of machine code may stop a run or change its result."""

import errno
import runpy

import numba
import pytest
from numba.core import caching

from imgrecon_kernels import cache

SOURCE = """
from imgrecon_kernels.jit import kernel

@kernel
def scaled(x):
    return {factor} * x
"""


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Loads a kernel as a new process would. Gives its value at 2, and whether it was cached."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))

    def run(factor=3):
        cache._read.cache_clear()
        (tmp_path / "small.py").write_text(SOURCE.format(factor=factor))
        scaled = runpy.run_path(tmp_path / "small.py", run_name="math")["scaled"]
        return scaled(2), bool(scaled.stats.cache_hits)

    return run


def flip_a_bit(data):
    middle = len(data) // 2
    return data[:middle] + bytes([data[middle] ^ 1]) + data[middle + 1 :]


@pytest.mark.parametrize(
    ("suffix", "damage"),
    [
        ("nbi", lambda data: b""),
        ("nbi", lambda data: data[:-20]),
        ("nbc", lambda data: bytes(len(data))),
        ("nbc", flip_a_bit),
    ],
)
def test_a_damaged_file_is_replaced(start, tmp_path, suffix, damage):
    start()
    [file] = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(damage(file.read_bytes()))
    assert [start(), start()] == [(6, False), (6, True)]


def test_a_full_disk_does_not_bring_back_older_code(start, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    start(factor=3)
    with monkeypatch.context() as patch:
        patch.setattr(caching.IndexDataCacheFile, "_save_data", full)
        with pytest.warns(RuntimeWarning, match="No space.*NUMBA_CACHE_DIR"):
            assert start(factor=5) == (10, False)
    assert start(factor=5) == (10, False)


@pytest.mark.parametrize(("edited", "stale"), [("b", True), ("c", True), ("unrelated", False)])
def test_the_stamp_follows_imports(tmp_path, edited, stale):
    (tmp_path / "a.py").write_text("from imgrecon_kernels.b import f\n")
    (tmp_path / "b.py").write_text("from imgrecon_kernels import (\n    a,\n    c,\n)\n")
    (tmp_path / "c.py").touch()
    before = cache.source_stamp(tmp_path / "a.py")
    with (tmp_path / f"{edited}.py").open("a") as file:
        file.write("LANES = 4\n")
    cache._read.cache_clear()
    assert (cache.source_stamp(tmp_path / "a.py") != before) == stale
