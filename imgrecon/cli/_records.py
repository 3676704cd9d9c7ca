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
        "sheet": task.sheet and str(task.sheet),
        "verdict": result.verdict and result.verdict._asdict(),
        "history": result.history,
    }
    return bare(task, result.status) | {
        "weight": result.weight,
        "iterations": result.iterations,
        "seconds": round(result.seconds, 4),
        "keywords": result.keywords,
        "psf_used": result.psf_used,
        "record": result.record,
        **{name: value for name, value in optional.items() if value is not None},
    }


def report(record: Record, console: Console) -> None:
    if record["status"] == "failed":
        console.tell(f"error: {record['error']}")
        console.result(record, None)
        return
    if record["status"] == "skipped":
        parts = ["exists, skipped"]
    elif not record["psf_used"]:
        sharp = record["verdict"]["outcome"] == "sharp"
        parts = ["no PSF was used: " + ("it looks sharp" if sharp else "none explains the blur")]
        if record["weight"]:
            parts.append(f"only smoothed with weight {record['weight']:.3g}")
        else:
            parts.append("only smoothed" if "resolution" in record["keywords"] else "unchanged")
        parts.append(f"{record['seconds']:.1f} s")
    else:
        ending = "converged in" if record["status"] == "converged" else "stopped at the limit of"
        steps = f"{record['iterations']} step" + "s" * (record["iterations"] != 1)
        parts = [f"{ending} {steps}"]
        # The flags show the weight that was used, unless a schedule set it.
        if record["keywords"].get("method") == "richardson-lucy":
            parts = [f"{steps} of Richardson-Lucy"]
        elif "weight" not in record["keywords"]:
            parts.insert(0, f"weight {record['weight']:.3g}")
        if "fitted" in record:
            parts[:0] = [f"fitted {name} {value:.3g}" for name, value in record["fitted"].items()]
        if "isnr" in record:
            parts.append(f"ISNR {record['isnr']:.2f} dB")
        parts.append(f"{record['seconds']:.1f} s")
        if record["keywords"]:
            parts[-1] += f"; to repeat: {as_flags(record['keywords'])}"
    console.result(record, f"{record['input']} -> {record['output']}: {', '.join(parts)}")
