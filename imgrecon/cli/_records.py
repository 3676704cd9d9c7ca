"""What ``imgrecon deblur`` says about each input: an object for --json, or else a line."""

from typing import Any

from imgrecon.api.files.job import FileResult
from imgrecon.cli._console import Console
from imgrecon.cli._flags import as_flags
from imgrecon.cli._tasks import Task

Record = dict[str, Any]


def bare(task: Task, status: str) -> Record:
    """The fields that every line has, so that a reader never misses one."""
    files = {"input": str(task.input), "output": None if task.problem else str(task.output)}
    return files | {"weight": None, "iterations": None, "status": status, "seconds": 0.0}


def of_result(task: Task, result: FileResult) -> Record:
    optional = {
        "isnr": result.isnr,
        "fitted": result.fitted or None,
        "plot": task.plot and str(task.plot),
        "saved_psf": task.saved_psf and str(task.saved_psf),
        "history": result.history,
    }
    return bare(task, result.status) | {
        "weight": result.weight,
        "iterations": result.iterations,
        "seconds": round(result.seconds, 4),
        "keywords": result.keywords,
        **{name: value for name, value in optional.items() if value is not None},
    }


def report(record: Record, console: Console) -> None:
    if record["status"] == "failed":
        console.tell(f"error: {record['error']}")
        console.result(record, None)
        return
    if record["status"] == "skipped":
        parts = ["exists, skipped"]
    else:
        ending = "converged in" if record["status"] == "converged" else "stopped at the limit of"
        steps = f"{record['iterations']} step" + "s" * (record["iterations"] != 1)
        parts = [f"{ending} {steps}"]
        # The flags show the weight that was used, unless a schedule set it.
        if "weight" not in record["keywords"]:
            parts.insert(0, f"weight {record['weight']:.3g}")
        if "fitted" in record:
            parts[:0] = [f"fitted {name} {value:.3g}" for name, value in record["fitted"].items()]
        if "isnr" in record:
            parts.append(f"ISNR {record['isnr']:.2f} dB")
        parts.append(f"{record['seconds']:.1f} s")
        if record["keywords"]:
            parts[-1] += f"; to repeat: {as_flags(record['keywords'])}"
    console.result(record, f"{record['input']} -> {record['output']}: {', '.join(parts)}")
