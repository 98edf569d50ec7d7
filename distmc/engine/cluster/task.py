"""The Dask task. A worker finds these functions by name, so their signatures must not change."""

from __future__ import annotations

import asyncio
import contextlib
import functools
import pickle
import sys
import threading
import time
import weakref
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

from distributed import Worker, get_worker
from distributed.system import MEMORY_LIMIT

from distmc.engine.cluster import dask_internals
from distmc.engine.processes import pool, supervisor
from distmc.engine.processes.handle import Unloadable
from distmc.engine.processes.imports import ImportsHang
from distmc.engine.processes.slot import Slot
from distmc.version import __version__

SOFTWARE = f"distmc {__version__} on Python {sys.version_info.major}.{sys.version_info.minor}"

# A task returns (kind, body), in plain types that any version can read.
BATCHES, REFUSED, UNABLE, KILLED_ITS_WORKER = "batches", "refused", "unable", "killed its worker"

BEGAN = "began"
"""A task first reports this, with its worker's address and name; then what its `Slot` is told."""


def run(software: str, payload: bytes, pickled_order: bytes) -> tuple[str, Any]:
    """The order is a request, and how many of the worker's threads it takes."""
    worker = get_worker()
    if software != SOFTWARE:
        return REFUSED, (
            f"version mismatch: the worker {worker.address} has {SOFTWARE}, but the coordinator "
            f"has {software}; install the same versions on both"
        )
    request, cores = pickle.loads(pickled_order)
    key, threads = worker.get_current_task(), dask_internals.threads_of(worker)
    share = threads if request.alone else min(cores, threads)
    slot = Slot(
        functools.partial(dask_internals.is_unwanted, worker, key),
        functools.partial(dask_internals.report, worker, key),
        (dask_internals.memory_limit_of(worker) or MEMORY_LIMIT) * min(cores / threads, 1),
    )
    try:
        with _turns.setdefault(worker, _Turns(threads)).taken(share, slot.unwanted):
            slot.tell(BEGAN, (worker.address, str(worker.name)))
            # Dask runs a lost task again under the same key. A flag on the scheduler that is
            # still set then shows that the worker died while the task ran.
            if request.suspect and dask_internals.swap_flag(worker, running_flag(key), True):
                dask_internals.swap_flag(worker, running_flag(key), False)
                return KILLED_ITS_WORKER, None
            began = time.monotonic()
            batches = supervisor.evaluate_in(slot, request, payload)
            if request.suspect:
                dask_internals.swap_flag(worker, running_flag(key), False)
            return BATCHES, (worker.address, time.monotonic() - began, batches)
    except Unloadable as error:
        who = (
            "this machine"
            if worker.address.startswith("inproc")
            else f"the worker {worker.address}"
        )
        return REFUSED, f"{who} cannot run the simulator: {error}"
    except OSError as error:  # Memory, processes or disk may have run out, here and for now.
        time.sleep(1)
        return UNABLE, (worker.address, str(error), isinstance(error, ImportsHang))


def running_flag(key: object) -> str:
    return f"{key}-running"


def stop(job_name: str) -> None:
    pool.stop(job_name)


async def end(job_name: str) -> None:
    await asyncio.to_thread(pool.end, job_name)


class _Turns:
    """Shares a worker's threads among tasks that may each take several, in order of arrival."""

    def __init__(self, threads: int) -> None:
        self._changed = threading.Condition()
        self._queue: deque[object] = deque()
        self._free = threads

    @contextlib.contextmanager
    def taken(self, threads: int, unwanted: Callable[[], bool]) -> Iterator[None]:
        with self._changed:
            self._queue.append(me := object())
            while not ((self._queue[0] is me and self._free >= threads) or unwanted()):
                self._changed.wait(0.1)
            self._queue.remove(me)
            self._free -= threads
            self._changed.notify_all()
        try:
            yield
        finally:
            with self._changed:
                self._free += threads
                self._changed.notify_all()


_turns: weakref.WeakKeyDictionary[Worker, _Turns] = weakref.WeakKeyDictionary()
