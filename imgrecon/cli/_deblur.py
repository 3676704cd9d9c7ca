"""``imgrecon deblur``: every input in turn or side by side, and a line for each."""

import os
import time
from argparse import Namespace
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import fields
from typing import Any

from imgrecon.cli._batch import Batch
from imgrecon.cli._console import Console, named
from imgrecon.cli._errors import DONE, FAILED, UsageError, explain, usage
from imgrecon.cli._restore import Outcome, Settings, restore_file
from imgrecon.cli._scene import Psf
from imgrecon.cli._tasks import Task, plan
from imgrecon.common.threads import available_cores
from imgrecon.io._zarr_read import is_store
from imgrecon.pipeline.options import Options

Record = dict[str, Any]
# These keywords depend on each file; its scene sets them.
_PER_FILE = ("channel_axis", "spacing", "dtype")


def run(arguments: Namespace, console: Console) -> int:
    console.as_json |= arguments.history
    settings = Settings(arguments, _keywords(arguments), Psf(arguments.psf, arguments.mend_psf))
    if arguments.scheduler and arguments.history:
        raise UsageError("a cluster records no history; leave out --history or --scheduler")
    if arguments.scheduler and arguments.save_psf and settings.psf.estimated:
        raise UsageError("a cluster keeps no estimated PSF; save it with imgrecon psf estimate")
    tasks = plan(arguments)
    skipped = {task for task in tasks if arguments.skip_existing and _is_done(task)}
    pending = [task for task in tasks if task not in skipped]
    batch = Batch(arguments.workers or available_cores(), len(pending))
    label = f"deblurring {pending[0].input.name}" if len(pending) == 1 else "deblurring"

    with console.progress(label, max(len(pending), 1)) as progress:

        def attempt(index: int, task: Task) -> Record:
            def advance(share: float) -> None:
                batch.check()
                progress.update(index, share)

            with console.about(*task.files):
                record = _attempt(task, settings, batch, advance)
            progress.finish(index)
            return record

        # Work that cleans up after itself must be on this thread, which Ctrl-C interrupts.
        here = {task for task in pending if arguments.scheduler or is_store(task.input)}
        pool, failures = ThreadPoolExecutor(batch.cores, "file"), 0
        try:
            places = {task: index for index, task in enumerate(pending)}
            futures = {t: pool.submit(attempt, places[t], t) for t in pending if t not in here}
            for task in tasks:
                if task in skipped:
                    record = _record(task, "skipped")
                elif task in here:
                    record = attempt(places[task], task)
                else:
                    record = futures.pop(task).result()
                failures += record["status"] == "failed"
                _report(record, console)
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
            batch.cancel()
    if failures and len(tasks) > 1:
        console.tell(f"{failures} of {len(tasks)} inputs failed")
    return FAILED if failures else DONE


def _keywords(arguments: Namespace) -> dict[str, Any]:
    """Those of `imgrecon.deblur` that all files share, checked before any file is opened."""
    given = {field.name: getattr(arguments, field.name, None) for field in fields(Options)}
    keywords = {name: value for name, value in given.items() if value is not None}
    if arguments.schedule:
        from imgrecon.splitting import PowerSchedule

        with usage("in --schedule, "):
            keywords["schedule"] = PowerSchedule(**arguments.schedule)
    with usage():
        Options(**keywords)
    return {name: value for name, value in keywords.items() if name not in _PER_FILE}


def _is_done(task: Task) -> bool:
    """Outputs appear whole or not at all, so one that exists is complete."""
    return task.problem is None and (os.path.isfile(task.output) or is_store(task.output))


def _attempt(task: Task, settings: Settings, batch: Batch, advance: Callable) -> Record:
    start = time.perf_counter()
    try:
        if task.problem:
            raise ValueError(task.problem)
        outcome = restore_file(task, settings, batch, advance)
    except Exception as error:
        seconds, cause = round(time.perf_counter() - start, 4), named(explain(error), *task.files)
        return _record(task, "failed") | {"seconds": seconds, "error": cause}
    return _record(task, outcome.status) | _figures(task, outcome)


def _record(task: Task, status: str) -> Record:
    """The fields that every line has, so that a reader never misses one."""
    files = {"input": str(task.input), "output": None if task.problem else str(task.output)}
    return files | {"weight": None, "iterations": None, "status": status, "seconds": 0.0}


def _figures(task: Task, outcome: Outcome) -> Record:
    optional = {
        "isnr": outcome.isnr,
        "fitted": outcome.fitted or None,
        "plot": task.plot and str(task.plot),
        "saved_psf": task.saved_psf and str(task.saved_psf),
        "history": outcome.history,
    }
    return {
        "weight": outcome.weight,
        "iterations": outcome.iterations,
        "seconds": round(outcome.seconds, 4),
        **{name: value for name, value in optional.items() if value is not None},
    }


def _report(record: Record, console: Console) -> None:
    if record["status"] == "failed":
        console.tell(f"error: {record['error']}")
        console.result(record, None)
        return
    if record["status"] == "skipped":
        parts = ["exists, skipped"]
    else:
        ending = "converged in" if record["status"] == "converged" else "stopped at the limit of"
        steps = f"{record['iterations']} step" + "s" * (record["iterations"] != 1)
        parts = [f"weight {record['weight']:.3g}", f"{ending} {steps}"]
        if "fitted" in record:
            parts[:0] = [f"fitted {name} {value:.3g}" for name, value in record["fitted"].items()]
        if "isnr" in record:
            parts.append(f"ISNR {record['isnr']:.2f} dB")
        parts.append(f"{record['seconds']:.1f} s")
    console.result(record, f"{record['input']} -> {record['output']}: {', '.join(parts)}")
