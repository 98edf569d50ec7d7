"""Bring a task's result to the client, in a way that can be cancelled at any moment."""

from __future__ import annotations

import asyncio
from typing import Any

from distributed import Client, Future
from distributed.comm import inproc

_ATTEMPTS = 4
_PAUSE_SECONDS = 0.1


def name_this_host(address: str) -> None:
    """In-process addresses take no `host`. Dask would find one by probing an outside address."""
    inproc.global_manager._ip = inproc.global_manager._ip or address


def may_be_adaptive(cluster: object) -> bool:
    return getattr(cluster, "_adaptive", True) is not None


class Lost(Exception):
    """The result will not arrive, through no fault of the task. The message says why."""


async def result_of(client: Client, future: Future[Any]) -> Any:
    """Wait for a task on the client's event loop, and return its result or raise its error.

    `await future` will not do. Dask merges all of a client's fetches into one request, so that
    cancelling one cancels the others, the user's own included, and if the request has not yet
    begun the client never fetches anything again.
    """
    attempts = 0
    while True:
        if (error := await future.exception()) is not None:
            raise error
        if future.cancelled():
            raise Lost("Dask cancelled it, as it does when the scheduler restarts or is cut off")
        if future.status != "finished":
            continue  # Its worker has died, and Dask is running it again.
        scheduler: Any = client.scheduler
        try:
            response = await scheduler.gather(keys=[future.key])
            if response["status"] == "OK":
                return response["data"][future.key]
            cause = "the scheduler could not get it from its worker"
        except Exception as broken:  # A client that is closing fails in several ways.
            cause = f"the scheduler did not send it ({type(broken).__name__}: {broken})"
        if (attempts := attempts + 1) == _ATTEMPTS:
            raise Lost(cause)
        await asyncio.sleep(_PAUSE_SECONDS * 2**attempts)
