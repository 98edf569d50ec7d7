"""Every use of Dask's private attributes and raw scheduler calls, so that one file follows Dask.

The coroutines run on the client's event loop.
"""

from __future__ import annotations

import asyncio
import contextlib
import weakref
from collections.abc import Callable
from typing import Any

from distributed import Client, Future, Status, Worker
from distributed.comm import inproc

_ATTEMPTS = 4
_PAUSE_SECONDS = 0.1
_TOPIC = "distmc"  # One for all runs, since a scheduler never forgets a topic.

_listeners: weakref.WeakKeyDictionary[Client, list[Callable[..., None]]]
_listeners = weakref.WeakKeyDictionary()


def event_loop(owner: Any) -> asyncio.AbstractEventLoop:
    """That of a client, a cluster or a worker."""
    loop: asyncio.AbstractEventLoop = owner.loop.asyncio_loop
    return loop


# In a task


def is_unwanted(worker: Worker, key: Any) -> bool:
    """Dask does not interrupt a running task; it only changes its state."""
    state = worker.state.tasks.get(key)
    closing = worker.status in (Status.closing, Status.closed, Status.failed)
    # The last worker to retire is told to go on running, and closes under that status.
    closing |= bool(worker.batched_stream.closed())
    return closing or state is None or state.state == "cancelled"


def threads_of(worker: Worker) -> int:
    return worker.state.nthreads


def memory_limit_of(worker: Worker) -> int | None:
    return worker.memory_manager.memory_limit


def report(worker: Worker, *message: object) -> None:
    """Send plain values to whoever will `listen`, without waiting."""
    worker.log_event(_TOPIC, message)


def swap_flag(worker: Worker, name: str, value: bool) -> bool:
    """Set or clear a flag on the scheduler, and return what it was."""
    call = asyncio.run_coroutine_threadsafe(
        _swap(worker.scheduler, name, value), event_loop(worker)
    )
    with contextlib.suppress(OSError):  # A worker without a scheduler is about to close.
        return call.result(timeout=60)
    return False


# In the client


def listen(client: Client, listener: Callable[..., None]) -> None:
    """Call `listener(*message)` for each `report` of any task. A client has one handler a topic."""
    if client not in _listeners:
        listeners = _listeners[client] = []

        def hear(event: tuple[float, Any]) -> None:
            for each in listeners:
                each(*event[1])

        client._event_handlers.pop(_TOPIC, None)  # Or Dask would log that it is replaced.
        client.subscribe_topic(_TOPIC, hear)
    _listeners[client].append(listener)


def stop_listening(client: Client, listener: Callable[..., None]) -> None:
    if listener not in _listeners.get(client, ()):
        return
    _listeners[client].remove(listener)
    if not _listeners[client]:
        del _listeners[client]
        with contextlib.suppress(Exception):  # The client may have closed.
            client.unsubscribe_topic(_TOPIC)  # The handler must stay, for reports on their way.


async def identity(client: Client) -> dict[str, Any]:
    """The scheduler's services, and all its workers. `scheduler_info` may give a stale few."""
    return dict(await _scheduler(client).identity(n_workers=-1))


async def assigned_keys(client: Client) -> dict[str, list[Any]]:
    """The tasks, anyone's, that each worker is running or has in its queue."""
    return dict(await _scheduler(client).processing(workers=None))


async def holders_of(client: Client, future: Future[Any]) -> set[str]:
    return set((await _scheduler(client).who_has(keys=[future.key]))[future.key])


async def take_flag(client: Client, name: str) -> bool:
    """Clear a flag of `swap_flag`, and return what it was."""
    return await _swap(client.scheduler, name, False)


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
        try:
            response = await _scheduler(client).gather(keys=[future.key])
            if response["status"] == "OK":
                return response["data"][future.key]
            cause = "the scheduler could not get it from its worker"
        except Exception as broken:  # A client that is closing fails in several ways.
            cause = f"the scheduler did not send it ({type(broken).__name__}: {broken})"
        if (attempts := attempts + 1) == _ATTEMPTS:
            raise Lost(cause)
        await asyncio.sleep(_PAUSE_SECONDS * 2**attempts)


async def _swap(scheduler: Any, name: str, value: bool) -> bool:
    was = bool(await scheduler.event_is_set(name=name))
    await (scheduler.event_set if value else scheduler.event_clear)(name=name)
    return was


def _scheduler(client: Client) -> Any:
    return client.scheduler


# Clusters that distmc starts


def name_this_host(address: str) -> None:
    """In-process addresses take no `host`. Dask would find one by probing an outside address."""
    inproc.global_manager._ip = inproc.global_manager._ip or address


def may_be_adaptive(cluster: object) -> bool:
    return getattr(cluster, "_adaptive", True) is not None


def adaptive_of(cluster: object) -> Any:
    """What `cluster.adapt()` last returned, or None."""
    return getattr(cluster, "_adaptive", None)


def planned_threads(cluster: Any) -> int:
    """The threads of a worker that a cluster has yet to start."""
    with contextlib.suppress(AttributeError):
        return int(cluster._dummy_job.worker_process_threads)  # dask-jobqueue's.
    with contextlib.suppress(AttributeError, RuntimeError, ValueError, TypeError):
        return int(cluster._threads_per_worker())
    return 1


async def retire(client: Client, workers: list[str]) -> None:
    await _scheduler(client).retire_workers(workers=workers, close_workers=True)


def deafen_to_ctrl_c(job: Any) -> None:
    """Run the commands of one of dask-jobqueue's jobs away from the terminal."""
    job._call = lambda *command, call=job._call, **options: call(
        *command, start_new_session=True, **options
    )
