"""Running a graph to its end, here or on a cluster, so that no task writes after a failure."""

import logging
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from threading import Event
from typing import Any
from uuid import uuid4

import dask.threaded
from dask.highlevelgraph import HighLevelGraph

from imgrecon.common.extras import require
from imgrecon.common.notices import notify

_CONNECT_SECONDS = 10
_WIND_DOWN_SECONDS = 60

Finished = Callable[[Any], None]  # told each key whose task has ended; may raise


class _Lost(Exception):
    """Becomes a ConnectionError later: inside an output's block that would count as a full disk."""


class Threads:
    """Tasks look at `abandoned` often, and end without writing once it is set."""

    def __init__(self, count: int) -> None:
        self.count, self.abandoned = count, Event()

    def run(self, graph: HighLevelGraph, keys: list[Any], finished: Finished) -> list[Any]:
        hooks = (None, None, None, lambda key, *_: finished(key), None)
        # Leaving the block waits for the running tasks, which Dask's own pool would not.
        with ThreadPoolExecutor(self.count, "imgrecon") as pool:
            try:
                tasks = dict(graph.cull(set(keys)))
                return list(dask.threaded.get(tasks, keys, pool=pool, callbacks=[hooks]))
            except BaseException:
                self.abandoned.set()
                raise


class Cluster:
    """`Threads`, on the workers of a dask.distributed scheduler."""

    def __init__(self, client: Any) -> None:
        self._client, self.abandoned = client, _SharedFlag()

    def run(self, graph: HighLevelGraph, keys: list[Any], finished: Finished) -> list[Any]:
        from distributed import KilledWorker, as_completed

        futures = self._client.get(graph.cull(set(keys)), keys, sync=False)
        results = {}
        try:
            for future, result in as_completed(futures, with_results=True, raise_errors=False):
                if future.cancelled():
                    raise _Lost("the scheduler closed, or cancelled the work; run again")
                if future.status == "error":
                    if isinstance(result[1], KilledWorker):
                        raise _Lost(
                            "a tile ended every worker that tried it; give the workers more "
                            "memory, or choose a smaller tile"
                        )
                    raise result[1].with_traceback(result[2])
                results[future.key] = result
                finished(future.key)
        except BaseException:
            # The scheduler may be gone; the first error is the one to report.
            with suppress(Exception):
                self._wind_down(futures)
            raise
        return [results[key] for key in keys]

    def _wind_down(self, futures: list[Any]) -> None:
        """Cancelling does not stop a task that has begun, so those are told, and waited for."""
        from distributed import Event, wait

        if self._client.status != "running":
            return
        Event(self.abandoned.name, self._client).set()
        begun = {key for keys in self._client.processing().values() for key in keys}
        self._client.cancel([future for future in futures if future.key not in begun])
        wait([future for future in futures if future.key in begun], _WIND_DOWN_SECONDS)


class _SharedFlag:
    """An event on the scheduler, as the tasks on its workers see it."""

    def __init__(self) -> None:
        self.name = f"imgrecon-abandoned-{uuid4().hex}"

    def is_set(self) -> bool:
        from distributed import Event, get_client

        return bool(Event(self.name, get_client()).is_set())


@contextmanager
def scheduler_at(scheduler: str | None, threads: int) -> Iterator[Threads | Cluster]:
    if scheduler is None:
        yield Threads(threads)
        return
    distributed = require("distributed", "dask")
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConnectionError(
            f"no Dask scheduler answers at {scheduler!r}; give the address that `dask scheduler` "
            "prints, such as tcp://127.0.0.1:8786"
        ) from error

    def no_traceback(record: logging.LogRecord) -> bool:
        return not record.exc_info

    # A client that loses its scheduler logs its failed attempts to reconnect at length.
    log = logging.getLogger("distributed.client")
    log.addFilter(no_traceback)
    try:
        if not client.nthreads():
            notify(f"the scheduler at {scheduler} has no workers; waiting for `dask worker`")
        with client.as_current():
            yield Cluster(client)
    except _Lost as error:
        raise ConnectionError(f"{scheduler}: {error}") from None
    finally:
        client.close()
        log.removeFilter(no_traceback)
