"""``imgrecon deblur``: `deblur_file` for every input, in turn or side by side; a line for each."""

import os
import time
from argparse import Namespace
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

from imgrecon.api.deblur_file import check_keywords, deblur_file
from imgrecon.api.files.batch import Batch
from imgrecon.cli import _interrupts, _records
from imgrecon.cli._console import Console, named
from imgrecon.cli._errors import DONE, FAILED, explain, usage
from imgrecon.cli._inputs import pixel_limit, psf_source
from imgrecon.cli._records import Record
from imgrecon.cli._tasks import Task, plan
from imgrecon.common.threads import result_of, thread_count
from imgrecon.io.stores import is_store

# Every other flag is a keyword of `deblur_file`, with the same value for all inputs.
_NOT_KEYWORDS = {"command", "inputs", "output", "psf", "format", "skip_existing", "json", "quiet"}


def run(arguments: Namespace, console: Console) -> int:
    console.as_json |= arguments.history
    keywords, psf = _keywords(arguments), psf_source(arguments.psf, arguments.mend_psf)
    with usage():
        check_keywords(psf, keywords)
    tasks = plan(arguments, psf.files)
    skipped = {task for task in tasks if arguments.skip_existing and _is_done(task)}
    pending = [task for task in tasks if task not in skipped]
    batch = Batch(thread_count(arguments.workers), len(pending))
    label = f"deblurring {pending[0].input.name}" if len(pending) == 1 else "deblurring"

    with console.progress(label, max(len(pending), 1)) as progress:

        def attempt(index: int, task: Task) -> Record:
            def advance(share: float) -> None:
                _interrupts.check()
                progress.update(index, share)

            own: dict[str, Any] = {"workers": batch, "progress": advance}
            with console.about(*task.files):
                record = _attempt(task, partial(deblur_file, psf=psf, **keywords | own))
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
                    record = _records.bare(task, "skipped")
                elif task in here:
                    record = attempt(places[task], task)
                else:
                    record = result_of(futures.pop(task))
                _interrupts.check()
                if not arguments.history:
                    record.pop("history", None)
                if arguments.schedule and "keywords" in record:  # to the library, any function
                    record["keywords"]["schedule"] = arguments.schedule
                failures += record["status"] == "failed"
                _records.report(record, console)
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
            batch.cancel()
    if failures and len(tasks) > 1:
        console.tell(f"{failures} of {len(tasks)} inputs failed")
    return FAILED if failures else DONE


def _keywords(arguments: Namespace) -> dict[str, Any]:
    given = {name: value for name, value in vars(arguments).items() if value is not None}
    keywords = {name: given[name] for name in given.keys() - _NOT_KEYWORDS}
    if arguments.schedule:
        from imgrecon.splitting import PowerSchedule

        with usage("in --schedule, "):
            keywords["schedule"] = PowerSchedule(**arguments.schedule)
    return keywords | {"max_pixels": pixel_limit(arguments)}


def _is_done(task: Task) -> bool:
    """Outputs appear whole or not at all, so one that exists is complete."""
    return task.problem is None and (os.path.isfile(task.output) or is_store(task.output))


def _attempt(task: Task, restore: Callable[..., Any]) -> Record:
    start = time.perf_counter()
    files = {"truth": task.truth, "mask": task.mask, "plot": task.plot, "save_psf": task.saved_psf}
    try:
        if task.problem:
            raise ValueError(task.problem)
        return _records.of_result(task, restore(task.input, task.output, sheet=task.sheet, **files))
    except Exception as error:
        seconds, cause = round(time.perf_counter() - start, 4), named(explain(error), *task.files)
        return _records.bare(task, "failed") | {"seconds": seconds, "error": cause}
