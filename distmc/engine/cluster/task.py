"""The Dask task. A worker finds these functions by name, so their signatures must not change."""

from __future__ import annotations

import asyncio
import contextlib
import pickle
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

from distributed import Status, Worker, get_worker

from distmc.engine.messages import Request
from distmc.engine.processes import pool, supervisor
from distmc.engine.processes.handle import Unloadable
from distmc.version import __version__

SOFTWARE = f"distmc {__version__} on Python {sys.version_info.major}.{sys.version_info.minor}"

# A task returns (kind, body), in plain types that any version can read.
BATCHES, REFUSED, UNABLE, KILLED_ITS_WORKER = "batches", "refused", "unable", "killed its worker"


def run(software: str, payload: bytes, pickled_request: bytes) -> tuple[str, Any]:
    worker = get_worker()
    if software != SOFTWARE:
        return REFUSED, (
            f"version mismatch: the worker {worker.address} has {SOFTWARE}, but the coordinator "
            f"has {software}; install the same versions on both"
        )
    request: Request = pickle.loads(pickled_request)
    key = worker.get_current_task()

    def unwanted() -> bool:
        # Dask does not interrupt a running task; it only changes its state.
        state = worker.state.tasks.get(key)
        closing = worker.status in (Status.closing, Status.closed, Status.failed)
        return closing or state is None or state.state == "cancelled"

    def evaluate() -> tuple[str, float, list[bytes]]:
        began = time.monotonic()
        batches = supervisor.evaluate(request, payload, unwanted)
        return worker.address, time.monotonic() - began, batches

    try:
        with _turn.taken(request.alone, unwanted):
            if not request.suspect:
                return BATCHES, evaluate()
            # Dask runs a lost task again under the same key. An event on the scheduler that is
            # still set then shows that the worker died while the task ran.
            if _ask_scheduler(worker, "event_is_set", key):
                _ask_scheduler(worker, "event_clear", key)
                return KILLED_ITS_WORKER, None
            _ask_scheduler(worker, "event_set", key)
            answer = evaluate()
            _ask_scheduler(worker, "event_clear", key)
            return BATCHES, answer
    except Unloadable as error:
        who = (
            "this machine"
            if worker.address.startswith("inproc")
            else f"the worker {worker.address}"
        )
        return REFUSED, f"{who} cannot run the simulator: {error}"
    except OSError as error:  # Memory, processes or disk may have run out, here and for now.
        time.sleep(1)
        return UNABLE, (worker.address, str(error))


def running_event(key: object) -> str:
    return f"{key}-running"


def stop(job_name: str) -> None:
    pool.stop(job_name)


async def end(job_name: str) -> None:
    await asyncio.to_thread(pool.end, job_name)


def _ask_scheduler(worker: Worker, operation: str, key: object) -> Any:
    call = getattr(worker.scheduler, operation)(name=running_event(key))
    loop = worker.loop.asyncio_loop  # type: ignore[attr-defined]
    with contextlib.suppress(OSError):  # A worker without a scheduler is about to close.
        return asyncio.run_coroutine_threadsafe(call, loop).result(timeout=60)
    return None


class _Turns:
    """Lets tasks run side by side, except one that must run alone. It goes before newcomers."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._door: object = None  # The task that runs alone, or waits to.
        self._running = 0

    @contextlib.contextmanager
    def taken(self, alone: bool, unwanted: Callable[[], bool]) -> Iterator[None]:
        me = object()
        with self._changed:
            while not unwanted():
                if alone and self._door is None:
                    self._door = me
                if self._door is None or (self._door is me and not self._running):
                    break
                self._changed.wait(0.1)
            self._running += 1
        try:
            yield
        finally:
            with self._changed:
                self._running -= 1
                self._door = None if self._door is me else self._door
                self._changed.notify_all()


_turn = _Turns()
