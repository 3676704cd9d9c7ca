"""A store under construction, whose writing can be stopped for good.

Zarr writes on a thread of its own, which goes on after Ctrl-C has ended the call that started it,
and makes any folder that it misses. It would bring back a store that was just removed.
"""

import asyncio
import time
from collections.abc import Awaitable, Callable
from typing import Any

from zarr.core.sync import sync
from zarr.storage import LocalStore

_LOOK_EVERY = 0.005  # seconds
# Other stores may keep Zarr's thread busy for ever, so the wait for it has an end.
_LONGEST_WAIT = 2.0


class PartialStore(LocalStore):
    _stopped = False
    _writes = 0  # Changed by Zarr's thread alone.

    def stop(self) -> None:
        """Wait for the writes that have begun; later ones do nothing."""
        self._stopped = True
        while self._writes:
            time.sleep(_LOOK_EVERY)
        sync(_until_idle())

    async def _unless_stopped(self, write: Callable[..., Awaitable[None]], *arguments: Any) -> None:
        self._writes += 1
        try:
            if self._stopped:
                raise asyncio.CancelledError
            await write(*arguments)
        finally:
            self._writes -= 1

    async def _open(self, *, mode: Any = None) -> None:
        await self._unless_stopped(super()._open)  # Opening makes the folder too.

    async def set(self, key: str, value: Any) -> None:
        await self._unless_stopped(super().set, key, value)

    async def set_if_not_exists(self, key: str, value: Any) -> None:
        await self._unless_stopped(super().set_if_not_exists, key, value)


async def _until_idle() -> None:
    """Tasks that are still pending when Python exits would each print a traceback."""
    deadline = time.monotonic() + _LONGEST_WAIT
    while len(asyncio.all_tasks()) > 1 and time.monotonic() < deadline:
        await asyncio.sleep(_LOOK_EVERY)
