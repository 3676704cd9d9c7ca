"""Work on many cases, with a process for each core."""

import sys
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import TypeVar

from rich.console import Console
from rich.progress import track

from imgrecon import Notice

Item = TypeVar("Item")
Answer = TypeVar("Answer")


def for_each(
    function: Callable[[Item], Answer], items: Sequence[Item], what: str, workers: int | None
) -> list[Answer]:
    """In order, with a progress bar and without notices."""
    with ProcessPoolExecutor(workers, get_context("spawn"), _silence) as pool:
        answers = pool.map(function, items, chunksize=4)
        return list(track(answers, what, len(items), console=Console(file=sys.stderr)))


def _silence() -> None:
    warnings.simplefilter("ignore", Notice)
