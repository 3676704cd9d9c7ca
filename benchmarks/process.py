"""The time and peak memory of a whole command. Needs Linux or macOS."""

import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

# A child's peak starts at its parent's, so a small process in between starts the command.
_LAUNCHER = """
import resource, subprocess, sys, time
begun = time.perf_counter()
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
print(time.perf_counter() - begun, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


class Cost(NamedTuple):
    seconds: float
    peak_mb: float


def cost_of_imgrecon(*arguments: str | Path) -> Cost:
    command = [sys.executable, "-c", _LAUNCHER, sys.executable, "-m", "imgrecon", *arguments]
    seconds, peak = map(float, subprocess.check_output(command).split())
    return Cost(seconds, peak * (1 if sys.platform == "darwin" else 1024) / 1e6)
