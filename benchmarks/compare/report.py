"""The results as Markdown tables, JSON and plots."""

import json
import os
import platform
import re
from dataclasses import asdict, dataclass
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.compare.plan import Case
from benchmarks.compare.search import BEST, NEAR_ISNR, NEAR_MINIMISER
from benchmarks.compare.timing import Row, available_threads

_PACKAGES = "imgrecon numpy scipy numba scikit-image sporco pyfftw scico jax pyproximal pylops"
_HEADER = [
    "Target",
    "Solver",
    "Steps",
    "ISNR (dB)",
    "Set-up (ms)",
    "Run (ms)",
    "Run ratio",
    "Total ratio",
    "First call (ms)",
    "Repeats",
    "Setting",
]


@dataclass(frozen=True)
class Result:
    case: Case
    threads: int
    rows: list[Row]

    @property
    def title(self) -> str:
        return f"{self.case.name}, {self.threads} thread{'s' * (self.threads > 1)}"

    def ratios(self, row: Row) -> tuple[float, float] | None:
        """The run alone, and with its set-up, over imgrecon's whole call to the same target."""
        target = NEAR_ISNR if row.target == BEST else row.target
        for ours in self.rows:
            if (ours.solver, ours.target, ours.status) == ("imgrecon", target, "reached"):
                return (row.run / ours.total, row.total / ours.total) if row.runs else None
        return None


def table(result: Result) -> str:
    order = [NEAR_ISNR, NEAR_MINIMISER, BEST]
    rows = sorted(result.rows, key=lambda row: order.index(row.target))
    lines = [_HEADER, *(_cells(result, row) for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    body = "\n".join(f"| {' | '.join(map(str.ljust, line, widths))} |" for line in lines)
    return f"### {result.title} (minimiser: {rows[0].minimiser_isnr:.2f} dB)\n\n{body}\n"


def save(folder: Path, results: list[Result], missing: dict[str, list[str]], options: dict) -> None:
    """Write everything so far, and the plot of the latest result."""
    tables = [*missing_lines(missing), *map(table, results)]
    (folder / "comparison.md").write_text("\n".join(tables), encoding="utf-8")
    record = {
        "machine": _machine(),
        "versions": {package: _version(package) for package in _PACKAGES.split()},
        "options": options,
        "missing": missing,
        "results": [
            {"case": result.case.name, "threads": result.threads}
            | asdict(row)
            | _summary(result, row)
            for result in results
            for row in result.rows
        ],
    }
    (folder / "comparison.json").write_text(json.dumps(record, default=str), encoding="utf-8")
    latest = results[-1]
    _plot(latest, folder / (re.sub(r"\W+", "-", latest.title) + ".png"))


def missing_lines(missing: dict[str, list[str]]) -> list[str]:
    return [
        f"{name}: missing (needs {', '.join(modules)}; the peers come with '.[peers]')\n"
        for name, modules in missing.items()
    ]


def _cells(result: Result, row: Row) -> list[str]:
    setting = ", ".join(f"{k}={_figure(v)}" for k, v in row.setting.items())
    steps = str(row.steps)
    if row.status != "reached":
        needed = (
            f" of {row.steps_needed}" if row.status == "time limit" and row.steps_needed else ""
        )
        steps = f"{steps}{needed} ({row.status})"
    if not row.runs:
        return [row.target, row.solver, steps, *[""] * 7, setting]
    bound = "" if row.status == "reached" else "> "
    ratios = result.ratios(row)
    return [
        row.target,
        row.solver,
        steps,
        f"{row.isnr:.2f}",
        _figure(round(1000 * row.set_up, 2)),
        bound + _figure(1000 * row.run),
        *([bound + _figure(ratio) for ratio in ratios] if ratios else ["", ""]),
        f"+{1000 * row.first_call_extra:.0f}",
        str(len(row.runs)),
        setting,
    ]


def _figure(value: Any) -> str:
    if not isinstance(value, float):
        return str(value)
    return f"{value:.0f}" if value >= 100 else f"{value:.3g}"


def _summary(result: Result, row: Row) -> dict[str, float | None]:
    run_ratio, total_ratio = result.ratios(row) or (None, None)
    medians = {"set_up": row.set_up, "run": row.run} if row.runs else {"set_up": None, "run": None}
    return {**medians, "run_ratio": run_ratio, "total_ratio": total_ratio}


def _plot(result: Result, path: Path) -> None:
    from matplotlib.figure import Figure

    shown = [NEAR_ISNR] + [NEAR_MINIMISER] * any(r.target == NEAR_MINIMISER for r in result.rows)
    figure = Figure(figsize=(3 + 4 * len(shown), 4.2), layout="constrained")
    panels = figure.subplots(1, len(shown), sharex=True, sharey=True, squeeze=False)[0]
    names = list(dict.fromkeys(row.solver for row in result.rows))
    for axes, target in zip(panels, shown, strict=True):
        for row in result.rows:
            if row.target not in (target, BEST) or not row.runs:
                continue
            colour = f"C{names.index(row.solver)}"
            steps, isnr = np.transpose(row.curve)
            # imgrecon's run includes its set-up, which a call for one step measures.
            first = row.set_up + row.run / row.steps
            if row.solver == "imgrecon" and row.one_step:
                first = row.one_step
            times = np.interp(steps, [1, row.steps], [min(first, row.total), row.total])
            axes.plot(1000 * times, isnr, color=colour, label=row.solver.replace("$", r"\$"))
            marker = "o" if row.status == "reached" else "x"
            axes.plot(1000 * row.total, row.isnr, marker, color=colour)
        axes.axhline(result.rows[0].minimiser_isnr, color="grey", linestyle=":", label="minimiser")
        axes.set(xscale="log", xlabel="time with set-up (ms)", title=f"to within {target}")
        axes.grid(alpha=0.3)
    panels[0].set_ylabel("ISNR (dB)")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center")
    figure.suptitle(result.title, parse_math=False)
    figure.savefig(path, dpi=110)


def _machine() -> dict[str, Any]:
    listing = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", listing.read_text() if listing.exists() else "")
    return {
        "processor": model[1] if model else platform.processor(),
        "threads": available_threads(),
        "affinity_enforced": hasattr(os, "sched_setaffinity"),
        "system": platform.platform(),
        "python": platform.python_version(),
    }


def _version(package: str) -> str | None:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None
