"""Time imgrecon beside other solvers of the same TV problem. See docs/comparison.md."""

import argparse
import math
import re
import sys
from collections.abc import Sequence
from pathlib import Path

from benchmarks.compare import report
from benchmarks.compare.entries import NAMES, SOLVERS, find
from benchmarks.compare.plan import Case, Planner
from benchmarks.compare.timing import available_threads, measure, process_with
from benchmarks.problems import JOBS, SIDE, picture
from benchmarks.targets import Targets

_LEAST_SIDE = 32
_LEAST_LEAD, _LEAST_LEAD_OVER_ADMM = 8, 1.5  # on the default problem at 256²
_MOST_DECIBELS = 0.1


def main(arguments: Sequence[str] | None = None) -> int:
    parser = _parser()
    options = parser.parse_args(arguments)
    try:
        return judged(_compare(options)).finish()
    except (OSError, ValueError) as error:
        parser.exit(1, f"error: {error}\n")


def judged(results: list[report.Result]) -> Targets:
    """The default problem's figures. A peer that did not arrive counts with the time it took."""
    targets = Targets()
    for result in results:
        case, rows = result.case, {row.solver: row for row in result.rows if row.runs}
        if case.boundary != "unknown" or (ours := rows.get("imgrecon")) is None:
            continue
        below = ours.minimiser_isnr - ours.isnr
        targets.add(f"{result.title}: dB off the minimiser", abs(below), most=_MOST_DECIBELS)
        if libraries := [row.total for name, row in rows.items() if find(name)["unknown"].needs]:
            least = _LEAST_LEAD if case.shape == (SIDE, SIDE) else None
            lead = min(libraries) / ours.total
            what = f"{result.title}: the fastest library over imgrecon"
            targets.add(what, lead, least=least, known=3.3)
        if admm := rows.get("numpy-admm"):
            least = _LEAST_LEAD_OVER_ADMM if case.shape == (SIDE, SIDE) else None
            lead = admm.total / ours.total
            targets.add(
                f"{result.title}: the NumPy ADMM over imgrecon", lead, least=least, known=0.65
            )
    return targets


def _compare(options: argparse.Namespace) -> list[report.Result]:
    if max(options.threads) > available_threads():
        raise ValueError(f"--threads can be at most {available_threads()} on this machine")
    missing = {
        name: modules
        for name in options.solvers
        for solver in find(name).values()
        if (modules := solver.missing())
    }
    names = [name for name in options.solvers if name not in missing]
    print(*report.missing_lines(missing), sep="", end="")
    if not names:
        raise ValueError("none of these solvers is installed")
    cases = [case for case in _cases(options) if any(case.boundary in find(n) for n in names)]
    if not cases:
        raise ValueError("none of these solvers takes these --boundaries")
    options.output.mkdir(parents=True, exist_ok=True)

    planner = Planner(
        names, options.max_steps, options.seconds, available_threads(), options.search
    )
    plans = {}
    for case in cases:
        print(f"counting steps: {case.name}", file=sys.stderr)
        plans[case] = planner.plan(case)
    results: list[report.Result] = []
    for threads in options.threads:
        with process_with(threads) as process:
            for case, plan in plans.items():
                rows = process.submit(
                    measure, case, plan, threads, options.repeats, options.seconds
                ).result()
                results.append(report.Result(case, threads, rows))
                print(report.table(results[-1]), flush=True)
                report.save(options.output, results, missing, vars(options))
    print(f"tables, JSON and plots are in {options.output}", file=sys.stderr)
    return results


def _cases(options: argparse.Namespace) -> list[Case]:
    """Smallest first, since each case predicts whether a solver can afford the next."""
    sizes = options.sizes or ([] if options.pictures else [(256, 256), (1024, 1024)])
    sources = [(shape, None) for shape in sizes]
    sources += [(picture(path).shape, path) for path in options.pictures]
    cases = [
        Case(job, boundary, shape, path)
        for shape, path in sources
        for boundary in options.boundaries
        for job in options.problems
    ]
    for case in cases:
        if min(case.shape) < _LEAST_SIDE:
            raise ValueError(f"{case.name} is too small; give at least {_LEAST_SIDE} pixels a side")
    return sorted(cases, key=lambda case: math.prod(case.shape))


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("python -m benchmarks.compare", description=__doc__)
    add = parser.add_argument
    add("--problems", nargs="+", choices=JOBS, default=list(JOBS), help="default: both")
    add("--boundaries", nargs="+", choices=SOLVERS, default=list(SOLVERS), help="default: both")
    add("--sizes", nargs="+", type=_shape, help="such as 4096 or 1009x1013 (default: 256 1024)")
    add("--pictures", nargs="+", type=Path, default=[], help="sharp pictures to blur and restore")
    add(
        "--solvers",
        nargs="+",
        default=NAMES,
        help=f"of {', '.join(NAMES)} (default: all), or your own as module:attribute",
    )
    add(
        "--threads",
        nargs="+",
        type=_count,
        default=sorted({1, available_threads()}),
        help="default: one and all",
    )
    add("--search", action="store_true", help="find and store the peers' best settings again")
    add("--repeats", type=_count, default=15, help="most timed runs of an entry (%(default)s)")
    add("--max-steps", type=_count, default=300, help="most steps of a run (%(default)s)")
    add("--seconds", type=_seconds, default=3.0, help="most time for a run (%(default)s)")
    add(
        "-o", "--output", type=Path, default=Path("results/comparison"), help="folder (%(default)s)"
    )
    return parser


def _shape(text: str) -> tuple[int, int]:
    if not (match := re.fullmatch(r"(\d+)(?:x(\d+))?", text)):
        raise argparse.ArgumentTypeError(f"{text!r} is not a size such as 512 or 1009x1013")
    return int(match[1]), int(match[2] or match[1])


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number above 0")
    return int(text)


def _seconds(text: str) -> float:
    if not float(text) > 0:
        raise argparse.ArgumentTypeError(f"{text!r} is not above 0")
    return float(text)


if __name__ == "__main__":
    sys.exit(main())
