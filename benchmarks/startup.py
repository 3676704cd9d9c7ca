"""The command's wall time beside a bare import: ``python -m benchmarks.startup``.

The commands take turns, so that a busy moment slows them all alike. The import needs imageio,
which the ``peers`` extra installs.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.problems import JOBS
from benchmarks.targets import Targets
from imgrecon import io
from imgrecon.common.units import saturate

IMPORT = "import numba, scipy.fft, imageio.v3"
MOST_IMPORTS = {"deblur": 2.0, "--help": 0.5}
MOST_FIRST_SECONDS = 20


def timed(command: list[str], cache: Path) -> tuple[float, str]:
    """Wall seconds, and what was printed on standard error."""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    start = time.perf_counter()
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    seconds = time.perf_counter() - start
    if done.returncode:
        raise SystemExit(f"{' '.join(command)} failed:\n{done.stderr}")
    return seconds, done.stderr


def measure(folder: Path, rounds: int) -> dict:
    job, picture, cache = JOBS["paper"], folder / "blurred.png", folder / "cache"
    io.write(picture, saturate(job.problem(boundary="reflect").blurred * 65535, np.uint16))
    imgrecon = [sys.executable, "-m", "imgrecon"]
    default = ["-o", str(folder / "sharp.png"), "--psf", job.psf]
    flags = [*default, "--weight", str(job.weight)]
    commands = {
        "import": [sys.executable, "-c", IMPORT],
        "deblur": [*imgrecon, "deblur", str(picture), *flags],
        "--help": [*imgrecon, "--help"],
    }
    # The first run is a newcomer's: with no weight given, it compiles the weight's search too.
    first, said = timed([*imgrecon, "deblur", str(picture), *default], cache)
    timed(commands["deblur"], cache)
    runs: dict[str, list[tuple[float, str]]] = {name: [] for name in commands}
    for _ in range(rounds):
        for name, command in commands.items():
            runs[name].append(timed(command, cache))
    return {
        "medians": {name: statistics.median(s for s, _ in own) for name, own in runs.items()},
        "first_run": first,
        "first_run_says_so": "compiling" in said,
        "warm_runs_compile": any("compiling" in said for _, said in runs["deblur"]),
    }


def judged(figures: dict) -> Targets:
    targets, medians = Targets(), figures["medians"]
    targets.add(f"seconds of python -c {IMPORT!r}", medians["import"])
    for name, most in MOST_IMPORTS.items():
        targets.add(f"seconds of imgrecon {name}", medians[name])
        targets.add(f"imgrecon {name} over that import", medians[name] / medians["import"], most)
    targets.add("seconds of the first run", figures["first_run"], MOST_FIRST_SECONDS)
    targets.require("the first run says that it compiles", figures["first_run_says_so"])
    targets.require("later runs compile nothing", not figures["warm_runs_compile"])
    return targets


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=9)
    parser.add_argument("--json", action="store_true")
    arguments = parser.parse_args()
    with TemporaryDirectory() as folder:
        figures = measure(Path(folder), arguments.rounds)
    targets = judged(figures)
    if arguments.json:
        print(json.dumps(figures | {"missed": targets.missed}))
        return 1 if targets.missed else 0
    return targets.finish()


if __name__ == "__main__":
    sys.exit(main())
