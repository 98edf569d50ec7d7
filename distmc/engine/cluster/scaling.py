"""Run whatever sizes a cluster on the client's event loop, for as long as a run lasts."""

from __future__ import annotations

import asyncio
import contextlib
from collections.abc import Awaitable, Callable, Iterator

from distributed import Client

from distmc.engine.backend import Inbox
from distmc.engine.cluster import dask_internals

_POLL_SECONDS = 0.5
_STOPPING_SECONDS = 30


@contextlib.contextmanager
def repeating(
    step: Callable[[asyncio.Event], Awaitable[None]], client: Client, inbox: Inbox
) -> Iterator[None]:
    """A step is told when to stop, and not cancelled: it may be submitting a job."""
    loop = dask_internals.event_loop(client)
    stopping = asyncio.Event()

    async def repeat() -> None:
        try:
            while not stopping.is_set():
                await step(stopping)
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(stopping.wait(), _POLL_SECONDS)
        except Exception as error:
            inbox.put(error)

    running = asyncio.run_coroutine_threadsafe(repeat(), loop)
    try:
        yield
    finally:
        if loop.is_running():
            with contextlib.suppress(RuntimeError, TimeoutError):
                loop.call_soon_threadsafe(stopping.set)
                running.result(_STOPPING_SECONDS)
