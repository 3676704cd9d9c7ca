"""A benchmark that misses a target fails."""

import math
import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks.targets import Targets


@pytest.mark.parametrize(
    ("figure", "limits", "status"),
    [
        (2, {"most": 2}, 0),
        (2.1, {"most": 2}, 1),
        (8, {"least": 8}, 0),
        (7.9, {"least": 8}, 1),
        (3, {"least": 1, "most": 2}, 1),
        (math.nan, {"most": 2}, 1),
        (math.nan, {"least": 2}, 1),
        (5, {}, 0),
    ],
)
def test_the_exit_status_follows_the_target(capsys, figure, limits, status):
    targets = Targets()
    targets.add("speed", figure, **limits)
    assert targets.finish() == status
    printed = capsys.readouterr().out
    assert ("MISSED" in printed) == bool(status)
    assert all(f"at {side} {limit}" in printed for side, limit in limits.items())


@pytest.mark.parametrize(
    ("figure", "limits", "verdict"),
    [
        (16, {"least": 15, "known": 9}, ""),
        (11, {"least": 15, "known": 9}, "known miss, fails beyond 9"),
        (8, {"least": 15, "known": 9}, "MISSED, and beyond the known 9"),
        (1.3, {"most": 1.15, "known": 1.5}, "known miss, fails beyond 1.5"),
        (1.6, {"most": 1.15, "known": 1.5}, "MISSED, and beyond the known 1.5"),
        (math.nan, {"most": 1.15, "known": 1.5}, "MISSED, and beyond the known 1.5"),
    ],
)
def test_a_known_miss_is_listed_and_fails_only_when_it_gets_worse(capsys, figure, limits, verdict):
    targets = Targets()
    targets.add("speed", figure, **limits)
    assert targets.finish() == ("MISSED" in verdict)
    printed = capsys.readouterr().out.strip()
    assert printed.endswith(verdict)
    assert ("known" in printed) == bool(verdict)


def test_under_pytest_only_the_benchmark_that_misses_fails(tmp_path):
    (tmp_path / "test_two.py").write_text(
        "def test_slow(report):\n    report('first', 3, most=2)\n    report('second', 1, 2)\n"
        "def test_fast(report):\n    report('third', 3, least=2)\n"
    )
    plugins = ["--disable-plugin-autoload", "-p", "pytest_benchmark.plugin"]
    command = [sys.executable, "-m", "pytest", *plugins, "-p", "benchmarks.conftest", tmp_path]
    done = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert done.returncode == 1
    assert "1 failed, 1 passed" in done.stdout
    assert "missed its target: first\n" in done.stdout
    assert "second" in done.stdout
